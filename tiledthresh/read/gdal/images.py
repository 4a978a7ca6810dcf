"""Describing an image that GDAL opens, or one band of it for a satellite product."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import rasterio
from rasterio import DatasetReader
from rasterio.enums import ColorInterp

from tiledthresh.errors import InputError
from tiledthresh.grid import Grid
from tiledthresh.options import Reading
from tiledthresh.read.dataset import Dataset, check_index, no_arrays_error
from tiledthresh.read.gdal.files import GdalAddress
from tiledthresh.read.gdal.geography import with_file_georeference, with_scales
from tiledthresh.read.gdal.nodata_colour import with_nodata_colour
from tiledthresh.read.gdal.pixels import GdalRaster
from tiledthresh.read.other_images import BY_ARRAY
from tiledthresh.read.probe import HEAD_BYTES
from tiledthresh.read.rasters.colour import Model, Palette
from tiledthresh.storage import Local, Location, locate

# These drivers open the first of a file's images, and list all of them as subdatasets.
_OPEN_THE_FIRST = ("NITF", "HEIF", "AVIF", "PDF")
_COLOURS = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)


def open_gdal(location: Location, reading: Reading) -> Dataset:
    """Open the image in a file, or the one that `reading` chooses if the file holds several."""
    stamp = location.stamp()
    address, series, chosen = _choose_array(GdalAddress(location), reading)
    with address.open() as file:
        if not file.count:
            raise InputError(f"{location} holds no image")
        levels = (file.shape, *_overview_shapes(address, len(file.overviews(1))))
        raster = GdalRaster(replace(address, level=check_index(location, "level", reading.level, len(levels))), stamp)
        dataset = Dataset(
            str(location),
            file.driver,
            raster,
            _grid(file).resized(*raster.shape[3:]),
            masks=("mask band",) if raster.masked else (),
            levels=levels,
            series=series,
            chosen=chosen,
            held_scenes=None if file.driver in _OPEN_THE_FIRST and reading.array is None else (),
            advice=BY_ARRAY,
            warnings=_animation_warning(location, file.driver),
            files=_files(location, file),
        )
        dataset = with_nodata_colour(_with_band_metadata(dataset, file), file)
        return with_scales(dataset, file)


def open_band(address: GdalAddress, level: int, index: int, band_count: int) -> Dataset:
    """Open band `index` as plain numbers, from a file that should have `band_count` bands."""
    stamp = address.location.stamp()
    with address.open() as file:
        if file.count != band_count:
            raise InputError(f"{address} has {file.count} bands, but its product's metadata describes {band_count}")
        levels = (file.shape, *_overview_shapes(address, len(file.overviews(1))))
        raster = GdalRaster(replace(address, level=check_index(address, "level", level, len(levels))), stamp, index)
        return Dataset(
            str(address),
            file.driver,
            raster,
            with_file_georeference(Grid((1, 1, 1, file.height, file.width), "yx"), file).resized(*raster.shape[3:]),
            nodata=(file.nodatavals[index],),
            masks=("mask band",) if raster.masked else (),
            levels=levels,
            files=_files(address.location, file),
            scales=((file.scales[index], file.offsets[index]),),
        )


def _animation_warning(location: Location, driver: str) -> tuple[str, ...]:
    """Return a warning if the file is an animated GIF or PNG, of which GDAL reads the first frame."""
    animated = driver == "PNG" and b"acTL" in location.read(0, HEAD_BYTES).partition(b"IDAT")[0]
    if driver == "GIF":
        from PIL.GifImagePlugin import GifImageFile

        with suppress(OSError, SyntaxError), location.open() as file:  # GDAL reports damage when it meets it
            animated = GifImageFile(file).is_animated
    note = "it is an animation, and only its first frame is read; save the frames as a TIFF stack or as numbered files"
    return (note,) if animated else ()


def _overview_shapes(address: GdalAddress, count: int) -> Iterator[tuple[int, int]]:
    """Yield the height and width of each overview."""
    for level in range(1, count + 1):
        with replace(address, level=level).open() as overview:
            shape = overview.shape
        yield shape


def _grid(file: DatasetReader) -> Grid:
    grid = with_file_georeference(
        Grid((1, file.count, 1, file.height, file.width), "cyx" if file.count > 1 else "yx"), file
    )
    turn = file.tags().get("EXIF_Orientation", "")
    return replace(grid, orientation=int(turn)) if turn in list("2345678") else grid


def _files(location: Location, file: DatasetReader) -> tuple[Location, ...]:
    """Return the file and, if it is local, the sidecars and VRT sources that GDAL reads with it."""
    if not isinstance(location, Local):
        return (location,)
    others = [locate(name) for name in file.files if not name.startswith("/vsi")]
    return tuple(dict.fromkeys([location, *(other for other in others if other.is_file())]))


def _choose_array(address: GdalAddress, reading: Reading) -> tuple[GdalAddress, tuple[str, ...], int]:
    """Choose an array in a container such as a GeoPackage. Return its address, all the names, and its number."""
    try:
        with address.open() as file:
            numbered = file.driver in _OPEN_THE_FIRST
            inner = file.subdatasets if numbered or not file.count else []
    except rasterio.RasterioIOError as error:
        if "not recognized as" in str(error):
            raise InputError(f"{address.location} is not an image in any format that can be read") from None
        raise
    names = tuple(f"image {i}" if numbered else name.rpartition(":")[2].lstrip("/") for i, name in enumerate(inner))
    if reading.array is not None and reading.array not in names:
        if not names:
            raise no_arrays_error(address.location)
        raise InputError(f"{address.location} has no array '{reading.array}'; it has {', '.join(names)}")
    index = names.index(reading.array) if reading.array in names else reading.series or 0
    check_index(address.location, "series", index, len(names) or 1)
    return replace(address, subdataset=inner[index] if inner and (index or not numbered) else None), names, index


def _with_band_metadata(dataset: Dataset, file: DatasetReader) -> Dataset:
    """Return the dataset with its band names, palette, alpha band, no-data values and bit depth."""
    kinds = list(file.colorinterp)
    model: Model | None = None
    if kinds[0] == ColorInterp.palette and "tiledthresh" not in file.tags():  # our masks' is for display
        colours = file.colormap(1)
        model = Palette(np.array([colours[index] for index in range(len(colours))], np.uint8).T)
    names = [
        name or (kind.name if kind in _COLOURS else "") for name, kind in zip(file.descriptions, kinds, strict=True)
    ]
    bits = file.tags(1, ns="IMAGE_STRUCTURE").get("NBITS")
    return replace(
        dataset,
        names=tuple(names),
        model=model,
        rgb=tuple(kinds[:3]) == _COLOURS,
        alpha=kinds.index(ColorInterp.alpha) if ColorInterp.alpha in kinds[1:] else None,
        nodata=tuple(file.nodatavals),
        bits=int(bits) if bits and model is None and file.dtypes[0].startswith("u") else None,
    )
