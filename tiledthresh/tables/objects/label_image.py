"""The ids as a label image."""

import numpy as np

from tiledthresh.errors import InputError, UsageError
from tiledthresh.graph.tasks import Call
from tiledthresh.options import Settings
from tiledthresh.pipeline.engines import reading_engine, with_output
from tiledthresh.pipeline.storing import store_upper_levels
from tiledthresh.result import Objects
from tiledthresh.tables.mask import Mask, Provenance
from tiledthresh.tables.objects.passes import NumberedMask, memory_demand
from tiledthresh.tables.table_writer import NumberedBlock
from tiledthresh.version import __version__
from tiledthresh.write.output import Content
from tiledthresh.write.pyramid import Pyramid
from tiledthresh.write.table import open_output

SUFFIXES = (".zarr", ".tif", ".tiff")
FORMAT = 1
IDS_WORK = 6  # bytes for each pixel: its id, on all the levels
MOST = 2**32 - 1


def write_label_image(mask: Mask, target: object, settings: Settings, through_z: bool) -> Objects:
    image = mask.image
    content = Content(image, dtype=np.dtype(np.uint32), nodata=None, values="ids")
    output = open_output(target, content, settings.writing, identity={"options": {}, "sources": {}})
    demand = with_output(memory_demand(mask, through_z, settings.execution, IDS_WORK), output)
    with output.staging, reading_engine([image], demand, settings.execution) as engine:
        output.staging.begin(engine.plan.layout)
        engine.workers.check([output.staging.record_file])
        numbered = NumberedMask.of(engine, mask, through_z, demand)
        if (count := numbered.numbering.objects) > MOST:
            raise UsageError(f"{image.name} has {count:,} objects, more than a label image can hold; write a .csv")
        last = output.pyramid.last_level_within(0, engine.plan.layout.block)
        for _ in numbered.visit("writing", lambda planes, core: Call(_store, (output.pyramid, last))):
            pass
        store_upper_levels(engine, image, output)
        output.finish(_provenance(mask, count, settings.processing.connect))
    return Objects(count, (*image.warnings, *output.warnings, *numbered.warnings, *engine.warnings))


def _store(levels: Pyramid, last: int, found: NumberedBlock) -> None:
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
