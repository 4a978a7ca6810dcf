"""Shares the workers and the memory among a batch's sources.

Small sources run side by side, each in a *lane*: a share of the workers and memory that does one source at a time.
Those too large for a lane follow one by one, each with everything.
"""

import math
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

from dask.task_spec import Task

from tiledthresh.batch.items import Item, address_of
from tiledthresh.engine.plan import MIB, PROCESS_BYTES, Resources
from tiledthresh.engine.workers.choose import Workers, workers_for
from tiledthresh.engine.workers.threads import Threads, local_resources
from tiledthresh.errors import TiledThreshError, UsageError, cause
from tiledthresh.graph.tasks import Call, unique_key
from tiledthresh.options import Execution, Progress
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.prepare.worker_check import Identity
from tiledthresh.read.finding.freeing_memory import free_leftovers
from tiledthresh.storage import Location, locate, redact

T = TypeVar("T")
LARGE = 2**27  # pixels: enough blocks to keep many workers busy
LEAST_SHARE = 96 * MIB  # the least memory for a lane, beside that of Python itself
MANY_LANES = 4
SOURCES_A_PROCESS = 8  # the fewest that pay for starting one


class Lane(NamedTuple):
    """The resources that one source may use."""

    execution: Execution
    max_pixels: float = math.inf

    def admit(self, image: ImageRecord) -> None:
        """Raise a UsageError if the image is too large for this lane. It is then tried again with all the workers."""
        if math.prod(image.grid.shape) > self.max_pixels:
            raise UsageError(f"{image.name} is too large for a lane")


class BatchResources(NamedTuple):
    """The workers and memory of the whole batch."""

    execution: Execution
    shared: Location  # a folder that every worker must be able to see
    may_spawn: bool = False  # whether processes may be started unasked

    def for_lanes(self, sources: int) -> Execution:
        """Return how to run the lanes: on processes if there are many and each has room, otherwise as asked."""
        # A part of each run holds the GIL, which would hold many threads up.
        own, resources = self.execution, local_resources(self.execution, processes=False)
        many = resources.threads >= MANY_LANES and sources >= SOURCES_A_PROCESS * resources.threads
        roomy = resources.memory >= (PROCESS_BYTES + LEAST_SHARE) * (resources.threads + 1)
        if self.may_spawn and own.scheduler is None and many and roomy:
            return replace(own, scheduler="processes", memory=resources.memory)
        return own


@dataclass(frozen=True)
class Outcome(Generic[T]):
    """What the work returned for one source, or why it failed."""

    item: Item
    value: T | None = None
    error: str = ""
    refused: bool = False  # by a lane; it may yet succeed with all the workers and memory


Work = Callable[[Item, Lane], T]


def process_items(
    work: Work[T], items: Sequence[Item], stage: str, batch_resources: BatchResources
) -> Generator[Outcome[T], None, None]:
    """Do the work for every item, and yield the outcomes as they come. Progress is reported in sources."""
    report = batch_resources.execution.progress or (lambda event: None)
    report(Progress(stage, 0, len(items)))
    with closing(_outcomes(work, items, batch_resources)) as outcomes:
        for done, outcome in enumerate(outcomes, 1):
            report(Progress(stage, done, len(items)))
            yield outcome


def _outcomes(
    work: Work[T], items: Sequence[Item], batch_resources: BatchResources
) -> Generator[Outcome[T], None, None]:
    large = (yield from _run_in_lanes(work, items, batch_resources)) if len(items) > 1 else items
    for item in large:
        yield _attempt(work, item, Lane(replace(batch_resources.execution, progress=None)))


def _run_in_lanes(
    work: Work[T], items: Sequence[Item], batch_resources: BatchResources
) -> Generator[Outcome[T], None, list[Item]]:
    """Yield the outcomes of the items that fit in a lane, and return the items that do not."""
    stopping, refused = threading.Event(), []
    with workers_for(batch_resources.for_lanes(len(items))) as workers:
        count, lane = _plan_lanes(workers.resources, len(items), batch_resources.execution)
        if isinstance(workers, Threads):  # threads cannot be killed, so they check a flag as they progress
            lane = Lane(replace(lane.execution, progress=Call(_stop_if, (stopping,))), lane.max_pixels)
        workers.start(count)
        workers.check([batch_resources.shared])
        drivers = ThreadPoolExecutor(count, "tiledthresh-lane")
        try:
            for future in as_completed(drivers.submit(_send, workers, work, item, lane) for item in items):
                if (outcome := future.result()).refused:
                    refused.append(outcome.item)
                else:
                    yield outcome
        finally:
            stopping.set()
            drivers.shutdown(wait=False, cancel_futures=True)
    return refused


def _plan_lanes(resources: Resources, sources: int, execution: Execution) -> tuple[int, Lane]:
    """Return how many lanes there are workers, sources and memory for, and what each gets."""
    # Lanes in one process pay for Python's own memory only once.
    if resources.fixed:
        count, threads, processes = resources.threads, 1, resources.processes
    elif resources.processes > 1:
        count = max(min(resources.threads, sources, resources.memory // (PROCESS_BYTES + LEAST_SHARE) - 1), 1)
        threads, processes = max(resources.threads // count, 1), count + 1
    else:
        count = max(min(resources.threads, sources, (resources.memory - PROCESS_BYTES) // LEAST_SHARE), 1)
        threads, processes = resources.threads // count, 1
    memory = PROCESS_BYTES + (resources.memory - PROCESS_BYTES * processes) // count
    own = Execution(block=execution.block, workers=threads, memory=max(memory, MIB), scheduler="threads")
    return count, Lane(own, LARGE)


def _stop_if(stopping: threading.Event, event: Progress) -> None:
    if stopping.is_set():
        raise CancelledError


def _send(workers: Workers, work: Work[T], item: Item, lane: Lane) -> Outcome[T]:
    """Have a worker do one item, and wait for the outcome."""
    key = unique_key("source")
    try:
        named = [] if workers.local else [locate(address_of(item))]
        identity = Identity([file for file in named if file.exists()])
        outcome: Outcome[T] = workers.compute(
            {key: Task(key, Call(_confirm_and_attempt, (identity, work, item, lane)))}, key
        )
    except TiledThreshError as error:
        return Outcome(item, error=str(error))
    return outcome


def _confirm_and_attempt(identity: Identity, work: Work[T], item: Item, lane: Lane) -> Outcome[T]:
    """Check that this worker sees the same files as the caller, and then do the item."""
    identity.confirm()
    return _attempt(work, item, lane)


def _attempt(work: Work[T], item: Item, lane: Lane) -> Outcome[T]:
    """Do one item, and turn any error into its outcome."""
    try:
        return Outcome(item, work(item, lane))
    except TiledThreshError as error:
        return Outcome(item, error=str(error), refused=isinstance(error, UsageError))
    except Exception as error:  # whatever one source does, the rest go on
        return Outcome(item, error=f"{type(error).__name__}: {redact(cause(error))}")
    finally:
        free_leftovers()
