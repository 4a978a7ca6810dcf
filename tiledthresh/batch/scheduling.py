"""Small sources run side by side, each whole in a lane. Large ones follow one at a time, each with all the workers."""

import math
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

from dask.task_spec import Task

from tiledthresh.batch.freeing_memory import tidy
from tiledthresh.batch.records import Item
from tiledthresh.engine.plan import MIB, PROCESS_BYTES, Resources
from tiledthresh.engine.workers.choose import Workers, workers_for
from tiledthresh.engine.workers.threads import Threads, local_resources
from tiledthresh.errors import TiledThreshError, UsageError, cause
from tiledthresh.graph.tasks import Call, unique_key
from tiledthresh.options import Execution, Progress
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.prepare.worker_check import Identity
from tiledthresh.storage import Location, locate, redact

T = TypeVar("T")
LARGE = 2**27  # pixels: enough blocks to keep many workers busy
LEAST_SHARE = 96 * MIB  # of a lane, beside Python itself
MANY_LANES = 4
SOURCES_A_PROCESS = 8  # to pay for starting it


class Lane(NamedTuple):
    execution: Execution
    most: float = math.inf  # pixels

    def admit(self, image: ImageRecord) -> None:
        if math.prod(image.grid.shape) > self.most:
            raise UsageError(f"{image.name} is too large for a lane")


class Crew(NamedTuple):
    execution: Execution
    shared: Location  # which every worker must see
    may_spawn: bool = False  # whether processes may be started unasked

    def for_lanes(self, sources: int) -> Execution:
        """A part of each run holds the GIL, so many lanes go to processes if the budget has room for one each."""
        own, resources = self.execution, local_resources(self.execution, processes=False)
        many = resources.threads >= MANY_LANES and sources >= SOURCES_A_PROCESS * resources.threads
        roomy = resources.memory >= (PROCESS_BYTES + LEAST_SHARE) * (resources.threads + 1)
        if self.may_spawn and own.scheduler is None and many and roomy:
            return replace(own, scheduler="processes", memory=resources.memory)
        return own


@dataclass(frozen=True)
class Outcome(Generic[T]):
    item: Item
    value: T | None = None
    error: str = ""
    refused: bool = False  # which all the workers and memory together may not be


Work = Callable[[Item, Lane], T]


def each(work: Work[T], items: Sequence[Item], stage: str, crew: Crew) -> Generator[Outcome[T], None, None]:
    """The outcomes as they come. Progress is reported in sources."""
    report = crew.execution.progress or (lambda event: None)
    report(Progress(stage, 0, len(items)))
    with closing(_outcomes(work, items, crew)) as outcomes:
        for done, outcome in enumerate(outcomes, 1):
            report(Progress(stage, done, len(items)))
            yield outcome


def _outcomes(work: Work[T], items: Sequence[Item], crew: Crew) -> Generator[Outcome[T], None, None]:
    large = (yield from _side_by_side(work, items, crew)) if len(items) > 1 else items
    for item in large:
        yield _attempt(work, item, Lane(replace(crew.execution, progress=None)))


def _side_by_side(work: Work[T], items: Sequence[Item], crew: Crew) -> Generator[Outcome[T], None, list[Item]]:
    """Returns the items that a lane refused."""
    stopping, refused = threading.Event(), []
    with workers_for(crew.for_lanes(len(items))) as workers:
        count, lane = _lanes(workers.resources, len(items), crew.execution)
        if isinstance(workers, Threads):  # which cannot be killed
            lane = Lane(replace(lane.execution, progress=Call(_stop_if, (stopping,))), lane.most)
        workers.start(count)
        workers.check([crew.shared])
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


def _lanes(resources: Resources, sources: int, execution: Execution) -> tuple[int, Lane]:
    """As many as there are workers, sources and memory for. Lanes in one process pay for Python once."""
    if resources.fixed:
        count, threads, processes = resources.threads, 1, resources.processes
    elif resources.processes > 1:
        count = max(min(resources.threads, sources, resources.memory // (PROCESS_BYTES + LEAST_SHARE) - 1), 1)
        threads, processes = max(resources.threads // count, 1), count + 1
    else:
        count = max(min(resources.threads, sources, (resources.memory - PROCESS_BYTES) // LEAST_SHARE), 1)
        threads, processes = resources.threads // count, 1
    memory = PROCESS_BYTES + (resources.memory - PROCESS_BYTES * processes) // count
    own = Execution(execution.block, threads, max(memory, MIB), "threads")
    return count, Lane(own, LARGE)


def _stop_if(stopping: threading.Event, event: Progress) -> None:
    if stopping.is_set():
        raise CancelledError


def _send(workers: Workers, work: Work[T], item: Item, lane: Lane) -> Outcome[T]:
    key = unique_key("source")
    try:
        named = [] if workers.local else [locate(item.source)]
        identity = Identity([file for file in named if file.exists()])
        outcome: Outcome[T] = workers.compute({key: Task(key, Call(_confirmed, (identity, work, item, lane)))}, key)
    except TiledThreshError as error:
        return Outcome(item, error=str(error))
    return outcome


def _confirmed(identity: Identity, work: Work[T], item: Item, lane: Lane) -> Outcome[T]:
    identity.confirm()
    return _attempt(work, item, lane)


def _attempt(work: Work[T], item: Item, lane: Lane) -> Outcome[T]:
    try:
        return Outcome(item, work(item, lane))
    except TiledThreshError as error:
        return Outcome(item, error=str(error), refused=isinstance(error, UsageError))
    except Exception as error:  # whatever one source does, the rest go on
        return Outcome(item, error=f"{type(error).__name__}: {redact(cause(error))}")
    finally:
        tidy()
