"""Runs the two passes over a mask within the memory budget.

The first numbers the objects. The second hands each block's components, with their ids, to a visitor.
"""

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
from tiledthresh.tables.objects.mask_warnings import mask_warnings
from tiledthresh.tables.objects.numbering import (
    BlockCorner,
    BlockReport,
    Numbering,
    Stretches,
    assign_ids,
    assign_label_ids,
    components_of,
    report_block,
    report_labels,
)
from tiledthresh.tables.table_writer import NumberedBlock

WORK = 16  # bytes for each pixel of a block: its classes and runs
REPORTED = 0.01  # bytes for each pixel, where objects start in every row of a block
JOINING = 4  # the most memory that numbering takes, as a multiple of the reports' own
REPORT_BYTES = 3000  # of a report's Python objects
COMPONENT_BYTES = 400  # while a task measures one and hands it over

Visit = Callable[[NumberedBlock], Statistic]


def memory_demand(mask: Mask, through_z: bool, execution: Execution, work: float) -> Demand:
    """Return the memory that both passes need, if the visitor takes `work` bytes for each pixel."""
    # Leave room for the reports of a crowded mask, but never so much that a sparse one would be refused.
    room = min(int(math.prod(mask.image.grid.shape) * REPORTED), (execution.memory or 1024 * MIB) // 4)
    return Demand(work=WORK + work, held=room, z_seams=SEAM_BYTES if through_z else 0)


@dataclass(frozen=True, eq=False)
class NumberedMask:
    """A mask whose objects have been numbered, ready for the second pass."""

    engine: Engine
    mask: Mask
    space: Space
    numbering: Numbering
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls, engine: Engine, mask: Mask, through_z: bool, demand: Demand, *, labels: bool = False, more_bytes: int = 0
    ) -> "NumberedMask":
        """Run the first pass. `more_bytes` is what the visitor takes for each component, beyond the plain columns."""
        grid = mask.image.grid
        space = Space(grid.whole, depth=grid.shape[2] if through_z else None)
        demand = replace(demand, held=0, z_seams=0)  # from here on the seams are counted, not guessed
        report = Call(report_labels if labels else report_block, (space, grid))
        reports, held = _collect_reports(engine, mask, report, demand)
        densest = max(int(each.lengths.sum()) for each in reports)
        engine = _limit_threads(
            engine, mask, replace(demand, held=held // JOINING), densest, COMPONENT_BYTES + more_bytes
        )
        numbering = assign_label_ids(reports) if labels else assign_ids(reports, space)
        notes = mask_warnings(mask, reports, numbering.objects, through_z=through_z, labels=labels)
        return cls(engine, mask, space, numbering, tuple(notes))

    def visit(self, stage: str, visitor: Callable[[Sequence[Plane], Region], Visit]) -> Iterator[Statistic]:
        """Run the second pass, and yield what each block's visitor returns, in any order."""

        def task(planes: Sequence[Plane], core: Region) -> Call[Statistic]:
            return Call(
                _visit, (self.space, self.numbering.blocks[BlockCorner.of(planes, core)], visitor(planes, core))
            )

        return self.engine.stream(self.mask.image, stage, task)


def _visit(space: Space, stretches: Stretches, visit: Visit, block: Block) -> Statistic:
    found = components_of(block, space)
    inside = ~found.at_seam()
    if stretches.is_whole is not None:
        inside &= stretches.is_whole
    return visit(NumberedBlock(block, components=found, ids=stretches.each_id(), inside=inside))


def _spare_memory(engine: Engine, mask: Mask, demand: Demand, threads: int) -> int:
    """Return the bytes of the budget that are left with this many tasks at a time."""
    resources = engine.workers.resources
    return resources.memory - footprint(replace(engine.plan, threads=threads), mask.image, demand, resources.processes)


def _collect_reports(
    engine: Engine, mask: Mask, task: Call[list[BlockReport]], demand: Demand
) -> tuple[list[BlockReport], int]:
    """Return every block's report, and the memory that joining them takes. Stop as soon as that cannot fit."""
    reports: list[BlockReport] = []
    held, blocks = 0, math.prod(engine.plan.blocks(mask.image).shape)
    while_reading = _spare_memory(engine, mask, demand, engine.plan.threads)
    afterwards = _spare_memory(engine, mask, replace(demand, finishing=0), 0)
    for (report,) in engine.stream(mask.image, "numbering", same_task_everywhere(task)):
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


def _limit_threads(engine: Engine, mask: Mask, demand: Demand, components: int, each_bytes: int) -> Engine:
    """Return an engine that runs as many tasks at a time as fit, if each holds that many components too."""
    densest = components * each_bytes
    for threads in range(engine.plan.threads, 0, -1):
        if (lacking := (threads + 1) * densest - _spare_memory(engine, mask, demand, threads)) <= 0:
            return engine.narrowed(threads)
    memory = engine.workers.resources.memory
    if densest <= WORK * engine.plan.layout.block**2 // 8:  # the runs leave that much of their allowance unused
        return engine.narrowed(1)
    raise UsageError(
        f"one block of {mask.image.name} holds {components:,} objects, which needs "
        f"{size_text(memory + lacking)} of memory and has {size_text(memory)}; lower --block or raise --memory"
    )
