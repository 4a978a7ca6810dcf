"""The engine, which runs a pass over an image as a bounded number of panels at a time.

Each panel is a Dask graph of its own, so neither the graph nor the memory grows with the image.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import TypeVar

from tiledthresh.block import Block, Plane, Region
from tiledthresh.engine.journal import Journal
from tiledthresh.engine.panel import panel_graph
from tiledthresh.engine.plan import Plan, blocks_as_stored, decodes_repeatedly
from tiledthresh.engine.scratch.space import ScratchFiles, ScratchSpace
from tiledthresh.engine.workers.choose import Workers
from tiledthresh.engine.workers.threads import Threads
from tiledthresh.graph.blocks import Blocks
from tiledthresh.graph.tasks import Call, do_all
from tiledthresh.limits import size_text
from tiledthresh.measure.groups import BlockTask, Grouping, by_channel, by_group, members
from tiledthresh.measure.merging import Statistic, merge
from tiledthresh.options import Progress
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.source import Source

MOST_DRIVERS = 4096  # threads that each wait for a panel; they are started as they are needed
A = TypeVar("A")
B = TypeVar("B")
TaskFor = Callable[[Sequence[Plane], Region], BlockTask]


def same_task_everywhere(task: BlockTask) -> TaskFor:
    """Return the `task` of a pass that does the same in every panel."""
    return lambda planes, region: task


@dataclass(frozen=True)
class Pass:
    """One reading of every block of an image.

    `task(planes, region)` returns the function that is called on each block of that part of the image. The function's
    results are merged for each `group` of planes.
    """

    key: str  # names its entries in the journal
    stage: str  # as the progress bar names it
    task: TaskFor
    halo: int = 0
    group: Grouping = by_channel
    any_blocks: bool = False  # whether it may use other blocks than the plan's
    read_again: bool = False  # whether a later pass reads the image too, so that a copy may be worth keeping
    save_to: ScratchFiles | None = None  # where each block is saved as it is read
    beside: Source | None = None  # a second source on the same grid, whose values each block gets too
    alone: bool = False  # whether each block is a panel of its own


@dataclass
class Engine:
    """Runs passes on the workers. It skips the panels that are in the journal, and reads scratch files where it can."""

    workers: Workers
    plan: Plan
    progress: Callable[[Progress], None] | None = None
    journal: Journal = field(default_factory=Journal)
    scratch: ScratchSpace = field(default_factory=ScratchSpace)
    warnings: list[str] = field(default_factory=list)
    _kept: dict[ImageRecord, ImageRecord] = field(default_factory=dict)  # each image's copy in scratch files

    @property
    def in_process(self) -> bool:
        """Whether tasks run in this process, so that nothing is sent anywhere."""
        return isinstance(self.workers, Threads)

    def sweep(self, image: ImageRecord, job: Pass) -> Iterator[tuple[Plane, Statistic]]:
        """Run a pass. Yield each group with its merged statistic, as soon as all its blocks are done."""
        as_stored = job.any_blocks and job.halo + image.halo == 0 and image not in self._kept
        current = self._kept.get(image, image)
        if not as_stored and not self._is_done(current, job):
            current = self.in_blocks(image)
        blocks = blocks_as_stored(current, self.plan) if as_stored else self.plan.blocks(current)
        if job.beside and not self._is_done(current, job):
            job = replace(job, beside=self.in_blocks(replace(image, source=job.beside, filters=())).source)
        copy = None
        is_wanted = job.read_again and not self.journal.has_begun(job.key)
        if is_wanted and self.scratch.is_worth_copying(current, self.plan, self.workers.local):
            copy = self.scratch.raw(current, self.plan, blocks)
        results = self._run(current, replace(job, save_to=copy) if copy else job, blocks, self.journal)
        yield from _whole_groups(results, blocks, job.group)
        if copy:
            self._kept[image] = replace(current, source=copy, filters=())

    def stream(self, image: ImageRecord, stage: str, task: TaskFor) -> Iterator[Statistic]:
        """Run a pass, and yield each block's result as it comes. `task` is asked for one block at a time."""
        current, job = self.in_blocks(image), Pass("", stage, task, group=_together, alone=True)
        for panel, result in self._run(current, job, self.plan.blocks(current), Journal()):
            yield result[_together(panel.planes[0])]

    def in_blocks(self, image: ImageRecord) -> ImageRecord:
        """Return the image in a form that is quick to read block by block, copying it to scratch files if need be."""
        current = self._kept.get(image, image)
        if decodes_repeatedly(current, self.plan):
            current = self._kept[image] = self._copied(current)
        return current

    def narrowed(self, threads: int) -> "Engine":
        """Return the engine with fewer tasks at a time."""
        return replace(self, plan=replace(self.plan, threads=threads))

    def do_all(self, jobs: Sequence[Callable[[], None]]) -> None:
        """Run jobs that return nothing on the workers, in any order."""
        do_all(self.workers.compute, jobs)

    def discard_scratch(self) -> None:
        self._kept.clear()
        self.scratch.discard(self.plan.threads)

    def _is_done(self, image: ImageRecord, job: Pass) -> bool:
        blocks = self.plan.blocks(image)
        return all(self.journal.has(job.key, panel) for panel in blocks.panels(self._side(image, job, blocks)))

    def _side(self, image: ImageRecord, job: Pass, blocks: Blocks) -> int:
        """Return the side of this pass's panels, in blocks."""
        if job.alone:
            return 1
        if job.any_blocks and (image.source.storage.sequential or math.prod(blocks.depth) > 4):
            return 1  # so that blocks start in order, or that few of their many statistics wait to be merged
        return self.plan.side

    def _copied(self, image: ImageRecord) -> ImageRecord:
        """Copy the image to scratch files in the order in which it is stored, and return it as read from them."""
        plain = replace(image, filters=())
        blocks = blocks_as_stored(plain, self.plan)
        if (scratch := self.scratch.raw(plain, self.plan, blocks)) is None:
            size = size_text(math.prod(image.grid.shape) * plain.dtype.itemsize)
            note = f"there is no room for {size} of scratch files, so {image.name} was decoded several times over"
            if note not in self.warnings:
                self.warnings.append(note)
            return image
        copying = Pass("", "reading", same_task_everywhere(_nothing), any_blocks=True, save_to=scratch)
        for _ in self._run(plain, copying, blocks, Journal()):
            pass
        return replace(image, source=scratch)

    def _run(
        self, image: ImageRecord, job: Pass, blocks: Blocks, journal: Journal
    ) -> Iterator[tuple[Blocks, dict[Plane, Statistic]]]:
        """Yield each panel with its groups' results, and report the progress."""

        def compute(panel: Blocks) -> tuple[Blocks, dict[Plane, Statistic]]:
            result = journal.get(job.key, panel)
            if result is None:
                groups = members(panel.planes, job.group)
                tasks = {group: job.task(planes, panel.extent) for group, planes in groups.items()}
                work = Call(_work, (tasks, job.group, job.save_to))
                result, damage = self.workers.compute(
                    *panel_graph(image, panel, job.halo, work, self.in_process, job.beside)
                )
                self.journal.add_damage(damage)
                journal.put(job.key, panel, result)
            return panel, result

        side, done, total = self._side(image, job, blocks), 0, math.prod(image.grid.shape)
        size = min(side, len(blocks.rows) - 1) * min(side, len(blocks.columns) - 1)
        self._report(job.stage, 0, total)
        for panel, result in _bounded_map(compute, blocks.panels(side), lambda: self._in_flight(size)):
            done += len(panel.planes) * panel.extent.area
            self._report(job.stage, done, total)
            yield panel, result

    def _in_flight(self, blocks: int) -> int:
        """Return how many panels of that many blocks may run at once.

        Workers that join bring their own memory, which makes room for more. On a cluster a panel's merges wait behind
        the reads of other panels. Twice as many panels cover that wait, if a waiting panel holds no pixels.
        """
        spare = 1 if self.workers.local or self.plan.reach or blocks == 1 else 2
        return replace(self.plan, threads=round(self.plan.threads * self.workers.growth * spare)).in_flight(blocks)

    def _report(self, stage: str, done: int, total: int) -> None:
        if self.progress:
            self.progress(Progress(stage, done, total))


def _whole_groups(
    results: Iterator[tuple[Blocks, dict[Plane, Statistic]]], blocks: Blocks, grouping: Grouping
) -> Iterator[tuple[Plane, Statistic]]:
    """Merge the panels' results, and yield a group's result when all its pixels are in."""
    waiting = {group: count * blocks.extent.area for group, count in Counter(map(grouping, blocks.planes)).items()}
    merged: dict[Plane, Statistic] = {}
    for panel, result in results:
        for group, count in Counter(map(grouping, panel.planes)).items():
            waiting[group] -= count * panel.extent.area
            merged[group] = merge(merged.get(group), result[group])
            if not waiting[group]:
                yield group, merged.pop(group)


def _bounded_map(function: Callable[[A], B], items: Iterator[A], limit: Callable[[], int]) -> Iterator[B]:
    """Yield results as they come, with no more than `limit()` items begun and not yet collected."""
    drivers = ThreadPoolExecutor(MOST_DRIVERS, "tiledthresh-panel")
    running: set[Future[B]] = set()
    try:
        while True:
            running |= {drivers.submit(function, item) for item in islice(items, max(limit() - len(running), 0))}
            if not running:
                return
            finished, running = wait(running, timeout=1, return_when=FIRST_COMPLETED)
            for future in finished:
                yield future.result()
    finally:
        drivers.shutdown(wait=False, cancel_futures=True)


def _work(
    tasks: dict[Plane, BlockTask], grouping: Grouping, save_to: ScratchFiles | None, block: Block
) -> dict[Plane, Statistic]:
    if save_to:
        save_to.save(block)
    return by_group(tasks, grouping, block)


def _together(plane: Plane) -> Plane:
    return 0, 0, 0


def _nothing(block: Block) -> None:
    return None
