"""The entry point of `objects`: checks the arguments, and writes the output that the file's name asks for.

It lies outside `objects/` because it opens the regions of `--by`, and those may themselves be the objects of a mask.
"""

import math
import os
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from numbers import Integral, Real
from typing import NamedTuple

from tiledthresh.errors import UsageError
from tiledthresh.options import Settings, is_path
from tiledthresh.prepare.pixel_size import area_unit
from tiledthresh.result import Objects
from tiledthresh.storage import Local, locate
from tiledthresh.tables.mask import Mask, open_mask
from tiledthresh.tables.objects.intensity import open_intensity
from tiledthresh.tables.objects.label_image import SUFFIXES, write_label_image
from tiledthresh.tables.objects.write_table import table_in_memory, write_table
from tiledthresh.tables.objects.writers import TABLE_FORMATS, TableFormat
from tiledthresh.tables.opening_regions import open_regions
from tiledthresh.tables.table_writer import TableRequest
from tiledthresh.units import in_micrometres


class TableOptions(NamedTuple):
    """The arguments that only tables and outlines take."""

    intensity: object = None
    intensity_channel: object = None
    simplify: float = 0
    shape: bool = False
    by: object = None
    labels: bool = False


def find_objects(source: object, target: object, options: TableOptions, settings: Settings) -> Objects:
    """Write the objects of the mask `source` as a table, outlines or a label image; or with no `target` return them."""
    table = None if target is None else _table_format(target)
    is_label_image = target is not None and table is None
    _check(options, is_label_image)
    channels = _listed(options.intensity_channel)
    if channels and options.intensity is None:
        raise UsageError("--intensity-channel needs --intensity")

    mask = open_mask(source, settings.reading)
    settings = _connecting_as_recorded(settings, mask)
    through_z = settings.processing.through_z and "z" in mask.image.grid.axes
    notes = (*mask.image.warnings, *_doubts_about_z(mask, settings, through_z, options.labels))
    mask = replace(mask, image=replace(mask.image, warnings=notes))
    if is_label_image:
        return write_label_image(mask, target, settings, through_z)

    location = locate(target) if is_path(target) else None
    if location is not None and not isinstance(location, Local):
        raise UsageError(f"{location}: the only remote output is a .zarr store in a bucket")
    intensity = [] if options.intensity is None else open_intensity(options.intensity, channels, mask)
    request = TableRequest(
        mask,
        name=location.name if location else "",
        through_z=through_z,
        simplify=options.simplify,
        shape=bool(options.shape),
        labels=bool(options.labels),
    )
    with nullcontext() if options.by is None else open_regions(options.by, mask, settings) as regions:
        if location is None or table is None:
            return table_in_memory(request, intensity, regions, settings)
        output = Local(os.path.realpath(location.path))
        return write_table(request, intensity, output=output, table=table, settings=settings, regions=regions)


def _table_format(target: object) -> TableFormat | None:
    """Return the format that the output's name asks for, or None for a label image."""
    if not is_path(target):
        raise UsageError(f"the output must be a path or URL, not a {type(target).__name__}")
    location = locate(target)
    table = next((each for each in TABLE_FORMATS if location.name.lower().endswith(each.suffix)), None)
    if table is None and not location.name.lower().endswith(SUFFIXES):
        suffixes = ", ".join(each.suffix for each in TABLE_FORMATS)
        raise UsageError(f"{location}: the output's name must end in {suffixes}, .zarr or .tif")
    return table


def _listed(channels: object) -> list[str | int]:
    """Return `--intensity-channel` as a list of names and numbers."""
    if channels is None:
        return []
    listed: list[str | int] = []
    for each in channels if isinstance(channels, Iterable) and not isinstance(channels, str) else [channels]:
        if not isinstance(each, str | Integral):
            raise UsageError(f"--intensity-channel takes names and numbers of channels, not {each!r}")
        listed.append(each if isinstance(each, str) else int(each))
    return listed


def _doubts_about_z(mask: Mask, settings: Settings, through_z: bool, labels: bool) -> Iterator[str]:
    name, grid = mask.image.name, mask.image.grid
    if settings.processing.through_z and grid.shape[2] == 1:
        yield f"{name} has one plane along z, so --connect zyx joins nothing; see --axes"
    if through_z and area_unit(grid) and not in_micrometres(*grid.step("z")):
        yield f"{name} gives no step along z, so the objects have no volume; pass --pixel-size Z,Y,X"
    if labels and grid.shape[2] > 1 and not (through_z or mask.provenance or "connect" in settings.explicit):
        yield f"each id has a row for each plane of {name}; pass --connect zyx if its ids hold through z, or else yx"


def _connecting_as_recorded(settings: Settings, mask: Mask) -> Settings:
    """Unless `--connect` is given, find the objects as the run that made the mask did."""
    recorded = (mask.provenance or {}).get("options", {}).get("connect")
    if "connect" in settings.explicit or not recorded or mask.image.grid.shape[2] == 1:
        return settings
    return replace(settings, processing=replace(settings.processing, connect=recorded))


def _check(options: TableOptions, is_label_image: bool) -> None:
    simplify: object = options.simplify
    if not (isinstance(simplify, Real) and 0 <= float(simplify) < math.inf):
        raise UsageError(f"--simplify must be a number of pixels, 0 or more; not {simplify}")
    is_given = {
        "--intensity": options.intensity is not None,
        "--simplify": options.simplify,
        "--shape": options.shape,
        "--by": options.by is not None,
        "--labels": options.labels,
    }
    for flag, given in is_given.items():
        if given and is_label_image:
            raise UsageError(f"a label image holds only ids; {flag} is for tables and outlines")
