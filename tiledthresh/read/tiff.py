"""TIFF and its relatives: BigTIFF, SVS, NDPI, QPTIFF, OME-TIFF, ImageJ and GeoTIFF."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import tifffile

from tiledthresh.block import nominal_limits
from tiledthresh.errors import InputError, UsageError
from tiledthresh.grid import Grid
from tiledthresh.location import Local, Location
from tiledthresh.options import Reading
from tiledthresh.read import tiff_metadata
from tiledthresh.read.arrays import labelled
from tiledthresh.read.axes import AxisMap, letter
from tiledthresh.read.colour import Cmyk, Inverted, Masked, Model, Palette
from tiledthresh.read.raster import Dataset, Raster, check_dtype, check_size, pick
from tiledthresh.read.resampled import Resampled
from tiledthresh.read.tiff_array import PagedArray
from tiledthresh.read.tiff_log import listening
from tiledthresh.read.tiff_pixels import Layout, Page, TiffRaster

MINISWHITE, RGB, PALETTE, MASK, SEPARATED, YCBCR = 0, 2, 3, 4, 5, 6
_GEO_TAGS = (33550, 33922, 34264, 34735, 42112, 42113, 50844)


def open_tiff(location: Location, reading: Reading) -> Dataset:
    stamp = location.stamp()
    with _opened(location) as file:
        if not file.series:
            raise InputError(f"{location} is a TIFF without an image")
        images = [index for index, each in enumerate(file.series) if not each.keyframe.is_mask] or [0]
        main = max(images, key=lambda index: math.prod(_sides(file.series[index])))
        index = main if reading.series is None else pick(location, "series", reading.series, len(file.series))
        series = file.series[index]
        page = series.levels[pick(location, "level", reading.level, len(series.levels))].keyframe
        check_dtype(location, page.dtype)
        if _needs_gdal(page):
            from tiledthresh.read.gdal import open_gdal

            first = open_gdal(location, reading)
            note = f"only the first of its {len(series)} pages can be read in this colour model or compression"
            return replace(first, warnings=first.warnings + (note,) * (len(series) > 1))
        load = partial(_layout, location, stamp, index, reading.level)
        layout = load()
        raster, axes, notes = _raster(location, series.levels[reading.level], load, reading.axes)
        t, c, z, *_ = raster.shape
        full = Grid(
            (t, c, z, *(_sides(series) if reading.level else raster.shape[3:])),
            axes.axes,
            tiff_metadata.pixel_size(file, index),
        )
        dataset = Dataset(
            str(location),
            tiff_metadata.flavour(file),
            raster,
            replace(full, orientation=int(series.keyframe.tags.valueof(274, 1))),
            names=tiff_metadata.channel_names(file, index, c),
            levels=(full.whole.shape, *(_sides(level) for level in series.levels[1:])),
            series=tuple(f"{each.name or 'image'}: {' x '.join(map(str, each.shape))}" for each in file.series),
            chosen=index,
            masks=("absent tiles",) if raster.storage.gaps else (),
            warnings=notes + (_twins(file, index) if reading.series is None else ()),
            files=tuple(dict.fromkeys([location, *(each.location for each in layout.pages if each)])),
            **_colour(page, c),
        )
        dataset = _without_display_table(dataset, file)
        if index == main:
            dataset = _with_mask(_with_geography(dataset, location, series.keyframe), location, stamp, file)
    return replace(dataset, grid=dataset.grid.resized(*raster.shape[3:]))


def _raster(
    location: Location, series: Any, load: Callable[[], Layout], override: str | None
) -> tuple[Raster, AxisMap, tuple[str, ...]]:
    """The pages as planes, unless the file or the user names other axes as y and x."""
    plain = series.shape[-2:] == series.keyframe.shape
    if override is None and (not plain or series.axes.endswith("YX") or not {"Y", "X"} <= set(series.axes)):
        odd = plain and series.axes == "QYX" and series.shape[2] <= 32 < min(series.shape[:2])
        note = f"its pages are only {series.shape[-1]} pixels wide; if those are bands, pass --axes yxc"
        return TiffRaster(str(location), load), load().axes, (note,) * odd
    if not plain:
        raise UsageError(
            f"--axes does not apply to {location}, whose pages hold several samples; --channel all takes each"
        )
    axes, _ = labelled(location, series.shape, series.dtype, series.axes, override)
    return PagedArray(str(location), axes, load), axes, ()


def _sides(series: Any) -> tuple[int, int]:
    return int(series.keyframe.imagelength), int(series.keyframe.imagewidth)


def _twins(file: Any, index: int) -> tuple[str, ...]:
    twins = sum(each.shape == file.series[index].shape and not each.keyframe.is_mask for each in file.series)
    return (f"the file holds {twins} images of this size and series {index} was taken; see --series",) * (twins > 1)


def _needs_gdal(page: Any) -> bool:
    """Whether tifffile cannot give the page's colours."""
    if page.photometric == YCBCR:
        return page.compression not in tifffile.TIFF.IMAGE_COMPRESSIONS or page.shaped[0] > 1
    return page.photometric in (8, 9, 10, 32844, 32845) or page.compression not in tifffile.TIFF.DECOMPRESSORS


def _colour(page: Any, channels: int) -> dict[str, Any]:
    """The Dataset fields that say what the samples mean."""
    packed = page.dtype.kind in "ub" and isinstance(page.bitspersample, int)
    low, high = nominal_limits(page.dtype)
    white = 2**page.bitspersample - 1 if packed else low + high if page.dtype.kind == "i" else 1
    alone = channels == page.samplesperpixel  # and not one of several channels
    model: Model | None = None
    if page.photometric == MINISWHITE and 262 in page.tags:
        model = Inverted(white)
    elif page.photometric == PALETTE and alone and page.colormap is not None:
        colours = page.colormap >> 8 if page.colormap.max() > 255 else page.colormap
        model = Palette(np.vstack([colours, np.full(colours.shape[1], 255)]).astype(np.uint8))
    elif page.photometric == SEPARATED and alone and channels >= 4 and page.tags.valueof(332, 1) == 1:
        model = Cmyk(white)
    extras = enumerate(page.extrasamples, page.samplesperpixel - len(page.extrasamples))
    return {
        "model": model,
        "rgb": page.photometric in (RGB, YCBCR) and alone and channels >= 3,
        "alpha": next((band for band, kind in extras if kind in (1, 2) and alone and band > 0), None),
        "bits": page.bitspersample if packed and not isinstance(model, Palette) else None,
    }


def _without_display_table(dataset: Dataset, file: Any) -> Dataset:
    """In our masks, and in a microscope's false colours, the stored values are the data."""
    model = dataset.model
    if isinstance(model, Palette):
        ours = '<Item name="tiledthresh"' in str(file.pages.first.tags.valueof(42112))
        if ours or ((file.is_imagej or file.is_ome) and model.is_ramp and not model.is_grey):
            return replace(dataset, model=None)
    if file.is_imagej and (isinstance(model, Inverted) or (isinstance(model, Palette) and model.is_inverted)):
        note = "it has an inverting LUT and is read as displayed, so its values are the opposite of ImageJ's"
        return replace(dataset, warnings=(*dataset.warnings, note))
    return dataset


def _with_geography(dataset: Dataset, location: Location, page: Any) -> Dataset:
    """Georeference, no-data and band names come from GDAL, which knows their many spellings and sidecars."""
    stem, _, suffix = location.name.rpartition(".")
    names = [
        f"{location.name}.aux.xml",
        *(f"{stem}.{end}" for end in ("tfw", "TFW", f"{suffix}w", "wld", "tab")),
    ]
    sidecars = [each for name in names if isinstance(location, Local) and (each := location.parent / name).is_file()]
    if not sidecars and not any(tag in page.tags for tag in _GEO_TAGS):
        return dataset
    from tiledthresh.read.gdal import geography

    grid, nodata, described, notes = geography(location, dataset.grid)
    matched = len(described) == dataset.raster.shape[1]
    return replace(
        dataset,
        format="GeoTIFF" if grid.georeference else dataset.format,
        grid=grid,
        nodata=nodata if matched else nodata[:1],
        names=dataset.names or (described if matched else ()),
        warnings=dataset.warnings + notes,
        files=(*dataset.files, *sidecars),
    )


def _with_mask(dataset: Dataset, location: Location, stamp: str, file: Any) -> Dataset:
    """Apply a mask page, or a .msk sidecar, of this level's size."""
    sidecar = location.parent / f"{location.name}.msk"
    mask, source, files = _mask_in(file, location, stamp, dataset.raster, True), "mask page", dataset.files
    if mask is None and (isinstance(location, Local) or dataset.grid.georeference) and sidecar.is_file():
        with _opened(sidecar) as other:
            mask = _mask_in(other, sidecar, sidecar.stamp(), dataset.raster, False)
        source, files = ".msk sidecar", (*files, sidecar)
    if mask is None:
        return dataset
    return replace(dataset, raster=Masked(dataset.raster, mask), masks=(*dataset.masks, source), files=files)


def _mask_in(file: Any, location: Location, stamp: str, image: Raster, marked: bool) -> Raster | None:
    """The mask of the image's size or, failing that, the full-size one sampled down to it."""
    found = [
        (_sides(level) != image.shape[3:], index, depth)
        for index, series in enumerate(file.series)
        for depth, level in enumerate(series.levels)
        if level.keyframe.is_mask or not marked
    ]
    if not found:
        return None
    differs, index, depth = min(found)
    mask = TiffRaster(str(location), partial(_layout, location, stamp, index, depth))
    return Resampled(mask, image.shape[3:]) if differs else mask


@lru_cache(maxsize=32)
def _layout(location: Location, stamp: str, series: int, level: int) -> Layout:
    """Parsed once in each process. `stamp` keeps a rewritten file from meeting its old layout."""
    with _opened(location) as file:
        image = file.series[series].levels[level]
        page = image.keyframe
        layout = Layout(page, [], _axes(image))
        if min(layout.tile) < 1:
            raise InputError(f"{location} is damaged: its tiles or strips have no size")
        check_size(location, layout.axes.shape, layout.tile[0] * layout.step[0] * layout.row_bytes)
        count = math.prod(layout.axes.stored[:-4])
        pages = [_page(location, file, each) for each in (image if len(image) == count else [image[0]])]
        if len(pages) < count:  # one directory stands for planes that follow each other, as in large ImageJ files
            if image.dataoffset is None or pages[0] is None:
                raise InputError(f"{location} is damaged: it declares {count} planes and holds {len(image)}")
            pages = [pages[0]._replace(offsets=pages[0].offsets + i * page.nbytes) for i in range(count)]
        if None in pages and not file.is_ome:  # only OME can declare a plane that was never taken
            raise InputError(f"{location} is cut short or damaged: page {pages.index(None)} of {count} is missing")
        page.decode  # noqa: B018 (built now, while the file is open)
    _check_extents(pages, layout)
    return replace(layout, pages=pages)


def _axes(series: Any) -> AxisMap:
    page = series.keyframe
    separate, depth, height, width, contiguous = page.shaped
    inner, leading = math.prod(page.shaped), list(zip(series.shape, series.axes, strict=True))
    while leading and (inner > 1 or leading[-1] in ((1, "Y"), (1, "X"), (1, "S"))):
        inner //= max(leading.pop()[0], 1)
    letters = [letter(name) if name not in "YX" else "?" for _, name in leading]
    shape = (*(size for size, _ in leading), depth, height, width, separate * contiguous)
    reserved = ["z" if depth > 1 and "z" not in letters else "-", "y", "x", "c" if shape[-1] > 1 else "-"]
    merged = "c" in letters and shape[-1] > 1  # channels of several samples each
    shown = [i for i, name in enumerate(letters + reserved) if name != "-" and not (merged and i == len(shape) - 1)]
    partial_map = AxisMap.of([shape[i] for i in shown], [(letters + reserved)[i] for i in shown])
    dimensions = [tuple(shown[i] for i in each) for each in partial_map.dimensions]
    dimensions[1] += (len(shape) - 1,) * merged
    return AxisMap(tuple(map(int, shape)), tuple(dimensions))


def _page(location: Location, file: Any, page: Any) -> Page | None:
    if page is None:
        return None
    home = location if page.parent is file else Local(page.parent.filehandle.path)
    return Page(home, np.array(page.dataoffsets, np.int64), np.array(page.databytecounts, np.int64), page.jpegtables)


def _check_extents(pages: list[Page | None], layout: Layout) -> None:
    """Refuse a cut or damaged file now, and not hours into a run."""
    kind, needed = "tile" if layout.keyframe.is_tiled else "strip", math.prod(layout.grid)
    sizes = {location: location.size() for location in {page.location for page in pages if page}}
    for number, page in enumerate(pages):
        if page is None:
            continue
        if min(page.offsets.size, page.sizes.size) < needed:
            raise InputError(
                f"{page.location} is damaged: its size needs {needed} {kind}s and it lists {page.sizes.size}"
            )
        offsets, counts, end = page.offsets[:needed], page.sizes[:needed], sizes[page.location]
        beyond = np.flatnonzero((counts != 0) & ((offsets < 0) | (counts < 0) | (offsets > end - counts)))
        if beyond.size:
            raise InputError(
                f"{page.location} is cut short or damaged: {kind} {beyond[0]} of page {number} runs from byte "
                f"{offsets[beyond[0]]} past the file's end at {end}; copy or download it again"
            )


@contextmanager
def _opened(location: Location) -> Iterator[Any]:
    with listening() as damage, ExitStack() as stack:
        source = location.path if isinstance(location, Local) else stack.enter_context(location.open())
        try:
            yield stack.enter_context(tifffile.TiffFile(source, name=location.name))
        finally:
            if damage:
                raise InputError(f"{location} is cut short or damaged: {damage[0]}; copy or download it again")
