"""From a mask to a file with a row for each object."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from tiledthresh.block import Plane, Region
from tiledthresh.components.facts import Facts
from tiledthresh.engine.plan import MIB, Demand, footprint
from tiledthresh.errors import UsageError
from tiledthresh.graph.tasks import Call
from tiledthresh.limits import size_text
from tiledthresh.options import Settings
from tiledthresh.pipeline.passes import reading_engine
from tiledthresh.result import Objects
from tiledthresh.storage import Local, writing
from tiledthresh.tables.objects.batches import Batch, Found, Parts, Request, Writer
from tiledthresh.tables.objects.intensity import Intensity, Patch
from tiledthresh.tables.objects.measuring import Ruler
from tiledthresh.tables.objects.passes import Survey, demand_of
from tiledthresh.tables.objects.sorting import NO_PARTS, Measured, Spill
from tiledthresh.tables.objects.writers import Table
from tiledthresh.write.destination import check_apart
from tiledthresh.write.locks import FileLock
from tiledthresh.write.staging import folder_of

BATCH_BYTES = 64 * MIB  # while one is merged and written

Tracer = Callable[[Found], Parts]


def write_table(
    request: Request, intensity: Intensity | None, output: Local, table: Table, settings: Settings
) -> Objects:
    mask, writer, overwrite = request.mask, table.writer(request), settings.writing.overwrite
    images = [mask.image, intensity.image] if intensity else [mask.image]
    check_apart(output, [file for image in images for file in image.files])
    _check_free(output, table, overwrite)
    ruler = Ruler.of(mask.image.grid, request.through_z)
    work = writer.work + (intensity.work if intensity else 0)
    demand = replace(demand_of(mask, request.through_z, settings.execution, work), finishing=BATCH_BYTES)
    with _staged(output) as folder:
        with reading_engine(images, demand, settings.execution) as engine:
            survey = Survey.of(engine, mask, request.through_z, demand)
            spill = Spill(folder / "rows", survey.numbering.objects)
            need = _measure_all(survey, ruler, intensity.ready(engine) if intensity else None, writer, spill)
            _check_room(need, survey)
        staged = folder / "file" / output.name
        staged.parent.make()
        notes = writer.write(staged, (Batch(ruler.rows(each.ids, each.facts), each.parts) for each in spill))
        _check_free(output, table, overwrite)
        with writing(output):
            os.replace(staged.path, output.path)
    opening = (note for image in images for note in image.warnings)
    return Objects(spill.objects, tuple(dict.fromkeys((*opening, *survey.warnings, *engine.warnings, *notes))))


def _measure_all(survey: Survey, ruler: Ruler, intensity: Intensity | None, writer: Writer, spill: Spill) -> int:
    """Returns the memory that the writer will take."""
    need, tracer = 0, writer.tracer

    def visitor(planes: Sequence[Plane], core: Region) -> Call[list[tuple[int, Measured]]]:
        return Call(_measure, (ruler, intensity.under(survey.engine, planes, core) if intensity else None, tracer))

    spill.folder.make()
    for shares in survey.visit("measuring", visitor):
        for batch, share in shares:
            spill.add(batch, share)
            if writer.tally:
                need = max(need, writer.tally(batch, share.parts))
    return need


def _check_room(need: int, survey: Survey) -> None:
    resources, image = survey.engine.workers.resources, survey.mask.image
    total = need + footprint(replace(survey.engine.plan, threads=0), image, Demand(), resources.processes)
    if need > BATCH_BYTES and total > resources.memory:
        raise UsageError(
            f"the outlines of {image.name} have so many corners that writing them needs about {size_text(total)} of "
            f"memory, and it has {size_text(resources.memory)}; raise --memory, or make the mask with --min-size and "
            "--fill-holes, or at a coarser level"
        )


def _measure(ruler: Ruler, patch: Patch | None, tracer: Tracer | None, found: Found) -> list[tuple[int, Measured]]:
    facts = ruler.facts(found)
    if patch:
        more = patch.facts(found.components, found.block)
        facts = Facts(facts.sums | more.sums, facts.minima | more.minima, facts.maxima | more.maxima)
    return list(Measured(found.ids, facts, tracer(found) if tracer else NO_PARTS).batches())


def _check_free(output: Local, table: Table, overwrite: bool) -> None:
    if not output.exists():
        return
    if not output.is_file() or (output.size() and not output.read(0, 256).startswith(table.starts)):
        raise UsageError(
            f"{output} already exists and is not a table of objects, so not even --overwrite replaces it; "
            "choose another name"
        )
    if not overwrite:
        raise UsageError(f"{output} already exists; choose another name or pass --overwrite")


@contextmanager
def _staged(output: Local) -> Iterator[Local]:
    """An empty, locked folder beside the output, which is gone afterwards."""
    folder = folder_of(output)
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
