"""Measures a mask's objects, and makes a table with a row for each, in a file or in memory."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from tiledthresh.block import Plane, Region
from tiledthresh.components.facts import Columns, ComponentFacts
from tiledthresh.engine.plan import MIB, Demand, footprint
from tiledthresh.errors import UsageError
from tiledthresh.graph.tasks import Call
from tiledthresh.limits import size_text
from tiledthresh.options import Settings
from tiledthresh.pipeline.engines import reading_engine
from tiledthresh.result import Objects
from tiledthresh.storage import Local, reporting_write_errors
from tiledthresh.tables.objects.columns import table_rows
from tiledthresh.tables.objects.csv import CsvWriter
from tiledthresh.tables.objects.intensity import Intensity, IntensityBlock
from tiledthresh.tables.objects.measuring import Measurer
from tiledthresh.tables.objects.passes import NumberedMask, memory_demand
from tiledthresh.tables.objects.sorting import NO_FRAGMENTS, DiskSorter, Measured
from tiledthresh.tables.objects.writers import TableFormat
from tiledthresh.tables.overwriting import check_free
from tiledthresh.tables.regions.base import Regions
from tiledthresh.tables.table_writer import Fragments, NumberedBlock, RowGroup, TableRequest, TableWriter, unmasked
from tiledthresh.write.destination import check_apart
from tiledthresh.write.locks import FileLock
from tiledthresh.write.staging import Staging

ROW_GROUP_BYTES = 64 * MIB  # while one is merged and written
CHANNEL_GROUP_BYTES = 12 * MIB  # and more for each channel of --intensity after the first
CHANNEL_BYTES = 360  # for each component, while a task measures a channel and hands it over
SHAPE_BYTES = 300  # likewise for its moments

Tracer = Callable[[NumberedBlock], Fragments]


@dataclass(frozen=True, eq=False)
class _Table:
    """The measured objects. Their rows are on disk, and can be read once."""

    row_groups: Iterator[RowGroup]
    objects: int
    warnings: tuple[str, ...]


def write_table(
    request: TableRequest,
    intensity: Sequence[Intensity] | None,
    output: Local,
    table: TableFormat,
    settings: Settings,
    regions: Regions | None = None,
) -> Objects:
    """Number the objects, measure them, and write their rows. The output appears only once it is whole."""
    channels, writer, overwrite = intensity or (), table.writer(request), settings.writing.overwrite
    files = [file for image in (request.mask.image, *(each.image for each in channels)) for file in image.files]
    check_apart(output, [*files, *(regions.files if regions else ())])
    _check_free(output, table, overwrite)
    with _staged(output) as folder:
        measured = _measure_table(request, channels, regions, writer=writer, folder=folder, settings=settings)
        staged = folder / "file" / output.name
        staged.parent.make()
        notes = writer.write(staged, measured.row_groups)
        _check_free(output, table, overwrite)
        with reporting_write_errors(output):
            os.replace(staged.path, output.path)
    return Objects(measured.objects, tuple(dict.fromkeys((*measured.warnings, *notes))))


def table_in_memory(
    request: TableRequest, intensity: Sequence[Intensity], regions: Regions | None, settings: Settings
) -> Objects:
    """Number and measure the objects, and return them with the columns that a CSV file would have."""
    writer = CsvWriter(request)
    with tempfile.TemporaryDirectory(prefix="tiledthresh-", ignore_cleanup_errors=True) as folder:
        measured = _measure_table(request, intensity, regions, writer=writer, folder=Local(folder), settings=settings)
        groups = [each.rows for each in measured.row_groups]
    table: Columns = {name: np.concatenate([unmasked(rows.pop(name)) for rows in groups]) for name in list(groups[0])}
    return Objects(measured.objects, measured.warnings, table)


def _measure_table(
    request: TableRequest,
    intensity: Sequence[Intensity],
    regions: Regions | None,
    *,
    writer: TableWriter,
    folder: Local,
    settings: Settings,
) -> _Table:
    """Run both passes over the mask, and sort what they find in `folder`."""
    mask, measurer = request.mask, Measurer.of(request, tuple(each.sums for each in intensity))
    images = [mask.image, *(each.image for each in intensity)]
    work = writer.work + max((each.work for each in intensity), default=0)  # a task reads one channel at a time
    finishing = ROW_GROUP_BYTES + CHANNEL_GROUP_BYTES * len(intensity[1:])
    demand = replace(memory_demand(mask, request.through_z, settings.execution, work), finishing=finishing)
    more_bytes = CHANNEL_BYTES * len(intensity) + SHAPE_BYTES * request.shape
    with reading_engine(images, demand, settings.execution) as engine:
        numbered = NumberedMask.of(
            engine, mask, request.through_z, demand, labels=request.labels, more_bytes=more_bytes
        )
        sorter = DiskSorter(folder / "rows", numbered.numbering.objects, measurer.channels)
        prepared = [each.prepare(engine) for each in intensity]
        need = _measure_all(numbered, measurer, intensity=prepared, writer=writer, sorter=sorter)
        _check_room(need, numbered)
    row_groups = (
        RowGroup(ids=ids, rows=table_rows(ids, facts, measurer, regions), fragments=fragments, objects=sorter.objects)
        for ids, facts, fragments in sorter
    )
    opening = [note for image in images for note in image.warnings]
    notes = (*opening, *(regions.warnings if regions else ()), *numbered.warnings, *engine.warnings)
    return _Table(row_groups, sorter.objects, tuple(dict.fromkeys(notes)))


def _measure_all(
    numbered: NumberedMask, measurer: Measurer, intensity: Sequence[Intensity], writer: TableWriter, sorter: DiskSorter
) -> int:
    """Measure every block into the sorter, and return the memory that the writer will take."""
    need, tracer = 0, writer.tracer

    def visitor(planes: Sequence[Plane], core: Region) -> Call[list[tuple[int, Measured]]]:
        return Call(_measure, (measurer, [each.under(numbered.engine, planes, core) for each in intensity], tracer))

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
    measurer: Measurer, channels: Sequence[IntensityBlock], tracer: Tracer | None, found: NumberedBlock
) -> list[tuple[int, Measured]]:
    """Measure one block's components, and return them divided by row group."""
    facts = measurer.facts(found)
    for channel in channels:
        more = channel.facts(found.components, found.block)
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
