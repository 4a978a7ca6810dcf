"""Running on Dask's threaded scheduler, in this process."""

from collections.abc import Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor

import psutil
from dask.system import CPU_COUNT

from tiledthresh.engine.plan import MIB, Resources
from tiledthresh.graph.tasks import Graph
from tiledthresh.measure.merging import Statistic
from tiledthresh.options import Execution
from tiledthresh.storage import Location


def local_resources(execution: Execution, processes: bool) -> Resources:
    """Return the workers and the memory to use on this machine.

    By default there is a worker for each core and 512 MiB for each worker, but at least 1 GiB in all and at most half
    of the machine's memory.
    """
    count = execution.workers or CPU_COUNT
    shares = count + 1 if processes else count
    usual = max(min(512 * MIB * shares, psutil.virtual_memory().total // 2), 1024 * MIB)
    return Resources(
        count,
        count + 1 if processes else 1,
        execution.memory or usual,
        spare=0 if processes or execution.workers else count,
    )


class Threads:
    local = True
    growth = 1.0

    def __init__(self, execution: Execution) -> None:
        self.resources = local_resources(execution, processes=False)
        self.pool: ThreadPoolExecutor | None = None

    def start(self, threads: int) -> None:
        self.pool = ThreadPoolExecutor(threads, "tiledthresh")

    def check(self, locations: Sequence[Location]) -> None:
        """Threads see what this process sees."""

    def compute(self, graph: Graph, key: Hashable) -> Statistic:
        from dask.threaded import get

        return get(graph, key, pool=self.pool)

    def stop(self) -> None:
        if self.pool:
            self.pool.shutdown(cancel_futures=True)
