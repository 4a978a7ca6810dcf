"""The entry point of `objects`: checks the arguments, and writes the output that the file's name asks for."""

import math
import os
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

from tiledthresh.errors import UsageError
from tiledthresh.options import Settings, is_path
from tiledthresh.prepare.pixel_size import area_unit
from tiledthresh.result import Objects
from tiledthresh.storage import Local, locate
from tiledthresh.tables.mask import Mask, open_mask
from tiledthresh.tables.objects.intensity import open_intensity
from tiledthresh.tables.objects.label_image import SUFFIXES, write_label_image
from tiledthresh.tables.objects.write_table import write_table
from tiledthresh.tables.objects.writers import TABLE_FORMATS
from tiledthresh.tables.table_writer import TableRequest
from tiledthresh.units import in_micrometres


class TableOptions(NamedTuple):
    """The arguments that only tables and outlines take."""

    intensity: object = None
    intensity_channel: str | int | None = None
    simplify: float = 0


def write_objects(source: object, target: object, table_options: TableOptions, settings: Settings) -> Objects:
    """Write the objects of the mask `source` to `target`, as a table, outlines or a label image."""
    if not is_path(target):
        raise UsageError(f"the output must be a path or URL, not a {type(target).__name__}")
    location = locate(target)
    table = next((each for each in TABLE_FORMATS if location.name.lower().endswith(each.suffix)), None)
    if table is None and not location.name.lower().endswith(SUFFIXES):
        suffixes = ", ".join(each.suffix for each in TABLE_FORMATS)
        raise UsageError(f"{location}: the output's name must end in {suffixes}, .zarr or .tif")
    _check(table_options, is_table=table is not None)
    mask = open_mask(source, settings.reading)
    settings = _connecting_as_recorded(settings, mask)
    through_z = settings.processing.through_z and "z" in mask.image.grid.axes
    if settings.processing.through_z and mask.image.grid.shape[2] == 1:
        note = f"{mask.image.name} has one plane along z, so --connect zyx joins nothing; see --axes"
        mask = replace(mask, image=replace(mask.image, warnings=(*mask.image.warnings, note)))
    if through_z and area_unit(mask.image.grid) and not in_micrometres(*mask.image.grid.step("z")):
        note = f"{mask.image.name} gives no step along z, so the objects have no volume; pass --pixel-size Z,Y,X"
        mask = replace(mask, image=replace(mask.image, warnings=(*mask.image.warnings, note)))
    if table is None:
        return write_label_image(mask, target, settings, through_z)
    if not isinstance(location, Local):
        raise UsageError(f"{location}: the only remote output is a .zarr store in a bucket")
    intensity = (
        None
        if table_options.intensity is None
        else open_intensity(table_options.intensity, table_options.intensity_channel, mask)
    )
    request = TableRequest(mask, name=location.name, through_z=through_z, simplify=table_options.simplify)
    return write_table(
        request, intensity, output=Local(os.path.realpath(location.path)), table=table, settings=settings
    )


def _connecting_as_recorded(settings: Settings, mask: Mask) -> Settings:
    """Unless `--connect` is given, find the objects as the run that made the mask did."""
    recorded = (mask.provenance or {}).get("options", {}).get("connect")
    if "connect" in settings.explicit or not recorded or mask.image.grid.shape[2] == 1:
        return settings
    return replace(settings, processing=replace(settings.processing, connect=recorded))


def _check(table_options: TableOptions, is_table: bool) -> None:
    simplify: object = table_options.simplify
    if not (isinstance(simplify, Real) and 0 <= float(simplify) < math.inf):
        raise UsageError(f"--simplify must be a number of pixels, 0 or more; not {simplify}")
    if table_options.intensity is None and table_options.intensity_channel is not None:
        raise UsageError("--intensity-channel needs --intensity")
    if not is_table and (table_options.intensity is not None or table_options.simplify):
        raise UsageError("a label image holds only ids; --intensity and --simplify are for tables and outlines")
