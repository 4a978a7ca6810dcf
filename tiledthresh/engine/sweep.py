"""A pass over an image, as a bounded number of panels at a time, each a Dask graph of its own."""

import math
import shutil
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from itertools import islice, product
from pathlib import Path
from typing import Any

import psutil
from dask.optimization import cull
from dask.task_spec import Task, TaskRef

from tiledthresh.block import Filter, Pixels, Plane, Region, Section
from tiledthresh.engine.journal import Journal
from tiledthresh.engine.plan import Plan, is_awkward, natural_blocks, panels
from tiledthresh.engine.scratch import Cut, Scratch
from tiledthresh.engine.workers import Workers
from tiledthresh.graph import Blocks, Call, Graph, filtered, fresh, read_task, tree, with_margin
from tiledthresh.limits import size_text
from tiledthresh.location import Local
from tiledthresh.measure.statistic import merge
from tiledthresh.options import Progress
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.source import Storage

BlockTask = Callable[[Section], Any]


def pooled(plane: Plane) -> Plane:
    """The group of a plane when z and t pool. A group is named by its first plane."""
    return 0, plane[1], 0


def everywhere(task: BlockTask) -> Callable[[Plane, Region], BlockTask]:
    """For a pass whose panels all have the same task."""
    return lambda plane, region: task


@dataclass(frozen=True)
class Pass:
    """`task(plane, region)` gives what each block of that panel is put through; its results are merged by group."""

    key: str  # in the journal
    stage: str  # for people
    task: Callable[[Plane, Region], BlockTask]
    halo: int = 0
    group: Callable[[Plane], Plane] = pooled
    any_blocks: bool = False  # whether blocks need not be the plan's
    again: bool = False  # whether the image will be read once more


@dataclass
class Engine:
    workers: Workers
    plan: Plan
    progress: Callable[[Progress], None] | None = None
    journal: Journal = field(default_factory=Journal)
    scratch: Local | None = None
    warnings: list[str] = field(default_factory=list)
    _kept: dict[ImageRecord, ImageRecord] = field(default_factory=dict)

    def sweep(self, image: ImageRecord, job: Pass) -> Iterator[tuple[Plane, Any]]:
        """Yield each group with its merged statistic, as soon as it is whole."""
        natural = job.any_blocks and job.halo + image.halo == 0 and image not in self._kept
        current = self._kept.get(image, image)
        if not natural and is_awkward(current, self.plan) and not self._is_done(current, job):
            current = self._kept[image] = self._copied(current)
        blocks, batch = natural_blocks(current, self.plan) if natural else (self.plan.blocks(current), (1, 1, 1))
        saving = job.again and not self.journal.has_begun(job.key) and self._worth_keeping(current)
        scratch = self._scratch_for(current, blocks) if saving else None
        waiting = Counter(map(job.group, blocks.planes))
        waiting = Counter({group: count * blocks.extent.area for group, count in waiting.items()})
        merged: dict[Plane, Any] = {}
        for panel, result in self._run(current, job, blocks, batch, scratch, self.journal):
            for plane in panel.planes:
                waiting[job.group(plane)] -= panel.extent.area
            for group, part in result.items():
                merged[group] = merge(merged.get(group), part)
                if not waiting[group]:
                    yield group, merged.pop(group)
        if scratch:
            self._kept[image] = replace(current, source=scratch, filters=())

    def discard_scratch(self) -> None:
        """Delete the kept pixels, on several threads: freeing a gigabyte of file cache takes a noticeable time."""
        self._kept.clear()
        if self.scratch:
            with ThreadPoolExecutor(min(self.plan.threads, 8)) as pool:
                list(pool.map(Path.unlink, Path(self.scratch.path).glob("*/*/*")))

    def _is_done(self, image: ImageRecord, job: Pass) -> bool:
        side = self._side(image, job, (1, 1, 1))
        return all(self.journal.has(job.key, panel) for panel in panels(self.plan.blocks(image), side))

    def _side(self, image: ImageRecord, job: Pass, batch: tuple[int, int, int]) -> int:
        if job.any_blocks and (image.source.storage.sequential or math.prod(batch) > 4):
            return 1  # so that blocks start in order, or that few of their many statistics wait to be merged
        return self.plan.side(self.plan.reach > 0)

    def _worth_keeping(self, image: ImageRecord) -> bool:
        """Wide pixels that outgrow the system's file cache come back from disk no faster than they decode."""
        size = math.prod(image.grid.shape) * image.dtype.itemsize
        quick = image.dtype.itemsize <= 2 or size < psutil.virtual_memory().available / 2
        slow_source = image.source.storage.costly or bool(image.filters)
        return is_awkward(image, self.plan) or (slow_source and quick and self.workers.local)

    def _scratch_for(self, image: ImageRecord, blocks: Blocks) -> Scratch | None:
        gaps = image.source.storage.gaps
        size = math.prod(image.grid.shape) * (image.dtype.itemsize + gaps)
        if self.scratch is None or size > shutil.disk_usage(self.scratch.parent.path).free * 0.8:
            return None
        (folder := self.scratch / fresh("pixels")).make()
        rows, columns = (Cut(cuts[-1], cuts[1], len(cuts) - 1) for cuts in (blocks.rows, blocks.columns))
        return Scratch(folder, image.dtype, Storage(buffer=2**23, gaps=gaps), rows, columns, self.plan.block)

    def _copied(self, image: ImageRecord) -> ImageRecord:
        """The image read from scratch, after one pass in the order in which it is stored."""
        plain = replace(image, filters=())
        blocks, batch = natural_blocks(plain, self.plan)
        if (scratch := self._scratch_for(plain, blocks)) is None:
            size = size_text(math.prod(image.grid.shape) * plain.dtype.itemsize)
            note = f"there is no room for {size} of scratch files, so {image.name} was decoded several times over"
            self.warnings += [note] * (note not in self.warnings)
            return image
        for _ in self._run(
            plain,
            Pass("", "reading", everywhere(_nothing), any_blocks=True),
            blocks,
            batch,
            scratch,
            Journal(),
        ):
            pass
        return replace(image, source=scratch)

    def _run(
        self,
        image: ImageRecord,
        job: Pass,
        blocks: Blocks,
        batch: tuple[int, int, int],
        scratch: Scratch | None,
        journal: Journal,
    ) -> Iterator[tuple[Blocks, dict[Plane, Any]]]:
        def compute(panel: Blocks) -> tuple[Blocks, dict[Plane, Any]]:
            result = journal.get(job.key, panel)
            if result is None:
                tasks = {plane: (job.group(plane), job.task(plane, panel.extent)) for plane in panel.planes}
                result = self.workers.compute(*panel_graph(image, panel, job.halo, Call(_work, (tasks, scratch))))
                journal.put(job.key, panel, result)
            return panel, result

        side, done, total = self._side(image, job, batch), 0, math.prod(image.grid.shape)
        size = min(side, len(blocks.rows) - 1) * min(side, len(blocks.columns) - 1)
        self._report(job.stage, 0, total)
        for panel, result in _bounded_map(compute, panels(blocks, side, batch), self.plan.in_flight(size)):
            done += len(panel.planes) * panel.extent.area
            self._report(job.stage, done, total)
            yield panel, result

    def _report(self, stage: str, done: int, total: int) -> None:
        if self.progress:
            self.progress(Progress(stage, done, total))


def _bounded_map(function: Callable[[Any], Any], items: Iterator[Any], limit: int) -> Iterator[Any]:
    """Results as they come, with no more than `limit` items begun and not yet collected."""
    drivers = ThreadPoolExecutor(limit, "tiledthresh-panel")
    running: set[Future[Any]] = set()
    try:
        while running := running | {drivers.submit(function, item) for item in islice(items, limit - len(running))}:
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            for future in finished:
                yield future.result()
    finally:
        drivers.shutdown(wait=False, cancel_futures=True)


def panel_graph(image: ImageRecord, panel: Blocks, halo: int, work: BlockTask) -> tuple[Graph, Hashable]:
    """The graph that puts a panel's blocks through `work` and merges the results, and its last key."""
    reach, whole, name = halo + image.halo, image.grid.whole, fresh("work")
    places = list(product(*map(range, panel.shape[1:])))
    keys: list[Hashable] = [(name, *place) for place in places]
    graph: Graph = {}
    if reach == 0 or len(places) == 1:  # no block needs another
        for key, place in zip(keys, places, strict=True):
            core = panel.region(*place)
            region = core.grown(reach).clipped(whole)
            then = Call(_each_plane, (work, panel.planes, region, core, image.filters, halo))
            read_task(graph, key, image.source, panel.planes, region, then)
    else:
        wider, top, left = with_margin(panel, reach, whole)
        overlapped = wider.overlapped(image, halo)
        graph.update(overlapped.dask)
        for key, (row, column) in zip(keys, places, strict=True):
            graph[key] = Task(key, work, TaskRef((overlapped.name, 0, top + row, left + column)))
        graph = cull(graph, keys)[0]
    return graph, tree(graph, keys, merge)


def _each_plane(
    work: BlockTask,
    planes: Sequence[Plane],
    region: Region,
    core: Region,
    filters: Sequence[Filter],
    halo: int,
    pixels: list[Pixels],
) -> Any:
    result = None
    for plane, (values, valid) in zip(planes, pixels, strict=True):
        result = merge(result, work(filtered(Section(values, valid, plane, region, core), filters, halo)))
    return result


def _work(tasks: dict[Plane, tuple[Plane, BlockTask]], scratch: Scratch | None, block: Section) -> dict[Plane, Any]:
    if scratch:
        scratch.save(block)
    group, task = tasks[block.plane]
    return {group: task(block)}


def _nothing(block: Section) -> None:
    return None
