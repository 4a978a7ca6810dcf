"""The two passes over a mask: one numbers the objects, and the other shows each block's components with their ids."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from tiledthresh.block import Block, Plane, Region
from tiledthresh.components.space import Space
from tiledthresh.engine.plan import MIB, SEAM_BYTES, Demand, footprint
from tiledthresh.engine.sweep import Engine, same_task_everywhere
from tiledthresh.errors import UsageError
from tiledthresh.graph.tasks import Call
from tiledthresh.limits import size_text
from tiledthresh.measure.merging import Statistic
from tiledthresh.options import Execution
from tiledthresh.tables.mask import Mask
from tiledthresh.tables.mask_warnings import doubts
from tiledthresh.tables.objects.batches import Found
from tiledthresh.tables.objects.numbering import Census, Numbering, Place, Stretches, census, components_of, numbered

WORK = 16  # bytes for each pixel of a block: its classes and runs
REPORTED = 0.01  # bytes for each pixel, where objects start in every row of a block
JOINING = 4  # the most memory that numbering takes, as a multiple of the reports' own
REPORT_BYTES = 3000  # of a report's Python objects
COMPONENT_BYTES = 400  # while a task measures one and hands it over

Visit = Callable[[Found], Statistic]


def demand_of(mask: Mask, through_z: bool, execution: Execution, work: float) -> Demand:
    """That of both passes, if the second's visitor takes `work` bytes for each pixel.

    It leaves room for the reports of a crowded mask, but never so much that a sparse one would be refused for that.
    """
    room = min(int(math.prod(mask.image.grid.shape) * REPORTED), (execution.memory or 1024 * MIB) // 4)
    return Demand(work=WORK + work, held=room, z_seams=SEAM_BYTES if through_z else 0)


@dataclass(frozen=True, eq=False)
class Survey:
    """A mask whose objects are numbered."""

    engine: Engine
    mask: Mask
    space: Space
    numbering: Numbering
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, engine: Engine, mask: Mask, through_z: bool, demand: Demand) -> "Survey":
        grid = mask.image.grid
        space = Space(grid.whole, depth=grid.shape[2] if through_z else None)
        demand = replace(demand, held=0, z_seams=0)  # from here on the seams are counted, not guessed
        reports, held = _reports(engine, mask, space, demand)
        densest = max(int(each.lengths.sum()) for each in reports) * COMPONENT_BYTES
        engine = _fitted(engine, mask, replace(demand, held=held // JOINING), densest)
        numbering = numbered(reports, space)
        return cls(engine, mask, space, numbering, tuple(doubts(mask, reports, numbering.objects)))

    def visit(self, stage: str, visitor: Callable[[Sequence[Plane], Region], Visit]) -> Iterator[Statistic]:
        """What each block's visitor returns, in any order."""

        def task(planes: Sequence[Plane], core: Region) -> Call[Statistic]:
            return Call(_visit, (self.space, self.numbering.blocks[Place.of(planes, core)], visitor(planes, core)))

        return self.engine.stream(self.mask.image, stage, task)


def _visit(space: Space, stretches: Stretches, visit: Visit, block: Block) -> Statistic:
    found = components_of(block, space)
    return visit(Found(block, found, stretches.each_id(), ~found.at_seam()))


def _spare(engine: Engine, mask: Mask, demand: Demand, threads: int) -> int:
    resources = engine.workers.resources
    return resources.memory - footprint(replace(engine.plan, threads=threads), mask.image, demand, resources.processes)


def _reports(engine: Engine, mask: Mask, space: Space, demand: Demand) -> tuple[list[Census], int]:
    """With the memory that joining them takes. The pass ends as soon as that cannot fit."""
    reports: list[Census] = []
    held, blocks = 0, math.prod(engine.plan.blocks(mask.image).shape)
    while_reading = _spare(engine, mask, demand, engine.plan.threads)
    afterwards = _spare(engine, mask, replace(demand, finishing=0), 0)
    for (report,) in engine.stream(
        mask.image, "numbering", same_task_everywhere(Call(census, (space, mask.image.grid)))
    ):
        reports.append(report)
        held += JOINING * report.size + REPORT_BYTES
        if held > afterwards or held // JOINING > while_reading + REPORT_BYTES * len(reports):
            memory, expected = engine.workers.resources.memory, held * blocks // len(reports)
            needed = memory + max(expected - afterwards, expected // JOINING - while_reading)
            raise UsageError(
                f"joining the objects of {mask.image.name} across its blocks needs about {size_text(needed)} of memory "
                f"and has {size_text(memory)}; raise --memory, or make the mask with --min-size"
            )
    return reports, held


def _fitted(engine: Engine, mask: Mask, demand: Demand, densest: int) -> Engine:
    """With as many tasks at a time as fit, if each needs `densest` bytes for its components."""
    for threads in range(engine.plan.threads, 0, -1):
        if (lacking := (threads + 1) * densest - _spare(engine, mask, demand, threads)) <= 0:
            return engine.narrowed(threads)
    memory = engine.workers.resources.memory
    if densest <= WORK * engine.plan.layout.block**2 // 8:  # the runs leave that much of their allowance unused
        return engine.narrowed(1)
    raise UsageError(
        f"one block of {mask.image.name} holds {densest // COMPONENT_BYTES:,} objects, which needs "
        f"{size_text(memory + lacking)} of memory and has {size_text(memory)}; lower --block or raise --memory"
    )
