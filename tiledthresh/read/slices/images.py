"""Describing a stack of slices.

Opening thousands of files in full would be slow. So the slices are grouped into kinds by their headers, and one of each
kind is opened.
"""

import math
import pickle
import re
from collections.abc import Hashable
from dataclasses import replace
from functools import partial

from tiledthresh.errors import InputError, TiledThreshError, cause
from tiledthresh.options import Reading
from tiledthresh.read.axes import long_axes
from tiledthresh.read.dataset import Dataset, PixelSize, check_index, check_size
from tiledthresh.read.file_sets import joint_stamp, map_files
from tiledthresh.read.rasters.raster import Raster
from tiledthresh.read.slices.axes import file_axes, naming_warnings
from tiledthresh.read.slices.numbering import find_slices
from tiledthresh.read.slices.pixels import SliceRaster
from tiledthresh.read.tiff.describe.ome import OmeSet, find_set
from tiledthresh.read.tiff.images import open_tiff
from tiledthresh.read.tiff.layout import is_tiff, layout_loader, open_tiff_file
from tiledthresh.read.tiff.ome_sets import open_set
from tiledthresh.read.tiff.pixels import TiffRaster
from tiledthresh.storage import Location

_IMAGEJ_MEANING = re.compile(r"^(?:images|channels|slices|frames|mode|unit|spacing|cf|c\d|zeroclip)=.*", re.M)


def open_slices(location: Location, reading: Reading) -> Dataset:
    folder, names, counters, notes = find_slices(location, axes_given=reading.axes is not None)
    files = [folder / name for name in names]
    if ome := _ome_set(files):
        return open_set(ome, reading)
    check_index(location, "series", reading.series or 0, 1)
    check_index(location, "level", reading.level, 1)
    examples: dict[Hashable, Location] = {}
    for header, file in zip(map_files(_header_key, files), files, strict=True):
        examples.setdefault(header, file)
    kinds = [_open_slice(file) for file in examples.values()]
    first = kinds[0]
    for kind in kinds:
        _check_slice(kind, first)
    counts = file_axes(location, counters, first, reading.axes)
    notes += naming_warnings(counters, reading.axes)
    if any(len(kind.candidates or ()) > 1 for kind in kinds):
        notes.append("its files hold several images each, and the largest was taken; name one file to use --series")
    plain = all(isinstance(kind.raster, TiffRaster) and kind.chosen == 0 for kind in kinds)
    opener = partial(_plain_tiff, stamp=joint_stamp(files)) if plain else _any_raster
    raster = SliceRaster(folder, names, counts, opener, [kind.raster for kind in kinds])
    check_size(location, raster.shape)
    axes, size = long_axes(raster.shape), _pixel_size(kinds)
    return replace(
        first,
        name=str(location),
        format=f"{first.format} slices",
        raster=raster,
        grid=replace(first.grid, shape=raster.shape, axes=axes, pixel_size=size.sizes),
        names=() if "c" in counts else first.names,
        size_warnings=size.warnings,
        candidates=None,
        levels=(first.grid.whole.shape,),
        series=(),
        chosen=0,
        files=tuple(files),
    ).with_warnings(*notes)


def _pixel_size(kinds: list[Dataset]) -> PixelSize:
    """Return the pixel size of the files, or none if they state different ones."""
    first = kinds[0]
    for other in kinds:
        for axis in other.grid.pixel_size.keys() & first.grid.pixel_size.keys():
            (size, unit), (first_size, first_unit) = other.grid.step(axis), first.grid.step(axis)
            if unit != first_unit or not math.isclose(size, first_size, rel_tol=1e-3):
                return PixelSize({}, (f"{other.name} and {first.name} differ in pixel size, so the stack has none",))
    return PixelSize(first.grid.pixel_size, first.size_warnings)


def _ome_set(files: list[Location]) -> OmeSet | None:
    """Return the OME-TIFF set that the files make up, if any. It knows their axes better than their names do."""
    if not is_tiff(files[0]):
        return None
    with open_tiff_file(files[0]) as file:
        ome = find_set(files[0], file)
    if ome and set(files) != {each for series in range(len(ome.images)) for each in ome.files(series)}:
        raise InputError(f"{files[0]} is part of an OME-TIFF set that is not just these files; name it alone")
    return ome


def _header_key(file: Location) -> Hashable:
    """Return a key that is equal for files that are stored alike and whose values mean the same.

    A file that is not understood is its own key.
    """
    try:
        return _tiff_key(file) if is_tiff(file) else _picture_key(file)
    except Exception:  # opening it in full gives the reason
        return file


def _tiff_key(location: Location) -> Hashable:
    with open_tiff_file(location) as file:
        page = file.pages.first
        table = None if page.colormap is None else page.colormap.tobytes()
        ends = (offset + size for offset, size in zip(page.dataoffsets, page.databytecounts, strict=True))
        whole = all(page.databytecounts) and max(ends) <= file.filehandle.size
        meaning = (table, page.tags.valueof("GDAL_NODATA"), *_IMAGEJ_MEANING.findall(page.description))
        return (page.hash, len(file.pages), meaning, page.tags.valueof("XResolution")) if whole else location


def _picture_key(location: Location) -> Hashable:
    from PIL import Image

    with location.open() as file, Image.open(file, formats=("PNG", "JPEG", "BMP")) as image:
        colours = bytes(image.palette.palette) if image.palette else None
        return image.format, image.size, image.mode, str(image.tile[0][3]), colours, image.info.get("transparency")


def _open_slice(file: Location) -> Dataset:
    """Open one slice in full."""
    try:
        if is_tiff(file):
            return open_tiff(file, Reading())
        from tiledthresh.read.gdal.images import open_gdal

        return open_gdal(file, Reading())
    except (TiledThreshError, MemoryError):
        raise
    except Exception as error:  # a parser can fail in any way on damaged bytes
        raise InputError(f"the slice {file} cannot be read: {cause(error)}") from None


def _any_raster(file: Location) -> Raster:
    return _open_slice(file).raster


def _plain_tiff(file: Location, stamp: str) -> Raster:
    """Return the raster of a TIFF slice that needs no mask or other wrapper, without reading its metadata."""
    return TiffRaster(str(file), layout_loader(file, stamp, 0, 0))


def _check_slice(one: Dataset, first: Dataset) -> None:
    """Refuse a slice that is a map, or that differs from the first."""
    if one.grid.georeference:
        raise InputError(f"{one.name} is a map, not a slice; name one file, and add bands with --stack")
    if _size_and_type(one) != _size_and_type(first):
        raise InputError(
            f"{one.name} is {_size_and_type(one)}, but {first.name} is {_size_and_type(first)}; slices must be alike"
        )
    if _value_key(one) != _value_key(first):
        raise InputError(f"{one.name} differs from {first.name} in palette, calibration or no-data; convert the slices")


def _size_and_type(dataset: Dataset) -> str:
    """Describe a slice's size and type, as in "512 x 512 uint8"."""
    times, bands, depths, height, width = dataset.raster.shape
    sides = " x ".join(map(str, (*(count for count in (times, depths) if count > 1), height, width)))
    return f"{sides} {dataset.raster.dtype}" + (f" in {bands} bands" if bands > 1 else "")


def _value_key(dataset: Dataset) -> tuple[object, ...]:
    """Return a key that is equal for slices with the same colour model and no-data values."""
    nodata = {str(value) for value in dataset.nodata if value is not None}
    return pickle.dumps(dataset.model), dataset.rgb, dataset.alpha, nodata
