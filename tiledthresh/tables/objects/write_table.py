"""Measures a mask's objects, and writes a file with a row for each."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from tiledthresh.block import Plane, Region
from tiledthresh.components.facts import ComponentFacts
from tiledthresh.engine.plan import MIB, Demand, footprint
from tiledthresh.errors import UsageError
from tiledthresh.graph.tasks import Call
from tiledthresh.limits import size_text
from tiledthresh.options import Settings
from tiledthresh.pipeline.engines import reading_engine
from tiledthresh.result import Objects
from tiledthresh.storage import Local, reporting_write_errors
from tiledthresh.tables.objects.columns import table_rows
from tiledthresh.tables.objects.intensity import Intensity, IntensityBlock
from tiledthresh.tables.objects.measuring import Measurer
from tiledthresh.tables.objects.passes import NumberedMask, memory_demand
from tiledthresh.tables.objects.sorting import NO_FRAGMENTS, DiskSorter, Measured
from tiledthresh.tables.objects.writers import TableFormat
from tiledthresh.tables.overwriting import check_free
from tiledthresh.tables.table_writer import Fragments, NumberedBlock, RowGroup, TableRequest, TableWriter
from tiledthresh.write.destination import check_apart
from tiledthresh.write.locks import FileLock
from tiledthresh.write.staging import Staging

ROW_GROUP_BYTES = 64 * MIB  # while one is merged and written

Tracer = Callable[[NumberedBlock], Fragments]


def write_table(
    request: TableRequest, intensity: Intensity | None, output: Local, table: TableFormat, settings: Settings
) -> Objects:
    """Number the objects, measure them, and write their rows. The output appears only once it is whole."""
    mask, writer, overwrite = request.mask, table.writer(request), settings.writing.overwrite
    images = [mask.image, intensity.image] if intensity else [mask.image]
    check_apart(output, [file for image in images for file in image.files])
    _check_free(output, table, overwrite)
    measurer = Measurer.of(mask.image.grid, request.through_z)
    work = writer.work + (intensity.work if intensity else 0)
    demand = replace(memory_demand(mask, request.through_z, settings.execution, work), finishing=ROW_GROUP_BYTES)
    with _staged(output) as folder:
        with reading_engine(images, demand, settings.execution) as engine:
            numbered = NumberedMask.of(engine, mask, request.through_z, demand)
            sorter = DiskSorter(folder / "rows", numbered.numbering.objects)
            prepared = intensity.prepare(engine) if intensity else None
            need = _measure_all(numbered, measurer, intensity=prepared, writer=writer, sorter=sorter)
            _check_room(need, numbered)
        staged = folder / "file" / output.name
        staged.parent.make()
        row_groups = (RowGroup(table_rows(each.ids, each.facts, measurer), each.fragments) for each in sorter)
        notes = writer.write(staged, row_groups)
        _check_free(output, table, overwrite)
        with reporting_write_errors(output):
            os.replace(staged.path, output.path)
    opening = (note for image in images for note in image.warnings)
    return Objects(sorter.objects, tuple(dict.fromkeys((*opening, *numbered.warnings, *engine.warnings, *notes))))


def _measure_all(
    numbered: NumberedMask, measurer: Measurer, intensity: Intensity | None, writer: TableWriter, sorter: DiskSorter
) -> int:
    """Measure every block into the sorter, and return the memory that the writer will take."""
    need, tracer = 0, writer.tracer

    def visitor(planes: Sequence[Plane], core: Region) -> Call[list[tuple[int, Measured]]]:
        return Call(_measure, (measurer, intensity.under(numbered.engine, planes, core) if intensity else None, tracer))

    sorter.folder.make()
    for shares in numbered.visit("measuring", visitor):
        for row_group, share in shares:
            sorter.add(row_group, share)
            if writer.memory_estimate:
                need = max(need, writer.memory_estimate(row_group, share.fragments))
    return need


def _check_room(need: int, numbered: NumberedMask) -> None:
    """Raise a UsageError if a writer that takes `need` bytes does not fit in the budget."""
    resources, image = numbered.engine.workers.resources, numbered.mask.image
    total = need + footprint(replace(numbered.engine.plan, threads=0), image, Demand(), resources.processes)
    if need > ROW_GROUP_BYTES and total > resources.memory:
        raise UsageError(
            f"the outlines of {image.name} have so many corners that writing them needs about {size_text(total)} of "
            f"memory, and it has {size_text(resources.memory)}; raise --memory, or make the mask with --min-size and "
            "--fill-holes, or at a coarser level"
        )


def _measure(
    measurer: Measurer, intensity_block: IntensityBlock | None, tracer: Tracer | None, found: NumberedBlock
) -> list[tuple[int, Measured]]:
    """Measure one block's components, and return them divided by row group."""
    facts = measurer.facts(found)
    if intensity_block:
        more = intensity_block.facts(found.components, found.block)
        facts = ComponentFacts(facts.sums | more.sums, facts.minima | more.minima, facts.maxima | more.maxima)
    return list(Measured(found.ids, facts, tracer(found) if tracer else NO_FRAGMENTS).row_groups())


def _check_free(output: Local, table: TableFormat, overwrite: bool) -> None:
    check_free(output, overwrite=overwrite, is_table=table.recognises, otherwise="is not a table of objects")


@contextmanager
def _staged(output: Local) -> Iterator[Local]:
    """Yield an empty, locked folder beside the output, and remove it afterwards."""
    folder = Staging.folder_for(output)
    assert isinstance(folder, Local)
    folder.make()
    lock = FileLock(folder, output)
    try:
        for name in set(folder.children()) - {"lock"}:
            (folder / name).remove()
        yield folder
    finally:
        folder.remove()
        lock.release()
