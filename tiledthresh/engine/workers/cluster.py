"""Running on `dask.distributed`: a cluster of the user's, or one of local processes."""

import logging
import signal
import tempfile
import threading
import time
from collections.abc import Hashable, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from typing import Any

import dask
import distributed

from tiledthresh.engine.plan import MIB, Resources
from tiledthresh.engine.workers.admission import Admission
from tiledthresh.engine.workers.threads import local_resources
from tiledthresh.errors import RunError, UsageError, cause, unknown
from tiledthresh.graph.tasks import Graph, unique_key
from tiledthresh.measure.merging import Statistic
from tiledthresh.options import Execution
from tiledthresh.storage import Location, redact

CONNECT_SECONDS = 10
PATIENCE_SECONDS = 120  # with no worker at all, as while a batch queue starts some


def active_client() -> distributed.Client | None:
    """Return the Dask client that the user has started, if there is one."""
    with suppress(ValueError):
        return distributed.default_client()
    return None


class Cluster:
    """A cluster that someone else started. `--memory` is for each of its workers."""

    local = False
    growth = 1.0
    next_look = 0.0  # the panels that wait share one look at the workers a second

    def __init__(self, scheduler: object, execution: Execution) -> None:
        self.cleanup, self.stopping = ExitStack(), threading.Event()
        self.client = scheduler if isinstance(scheduler, distributed.Client) else self._connect(scheduler)
        try:
            self.admission = Admission(self.client)
            self.admission.check_scheduler()
            workers = self._first_workers()
            self.admission.check([])
        except BaseException:
            self.stop()
            raise
        threads = sum(worker["nthreads"] for worker in workers)
        usual = min(int(0.6 * each["memory_limit"]) or 512 * MIB * max(each["nthreads"], 2) for each in workers)
        self.resources = Resources(threads, len(workers), (execution.memory or usual) * len(workers), fixed=True)

    def _connect(self, address: object) -> distributed.Client:
        if isinstance(address, str) and ":" not in address:
            raise unknown("scheduler", address, ("threads", "processes", "tcp://HOST:PORT"))
        try:
            return self.cleanup.enter_context(
                distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
            )
        except (ValueError, TypeError) as error:
            raise UsageError(f"--scheduler {redact(str(address))} is no address: {redact(cause(error))}") from None
        except OSError as error:
            raise RunError(f"cannot reach the scheduler at {redact(str(address))}: {redact(cause(error))}") from None

    def _first_workers(self) -> list[dict[str, Any]]:
        """Wait for a worker. An adaptive cluster starts one only for a task, so a dummy task is submitted."""
        self.cleanup.callback(self.client.submit(int, key=unique_key("wake")).release)
        return self._await_workers()

    def _await_workers(self) -> list[dict[str, Any]]:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (workers := list(self.client.scheduler_info(n_workers=-1)["workers"].values())):
            if self.stopping.wait(0.2) or time.monotonic() > deadline:
                raise RunError(
                    f"the cluster has had no workers for {PATIENCE_SECONDS} s; start some, then run again with --resume"
                )
        return workers

    def start(self, threads: int) -> None:
        """The cluster is running already."""

    def check(self, locations: Sequence[Location]) -> None:
        self.admission.check(locations)

    def compute(self, graph: Graph, key: Hashable) -> Statistic:
        """Run a graph and wait for it, looking out for workers that join or leave meanwhile."""
        future = None
        try:
            future = self._submit(graph, key)
            ended = threading.Event()  # `result(timeout=...)` can fail when the timeout and the result coincide
            future.add_done_callback(lambda _: ended.set())
            while not ended.wait(1) and not future.done():
                if self.stopping.is_set():
                    raise CancelledError
                if time.monotonic() > self.next_look and not self._check_new_workers():
                    self._await_workers()
            if not self.stopping.is_set():
                self._check_new_workers()  # before the result counts, and before a failure that a newcomer explains
            return future.result()
        except distributed.KilledWorker as error:
            raise RunError(
                "workers keep dying on the same block; give them more memory, then run again with --resume"
            ) from error
        except (Exception, CancelledError) as error:
            if self.client.status == "running" and not isinstance(
                error, CancelledError | distributed.comm.CommClosedError
            ):
                raise
            raise RunError("the connection to the cluster was lost; run again with --resume") from error
        finally:
            if future is not None:
                future.release()

    def _check_new_workers(self) -> int:
        """Check the workers that have joined, and return the number of threads."""
        self.next_look = time.monotonic() + 1
        threads = self.admission.admit_newcomers()
        if not self.local:
            self.growth = max(threads / self.resources.threads, 1)
        return threads

    def _submit(self, graph: Graph, key: Hashable) -> distributed.Future:
        try:
            # Earlier panels go first. Dask would otherwise interleave them, and all would end at once.
            return self.client.get(graph, [key], sync=False, fifo_timeout="0ms")[0]
        except TypeError as error:  # Dask's word for what it cannot pickle
            if "serialize" not in str(error):
                raise
            reason = cause(error.__cause__ or error)
            raise UsageError(
                f'the array cannot be sent to other processes; use scheduler="threads" ({reason})'
            ) from None

    def stop(self) -> None:
        self.stopping.set()
        self.cleanup.close()


class Processes(Cluster):
    """Single-threaded worker processes on loopback, started once the plan is known."""

    local = True

    def __init__(self, execution: Execution) -> None:
        self.cleanup, self.stopping = ExitStack(), threading.Event()
        self.resources = local_resources(execution, processes=True)

    def start(self, threads: int) -> None:
        enter = self.cleanup.enter_context
        enter(dask.config.set({"temporary-directory": enter(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))}))
        cluster = distributed.LocalCluster(
            n_workers=threads,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )
        self.client = enter(distributed.Client(enter(cluster), set_as_default=False))
        self.admission = Admission(self.client)
        self.client.run(_ignore_interrupts)


def _ignore_interrupts() -> None:
    """Let a worker ignore Ctrl-C, so that it prints no traceback. The client stops the workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
