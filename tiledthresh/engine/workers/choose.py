"""What the engine needs from its workers, and choosing them by `--scheduler`."""

import sys
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

from tiledthresh.engine.plan import Resources
from tiledthresh.engine.workers.threads import Threads
from tiledthresh.graph.tasks import Graph
from tiledthresh.measure.merging import Statistic
from tiledthresh.options import Execution
from tiledthresh.storage import Location


class Workers(Protocol):
    resources: Resources
    local: bool  # whether they run on this machine
    growth: float  # the threads that there are now, over those of `resources`; at least 1

    def start(self, threads: int) -> None:
        """Get ready to run that many tasks at a time."""

    def check(self, locations: Sequence[Location]) -> None:
        """Raise an error unless every worker sees these files. Workers that join later are checked too."""

    def compute(self, graph: Graph, key: Hashable) -> Statistic:
        """Run a graph. Several threads call this at once."""

    def stop(self) -> None:
        """Make every `compute` end soon, and free what was started."""


@contextmanager
def workers_for(execution: Execution) -> Iterator[Workers]:
    """Start the workers that the options ask for, or use the active Dask client. They are stopped on leaving."""
    scheduler = execution.scheduler
    if scheduler is None and "distributed" in sys.modules:
        from tiledthresh.engine.workers.cluster import active_client

        scheduler = active_client()
    workers: Workers
    if scheduler is None or scheduler == "threads":
        workers = Threads(execution)
    else:
        from tiledthresh.engine.workers.cluster import Cluster, Processes

        workers = Processes(execution) if scheduler == "processes" else Cluster(scheduler, execution)
    try:
        yield workers
    finally:
        workers.stop()
