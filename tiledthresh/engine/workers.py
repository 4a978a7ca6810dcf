"""Where graphs run: Dask's threaded scheduler here, or a `distributed` cluster."""

import sys
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol

import psutil
from dask.system import CPU_COUNT

from tiledthresh.engine.plan import MIB, Resources
from tiledthresh.graph import Graph
from tiledthresh.location import Location
from tiledthresh.options import Execution


class Workers(Protocol):
    resources: Resources
    local: bool  # whether they run on this machine

    def start(self, threads: int) -> None:
        """Get ready to run that many tasks at a time."""

    def check(self, locations: Sequence[Location]) -> None:
        """Raise unless every worker sees these files."""

    def compute(self, graph: Graph, key: Hashable) -> Any:
        """Run a graph. Several threads call this at once."""

    def stop(self) -> None:
        """Make every `compute` end soon, and free what was started."""


@contextmanager
def workers_for(execution: Execution) -> Iterator[Workers]:
    scheduler = execution.scheduler
    if scheduler is None and "distributed" in sys.modules:
        from tiledthresh.engine.cluster import active_client

        scheduler = active_client()
    workers: Workers
    if scheduler is None or scheduler == "threads":
        workers = Threads(execution)
    else:
        from tiledthresh.engine.cluster import Cluster, Processes

        workers = Processes(execution) if scheduler == "processes" else Cluster(scheduler, execution)
    try:
        yield workers
    finally:
        workers.stop()


def local_resources(execution: Execution, processes: bool) -> Resources:
    """By default a worker for each core, and 512 MiB for each: at least 1 GiB, at most half of the machine's."""
    count = execution.workers or CPU_COUNT
    usual = max(min(512 * MIB * (count + processes), psutil.virtual_memory().total // 2), 1024 * MIB)
    return Resources(count, count + 1 if processes else 1, execution.memory or usual)


class Threads:
    local = True

    def __init__(self, execution: Execution) -> None:
        self.resources = local_resources(execution, processes=False)
        self.pool: ThreadPoolExecutor | None = None

    def start(self, threads: int) -> None:
        self.pool = ThreadPoolExecutor(threads, "tiledthresh")

    def check(self, locations: Sequence[Location]) -> None:
        """Threads see what this process sees."""

    def compute(self, graph: Graph, key: Hashable) -> Any:
        from dask.threaded import get

        return get(graph, key, pool=self.pool)

    def stop(self) -> None:
        if self.pool:
            self.pool.shutdown(cancel_futures=True)
