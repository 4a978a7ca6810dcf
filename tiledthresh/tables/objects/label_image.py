"""The ids as a label image."""

from dataclasses import replace

import numpy as np

from tiledthresh.errors import InputError, UsageError
from tiledthresh.graph.tasks import Call
from tiledthresh.options import Settings
from tiledthresh.pipeline.passes import reading_engine
from tiledthresh.pipeline.run import shrink
from tiledthresh.result import Objects
from tiledthresh.tables.mask import Mask, Provenance
from tiledthresh.tables.objects.passes import Survey, demand_of
from tiledthresh.tables.table_writer import Found
from tiledthresh.version import __version__
from tiledthresh.write import pyramid
from tiledthresh.write.destination import check_apart, destination_of
from tiledthresh.write.pyramid import Pyramid
from tiledthresh.write.staging import Staging

SUFFIXES = (".zarr", ".tif", ".tiff")
FORMAT = 1
IDS_WORK = 6  # bytes for each pixel: its id, on all the levels
MOST = 2**32 - 1


def write_label_image(mask: Mask, target: object, settings: Settings, through_z: bool) -> Objects:
    (output, kind), image = destination_of(target), mask.image
    check_apart(output, image.files)
    staging = Staging(output, {"options": {}, "sources": {}}, settings.writing)
    zarr_format = settings.writing.zarr_format if kind.is_store else 2
    levels = Pyramid(staging.store, image.grid, np.dtype(np.uint32), None, zarr_format, kind.deflate, pyramid.CHUNK)
    notes = kind.writer.check(levels, output)
    staging.check()
    demand = demand_of(mask, through_z, settings.execution, IDS_WORK)
    demand = replace(demand, align=levels.align, finishing=kind.writer.memory(levels))
    with staging, reading_engine([image], demand, settings.execution) as engine:
        staging.begin(engine.plan.layout)
        engine.workers.check([staging.folder / "run.json"])
        survey = Survey.of(engine, mask, through_z, demand)
        if (count := survey.numbering.objects) > MOST:
            raise UsageError(f"{image.name} has {count:,} objects, more than a label image can hold; write a .csv")
        last = levels.reach(0, engine.plan.layout.block)
        for _ in survey.visit("writing", lambda planes, core: Call(_store, (levels, last))):
            pass
        shrink(engine, image, levels, staging, last)
        staged = staging.store if kind.is_store else staging.folder / "file"
        kind.writer.finish(levels, staged, None, _provenance(mask, count, settings.processing.connect))
        staging.commit(staged)
    return Objects(count, (*image.warnings, *notes, *survey.warnings, *engine.warnings))


def _store(levels: Pyramid, last: int, found: Found) -> None:
    core = found.block.core
    for plane, ids in zip(found.block.planes, found.painted(found.ids.astype(np.uint32)), strict=True):
        levels.write(plane, core.y0, core.x0, ids, 0, range(last + 1))


def _provenance(mask: Mask, count: int, connect: str) -> Provenance:
    """It lies on the mask's source as the mask does."""
    about = {"format": FORMAT, "version": __version__, "objects": count, "channels": list(mask.image.channels)}
    options = {"values": "ids", "connect": connect}
    try:
        return about | {"source": mask.image.name, "options": options, "level_0": mask.level_0()._asdict()}
    except InputError:  # the ids do not need the scale; whatever does will look for the source again
        earlier = mask.provenance or {}
        return about | {"source": earlier["source"], "options": earlier["options"] | options}
