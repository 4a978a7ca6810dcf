"""Choosing an image in a TIFF, and describing it."""

import math
from collections.abc import Callable
from dataclasses import replace

from tifffile import TiffFile, TiffPage, TiffPageSeries

from tiledthresh.errors import InputError, UsageError
from tiledthresh.grid import Grid
from tiledthresh.options import Reading
from tiledthresh.read.arrays.axis_names import infer_axes
from tiledthresh.read.axes import AxisMap
from tiledthresh.read.dataset import Dataset, check_dtype, check_index
from tiledthresh.read.rasters.decoded import Masked
from tiledthresh.read.rasters.raster import Raster
from tiledthresh.read.rasters.resampled import Resampled
from tiledthresh.read.tiff.describe import metadata
from tiledthresh.read.tiff.describe.ancillary import real_images
from tiledthresh.read.tiff.describe.colour import needs_gdal, with_colour
from tiledthresh.read.tiff.describe.ome import find_set
from tiledthresh.read.tiff.layout import Layout, layout_loader, open_tiff_file, series_of
from tiledthresh.read.tiff.ome_sets import open_set
from tiledthresh.read.tiff.paged_array import PagedArray
from tiledthresh.read.tiff.pixels import TiffRaster
from tiledthresh.storage import Local, Location

# GeoTIFF's scale, tie points, transformation and keys; GDAL's metadata and no-data; and RPCs.
_GEO_TAGS = (33550, 33922, 34264, 34735, 42112, 42113, 50844)


def open_tiff(location: Location, reading: Reading) -> Dataset:
    """Open the series and level that `reading` chooses. By default that is the largest image, at full resolution."""
    stamp = location.stamp()
    with open_tiff_file(location) as file:
        if ome := find_set(location, file):
            return open_set(ome, reading)
        every = series_of(file)
        if not every:
            raise InputError(f"{location} is a TIFF without an image")
        main = _main_image(file, every)
        index = main if reading.series is None else check_index(location, "series", reading.series, len(every))
        series = every[index]
        page = series.levels[check_index(location, "level", reading.level, len(series.levels))].keyframe
        check_dtype(location, page.dtype)
        if needs_gdal(page):
            if index != 0:
                raise InputError(f"{location}: series {index} cannot be read in its colour model or compression")
            return _through_gdal(location, reading, sum(len(every[each]) for each in real_images(every, main)))
        load = layout_loader(location, stamp, index, reading.level)
        layout = load()
        raster, axes, notes = _raster(location, series.levels[reading.level], load, reading.axes)
        t, c, z, *_ = raster.shape
        size = metadata.pixel_size(file, index)
        full = Grid(
            (t, c, z, *(_sides(series) if reading.level else raster.shape[3:])),
            axes.axes,
            size.sizes,
        )
        dataset = Dataset(
            str(location),
            metadata.flavour(file),
            raster,
            replace(full, orientation=int(series.keyframe.tags.valueof("Orientation", 1))),
            names=metadata.channel_names(file, index, c),
            levels=(full.whole.shape, *(_sides(level) for level in series.levels[1:])),
            series=tuple(map(metadata.series_title, every)),
            chosen=index,
            candidates=real_images(every, main),
            size_warnings=size.warnings,
            masks=("absent tiles",) if raster.storage.may_be_invalid else (),
            warnings=notes + (_lost_positions_warning(file, every) if reading.series is None else ()),
            files=tuple(dict.fromkeys([location, *(each.location for each in layout.pages if each)])),
        )
        dataset = with_colour(dataset, file, page)
        if index == main:
            dataset = _with_mask(_with_geography(dataset, location, series.keyframe), location, stamp, file)
    return replace(dataset, grid=dataset.grid.resized(*raster.shape[3:]))


def _main_image(file: TiffFile, every: list[TiffPageSeries]) -> int:
    """Return the index of the largest image or, of Micro-Manager's positions, the first that this file holds."""
    images = [index for index, each in enumerate(every) if not each.keyframe.is_mask]
    if every[0].kind == "mmstack":
        images = [index for index in images if any(page is not None and page.parent is file for page in every[index])]
    return max(images or [0], key=lambda index: math.prod(_sides(every[index])))


def _through_gdal(location: Location, reading: Reading, pages: int) -> Dataset:
    """Open a TIFF that tifffile cannot decode. GDAL reads only its first page."""
    from tiledthresh.read.gdal.images import open_gdal

    first = open_gdal(location, reading)
    if pages > 1:
        return first.with_warnings(
            f"only the first of its {pages} pages can be read in this colour model or compression"
        )
    return first


def _raster(
    location: Location, series: TiffPageSeries, load: Callable[[], Layout], override: str | None
) -> tuple[Raster, AxisMap, tuple[str, ...]]:
    """Return the series' raster, its axes and any warnings.

    The pages are taken as the planes, unless the file or the user names other axes as y and x.
    """
    plain = series.shape[-2:] == series.keyframe.shape
    if override is None and (not plain or series.axes.endswith("YX") or not {"Y", "X"} <= set(series.axes)):
        odd = plain and series.axes == "QYX" and series.shape[2] <= 32 < min(series.shape[:2])
        note = f"its pages are only {series.shape[-1]} pixels wide; if those are bands, pass --axes yxc"
        return TiffRaster(str(location), load), load().axes, (note,) if odd else ()
    if not plain:
        raise UsageError(
            f"--axes does not apply to {location}, whose pages hold several samples; --channel all takes each"
        )
    axes = infer_axes(location, series.shape, series.dtype, series.axes, override).axes
    return PagedArray(str(location), axes, load), axes, ()


def _sides(series: TiffPageSeries) -> tuple[int, int]:
    return int(series.keyframe.imagelength), int(series.keyframe.imagewidth)


def _lost_positions_warning(file: TiffFile, every: list[TiffPageSeries]) -> tuple[str, ...]:
    """Return a warning if Micro-Manager recorded more stage positions than were found."""
    if every[0].kind == "mmstack" and int(file.micromanager_metadata["Summary"].get("Positions", 1)) > len(every):
        return ("the files of the acquisition's other positions were not found",)
    return ()


def _with_geography(dataset: Dataset, location: Location, page: TiffPage) -> Dataset:
    """Add the georeference, no-data values and band names, if the file has geographic tags or sidecars."""
    # They come from GDAL, which knows their many spellings.
    stem, _, suffix = location.name.rpartition(".")
    names = [
        f"{location.name}.aux.xml",
        *(f"{stem}.{end}" for end in ("tfw", "TFW", f"{suffix}w", "wld", "tab")),
    ]
    sidecars = [each for name in names if isinstance(location, Local) and (each := location.parent / name).is_file()]
    if not sidecars and not any(tag in page.tags for tag in _GEO_TAGS):
        return dataset
    from tiledthresh.read.gdal.geography import with_geography

    dataset = with_geography(replace(dataset, files=(*dataset.files, *sidecars)), location)
    return replace(dataset, format="GeoTIFF") if dataset.grid.georeference else dataset


def _with_mask(dataset: Dataset, location: Location, stamp: str, file: TiffFile) -> Dataset:
    """Apply a mask page, or a .msk sidecar, of this level's size."""
    sidecar = location.parent / f"{location.name}.msk"
    mask = _find_mask(file, location, stamp, image=dataset.raster, marked=True)
    source, files = "mask page", dataset.files
    if mask is None and (isinstance(location, Local) or dataset.grid.georeference) and sidecar.is_file():
        with open_tiff_file(sidecar) as other:
            mask = _find_mask(other, sidecar, sidecar.stamp(), image=dataset.raster, marked=False)
        source, files = ".msk sidecar", (*files, sidecar)
    if mask is None:
        return dataset
    return replace(dataset, raster=Masked(dataset.raster, mask), masks=(*dataset.masks, source), files=files)


def _find_mask(file: TiffFile, location: Location, stamp: str, image: Raster, marked: bool) -> Raster | None:
    """Return the file's mask of the image's size or, failing that, the full-size one sampled down to it.

    With `marked`, only pages that are tagged as masks count.
    """
    found = [
        (_sides(level) != image.shape[3:], index, depth)
        for index, series in enumerate(file.series)
        for depth, level in enumerate(series.levels)
        if level.keyframe.is_mask or not marked
    ]
    if not found:
        return None
    differs, index, depth = min(found)
    mask = TiffRaster(str(location), layout_loader(location, stamp, index, depth))
    return Resampled(mask, image.shape[3:]) if differs else mask
