"""The region of interest, from a vector file or a raster, and the box of pixels that holds it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, Region
from tiledthresh.errors import InputError, UsageError
from tiledthresh.grid import Georeference, Grid
from tiledthresh.options import Reading, is_path
from tiledthresh.prepare.align.grids import grid_text, same_ground
from tiledthresh.prepare.bands.levels import downsample
from tiledthresh.prepare.channels.planes import PlaneRanges, Planes
from tiledthresh.prepare.regions.masks import Labels, classes, labels_of, mask_dataset
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.placed import AxisTransform, Cropped, Placed
from tiledthresh.read.vectors import is_vector, vector_files
from tiledthresh.storage import Location, locate

_SCAN = 1024  # the side of the squares in which a region is searched


class Roi(NamedTuple):
    labels: Labels
    crop: Region | None  # the part of the level that `labels` covers, with --crop


def open_roi(reading: Reading, main: Dataset, grid: Grid) -> Roi | None:
    if reading.roi is None:
        if reading.crop:
            raise UsageError("--crop needs a region to crop to; pass --roi")
        return None
    if is_path(reading.roi) and is_vector(location := locate(reading.roi)):
        labels, box = _of_polygons(location, main, grid, reading.level)
        strict = reading.crop or not reading.level  # a small region may fall between the centres of a coarse level
        box = _occupied(labels.planes, box, reading.crop) if strict else box
    else:
        labels, box = _of_raster(mask_dataset(reading.roi), main.name, grid, reading.crop)
    if min(box.shape) <= 0:
        raise InputError(
            f"the ROI {labels.dataset.name} misses the image: it holds the centre of no pixel of {main.name}, which "
            f"is {grid_text(grid)}"
        )
    if not reading.crop:
        return Roi(labels, None)
    return Roi(replace(labels, planes=replace(labels.planes, raster=Cropped(labels.planes.raster, box))), box)


def _of_polygons(location: Location, main: Dataset, grid: Grid, level: int) -> tuple[Labels, Region]:
    from tiledthresh.prepare.align.polygons import Frame
    from tiledthresh.prepare.align.rasterize import RasterizedPolygons

    place = grid.georeference or Georeference()
    frame = Frame(main.name, grid.whole.shape, downsample(main, level), place.crs, place.transform, place.gcps)
    if not location.exists():
        raise InputError(f"cannot open {location}: no such file")
    raster = RasterizedPolygons(location, frame)
    notes, files = raster.outlines.warnings, vector_files(location)
    dataset = Dataset(str(location), "vector", raster, Grid(raster.shape, "yx"), warnings=notes, files=files)
    return labels_of(dataset, grid, main.name, "the ROI"), raster.bounds


def _of_raster(dataset: Dataset, name: str, grid: Grid, crop: bool) -> tuple[Labels, Region]:
    """It is searched in its own pixels, which may be far fewer than the image's."""
    lines, own = _lines(grid, dataset.grid), dataset.grid.whole
    if lines is None:
        labels = labels_of(dataset, grid, name, "the ROI")
        if not crop:
            return labels, grid.whole
        down, across = (AxisTransform(0, mine / other) for mine, other in zip(own.shape, grid.whole.shape, strict=True))
    else:
        down, across = lines
        raster = Placed(dataset.raster, grid.whole.shape, down, across)
        laid = replace(grid, shape=raster.shape)
        labels = labels_of(replace(dataset, raster=raster, grid=laid), grid, name, "the ROI")
    rows, columns = down.under(0, grid.shape[3]), across.under(0, grid.shape[4])
    under = Region(int(rows.min()), int(rows.max()) + 1, int(columns.min()), int(columns.max()) + 1).clipped(own)
    bands, channels = classes(dataset)
    y0, y1, x0, x1 = _occupied(Planes(bands.raster, channels), under, crop)
    return labels, Region(*_span((rows >= y0) & (rows < y1)), *_span((columns >= x0) & (columns < x1)))


def _lines(image: Grid, mask: Grid) -> tuple[AxisTransform, AxisTransform] | None:
    """How a mask lies on the image, if its coordinates say that it has another extent."""
    ours, theirs = image.georeference, mask.georeference
    if not (ours and theirs and ours.transform and theirs.transform):
        return _lines_by_offset(image, mask)
    unplaced = (replace(grid, georeference=Georeference(place.crs)) for grid, place in ((image, ours), (mask, theirs)))
    if same_ground(image, mask, 0.01) or not same_ground(next(unplaced), next(unplaced), 0):
        return None
    to_map, from_mask = (np.reshape([*each, 0, 0, 1], (3, 3)) for each in (ours.transform, theirs.transform))
    (a, b, c), (d, e, f), _ = np.linalg.solve(from_mask, to_map).tolist()
    is_turned = abs(b) * image.shape[3] + abs(d) * image.shape[4] > 0.01
    return None if is_turned else (AxisTransform(f, e), AxisTransform(c, a))


def _lines_by_offset(image: Grid, mask: Grid) -> tuple[AxisTransform, AxisTransform] | None:
    """For OME-Zarr with a translation, such as a mask that was made with --crop."""
    if not mask.offset.keys() & {"y", "x"} or any(image.step(axis)[1] != mask.step(axis)[1] for axis in "yx"):
        return None
    down, across = (
        AxisTransform((image.offset.get(axis, 0) - mask.offset.get(axis, 0)) / step, image.step(axis)[0] / step)
        for axis, step in ((axis, mask.step(axis)[0]) for axis in "yx")
    )
    spanned = (down.step * image.shape[3], across.step * image.shape[4])
    return None if np.allclose(spanned, mask.whole.shape, rtol=0, atol=1.5) else (down, across)


def _span(flags: Array) -> tuple[int, int]:
    found = np.flatnonzero(flags)
    return (int(found[0]), int(found[-1]) + 1) if found.size else (0, 0)


def _occupied(planes: Planes, within: Region, tight: bool) -> Region:
    """The box of the pixels above 0, or unless `tight` of only some of them; empty if there are none."""
    found: Region | None = None
    tiles = within.tiles(_SCAN, within.x1 if planes.storage.sequential else _SCAN) if min(within.shape) > 0 else []
    if not planes.storage.sequential:  # the outermost first, which may leave nothing to learn from the rest
        tiles.sort(key=lambda tile: min(abs(own - outer) for own, outer in zip(tile, within, strict=True)))
    for tile in tiles:
        if found and tile.clipped(found) == tile:
            continue
        if (inside := _above_zero(planes, tile)).any():
            (y0, y1), (x0, x1) = _span(inside.max(1)), _span(inside.max(0))
            own = Region(tile.y0 + y0, tile.y0 + y1, tile.x0 + x0, tile.x0 + x1)
            found = _around(found or own, own)
            if not tight:
                break
    return found or Region(0, 0, 0, 0)


def _around(a: Region, b: Region) -> Region:
    return Region(min(a.y0, b.y0), max(a.y1, b.y1), min(a.x0, b.x0), max(a.x1, b.x1))


def _above_zero(planes: Planes, region: Region) -> Array:
    """In any plane."""
    from dask.local import get_sync

    times, _, depths, _, _ = planes.raster.shape
    inside = np.zeros(region.shape, bool)
    for plane in PlaneRanges(range(times), range(len(planes.channels)), range(depths)).planes():
        given = {key: get_sync(dict(graph), key) for key, graph in planes.dependencies([plane], region).items()}
        values, valid = planes.read([plane], region, given)
        inside |= values[0] > 0 if valid is None else (values[0] > 0) & valid[0]
    return inside
