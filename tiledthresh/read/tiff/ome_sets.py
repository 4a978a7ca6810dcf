"""Opening an OME-TIFF that is spread over several files, from any of them or from its companion file."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import partial

from tifffile import TiffPage

from tiledthresh.errors import InputError, UsageError
from tiledthresh.grid import Grid
from tiledthresh.options import Reading
from tiledthresh.read.dataset import Dataset, check_dtype, check_index, check_size
from tiledthresh.read.file_sets import joint_stamp, map_files
from tiledthresh.read.other_images import is_ancillary
from tiledthresh.read.rasters.handles import Handles
from tiledthresh.read.tiff.describe import metadata
from tiledthresh.read.tiff.describe.colour import needs_gdal, with_colour
from tiledthresh.read.tiff.describe.ome import OmeSet, PlaneRun, read_set, require_member
from tiledthresh.read.tiff.layout import Layout, Page, check_extents, empty_layout, open_tiff_file, page_of
from tiledthresh.read.tiff.pixels import TiffRaster
from tiledthresh.storage import Location


def open_companion(location: Location, reading: Reading) -> Dataset:
    """Open the set that a companion file, of OME-XML alone, describes."""
    return open_set(read_set(location, location), reading)


def open_set(ome: OmeSet, reading: Reading) -> Dataset:
    """Open the series and level of a set that `reading` chooses."""
    if reading.axes is not None:
        raise UsageError(f"--axes does not apply to {ome.named}, an OME-TIFF set that names its own axes")
    count = len(ome.images)
    series = ome.default_series() if reading.series is None else check_index(ome.named, "series", reading.series, count)
    map_files(partial(require_member, named=ome.named), ome.files(series))
    files = tuple(dict.fromkeys([ome.named, ome.home, *ome.files(series)]))
    first, pixels = next(ome.runs(series)), ome.pixels(series)
    with open_tiff_file(first.file) as file:
        page = file.pages.get(first.page).aspage()
        levels = tuple((int(each.imagelength), int(each.imagewidth)) for each in (page, *(page.pages or ())))
        if levels[0] != ome.sides(series):
            raise InputError(f"{first.file} is not of the size that {ome.home} states; is it from another set?")
        level = check_index(ome.named, "level", reading.level, len(levels))
        load = Handles(_parse_layout, (ome.home, series, level), joint_stamp(files)).shared
        raster = TiffRaster(str(ome.named), load)
        size = metadata.ome_pixel_size(pixels)
        full = Grid((*raster.shape[:3], *levels[0]), load().axes.axes, size.sizes)
        dataset = Dataset(
            str(ome.named),
            "OME-TIFF",
            raster,
            replace(full, orientation=int(page.tags.valueof("Orientation", 1))).resized(*raster.shape[3:]),
            names=metadata.ome_channel_names(pixels, raster.shape[1]),
            levels=levels,
            series=tuple(_title(ome, each) for each in range(count)),
            chosen=series,
            candidates=tuple(each for each in range(count) if not is_ancillary(ome.images[each].get("Name"))),
            size_warnings=size.warnings,
            masks=("absent tiles",) if raster.storage.may_be_invalid else (),
            files=files,
        )
        return with_colour(dataset, file, page, microscope=True)


def _title(ome: OmeSet, series: int) -> str:
    shape = (*(count for count in ome.counts(series).values() if count > 1), *ome.sides(series))
    return f"{ome.images[series].get('Name') or 'image'}: {' x '.join(map(str, shape))}"


def _parse_layout(home: Location, series: int, level: int) -> Layout:
    """Collect the pages of one series and level from all the files of the set that `home` describes."""
    ome = read_set(home, home)
    counts = {axis: count for axis, count in ome.counts(series).items() if count > 1}
    check_size(home, (*counts.values(), *ome.sides(series)))
    runs: dict[Location, list[PlaneRun]] = defaultdict(list)
    for run in ome.runs(series):
        runs[run.file].append(run)
    first = next(ome.runs(series))
    with open_tiff_file(first.file) as file:
        key = _at_level(file.pages.get(first.page).aspage(), level, first.file)
        check_dtype(first.file, key.dtype)
        if needs_gdal(key):
            raise InputError(f"{first.file}: a set cannot be read in this colour model or compression; convert it")
        layout = empty_layout(home, key, (*counts.values(), *key.shape), "".join(counts) + key.axes)
    found: dict[int, Page | None] = {}
    for planes in map_files(lambda member: _planes(member, runs[member], level, key), list(runs)):
        found |= planes
    pages = [found.get(plane) for plane in range(math.prod(counts.values()))]
    check_extents(pages, layout)
    return replace(layout, pages=pages)


def _planes(member: Location, runs: list[PlaneRun], level: int, key: TiffPage) -> dict[int, Page | None]:
    """Return the pages that one file contributes, by plane number. Each must be stored like the page `key`."""
    planes = {}
    with open_tiff_file(member) as file:
        held = len(file.pages)
        for run in runs:
            for step in range(run.length or held - run.page):
                if run.page + step >= held:
                    raise InputError(f"{member} is cut short or from another set: it has no page {run.page + step}")
                page = _at_level(file.pages.get(run.page + step).aspage(), level, member)
                if page.hash != key.hash:
                    raise InputError(
                        f"{member} differs from {key.parent.filename} in size, type, tiling or compression; "
                        "the files of a set must be stored alike"
                    )
                planes[run.plane + step] = page_of(member, file, page)
    return planes


def _at_level(page: TiffPage, level: int, member: Location) -> TiffPage:
    """Return a page's reduced copy at this level, or the page itself at level 0."""
    if not level:
        return page
    check_index(member, "level", level, 1 + len(page.subifds or ()))
    return page.pages[level - 1].aspage()
