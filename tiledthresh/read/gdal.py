"""Whatever GDAL opens: JPEG 2000, VRT, PNG, JPEG, and the TIFFs that tifffile cannot decode."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags

from tiledthresh.block import working_dtype
from tiledthresh.errors import InputError, TiledThreshError, cause
from tiledthresh.grid import Georeference, Grid
from tiledthresh.location import Local, Location, locate, redact
from tiledthresh.options import Reading
from tiledthresh.read.axes import unit_name
from tiledthresh.read.colour import Model, Palette, Scaled
from tiledthresh.read.gdal_files import CACHE_BYTES, Address, Handle, pool
from tiledthresh.read.raster import (
    READ_BYTES,
    Dataset,
    Piece,
    Raster,
    Request,
    check_dtype,
    check_size,
    pick,
    read_steps,
)
from tiledthresh.source import Storage

_TOP_DOWN = ("PNG", "JPEG", "GIF", "BIGGIF", "AAIGrid")
_COLOURS = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)


def open_gdal(location: Location, reading: Reading) -> Dataset:
    address, series, chosen = _chosen(Address(location, location.stamp()), reading)
    with address.open() as file:
        if not file.count:
            raise InputError(f"{location} holds no image")
        levels, overviews = [file.shape], len(file.overviews(1))
        grid = _placed(Grid((1, file.count, 1, file.height, file.width), "cyx" if file.count > 1 else "yx"), file)
        meaning = _meaning(file)
        notes = () if file.driver == "netCDF" else _unapplied_scale(file)
        turn = file.tags().get("EXIF_Orientation", "")
        grid = replace(grid, orientation=int(turn)) if turn in list("2345678") else grid
        others = (
            [locate(name) for name in file.files if not name.startswith("/vsi")] if isinstance(location, Local) else []
        )
    for level in range(1, overviews + 1):
        with replace(address, level=level).open() as overview:
            levels.append(overview.shape)
    raster = GdalRaster(replace(address, level=pick(location, "level", reading.level, len(levels))))
    unasked = len(series) > 1 and reading.series is None and reading.array is None
    return Dataset(
        str(location),
        raster=raster,
        grid=grid.resized(*raster.shape[3:]),
        masks=("mask band",) * raster.masked,
        levels=tuple(levels),
        series=series,
        chosen=chosen,
        warnings=notes + (f"the file holds {len(series)} arrays and the first was taken; see --array",) * unasked,
        files=tuple(dict.fromkeys([location, *(other for other in others if other.is_file())])),
        **meaning,
    )


def _chosen(address: Address, reading: Reading) -> tuple[Address, tuple[str, ...], int]:
    """The array to read in a container such as netCDF, the names of all of them, and its number."""
    try:
        with address.open() as file:
            inner = [] if file.count else file.subdatasets
    except rasterio.RasterioIOError as error:
        if "not recognized as" in str(error):
            raise InputError(f"{address.location} is not an image in any format that can be read") from None
        raise
    names = tuple(name.rpartition(":")[2].lstrip("/") for name in inner)
    if names and reading.array is not None and reading.array not in names:
        raise InputError(f"{address.location} has no array '{reading.array}'; it has {', '.join(names)}")
    index = names.index(reading.array) if reading.array in names else reading.series or 0
    pick(address.location, "series", index, len(names) or 1)
    return replace(address, subdataset=inner[index] if inner else None), names, index


def _meaning(file: Any) -> dict[str, Any]:
    """The Dataset fields that say what the bands hold."""
    kinds = list(file.colorinterp)
    model: Model | None = None
    if file.driver == "netCDF" and (file.scales[0], file.offsets[0]) != (1, 0):
        model = Scaled(file.scales[0], file.offsets[0])
    elif kinds[0] == ColorInterp.palette and "tiledthresh" not in file.tags():  # our masks' is for display
        colours = file.colormap(1)
        model = Palette(np.array([colours[index] for index in range(len(colours))], np.uint8).T)
    names = [
        name or (kind.name if kind in _COLOURS else "") for name, kind in zip(file.descriptions, kinds, strict=True)
    ]
    bits = file.tags(1, ns="IMAGE_STRUCTURE").get("NBITS")
    return {
        "format": file.driver,
        "names": tuple(names),
        "model": model,
        "rgb": tuple(kinds[:3]) == _COLOURS,
        "alpha": kinds.index(ColorInterp.alpha) if ColorInterp.alpha in kinds[1:] else None,
        "nodata": tuple(file.nodatavals),
        "bits": int(bits) if bits and model is None and file.dtypes[0].startswith("u") else None,
    }


def _unapplied_scale(file: Any) -> tuple[str, ...]:
    """A warning for bands that declare a scale or an offset, which GDAL leaves to its caller."""
    declared = [pair for pair in zip(file.scales, file.offsets, strict=True) if pair != (1, 0)]
    note = "its scale of {:g} and offset of {:g} are not applied; thresholds and indices use the stored values"
    return tuple(note.format(*pair) for pair in declared[:1])


def geography(
    location: Location, grid: Grid
) -> tuple[Grid, tuple[float | None, ...], tuple[str, ...], tuple[str, ...]]:
    """For a file whose pixels another reader decodes: the placed grid, no-data values, band names and warnings."""
    with Address(location, "").open() as file:
        placed = _placed(grid, file) if file.shape == grid.whole.shape else grid
        return placed, tuple(file.nodatavals), tuple(name or "" for name in file.descriptions), _unapplied_scale(file)


def _placed(grid: Grid, file: Any) -> Grid:
    points, points_crs = file.gcps
    transform = None if file.transform.is_identity else tuple(file.transform)[:6]
    if not (transform or points or file.crs or file.rpcs):
        return grid
    crs = file.crs or points_crs
    gcps = tuple((point.row, point.col, point.x, point.y, point.z or 0.0) for point in points)
    rpcs = file.rpcs.to_dict() if file.rpcs else None
    return with_georeference(grid, Georeference(crs.to_wkt() if crs else None, transform, gcps, rpcs))


def with_georeference(grid: Grid, place: Georeference) -> Grid:
    """The grid with this georeference, and the pixel size that follows from it."""
    sizes = {axis: size for axis, size in grid.pixel_size.items() if axis not in "yx"}
    if place.transform:
        a, b, _, d, e, _ = place.transform
        unit = unit_name(rasterio.CRS.from_wkt(place.crs).linear_units) if place.crs else None
        sizes |= {"y": (math.hypot(b, e), unit), "x": (math.hypot(a, d), unit)}
    return replace(grid, georeference=place, pixel_size=sizes)


class GdalRaster(Raster):
    def __init__(self, address: Address) -> None:
        self.address = address
        with address.open() as file:
            kinds = ["complex64" if name.startswith("complex") else name for name in file.dtypes]
            self.dtype = working_dtype(check_dtype(address.location, np.result_type(*kinds)))
            self.shape, (tall, wide) = (1, file.count, 1, file.height, file.width), file.block_shapes[0]
            flags = file.mask_flag_enums[0]
            self.masked = MaskFlags.per_dataset in flags and not {MaskFlags.alpha, MaskFlags.nodata} & set(flags)
            together = file.count if file.interleaving == rasterio.enums.Interleaving.pixel else 1
            decoded = tall * wide * together * self.dtype.itemsize
            check_size(address.location, self.shape, decoded)
            buffer = CACHE_BYTES + 2 * READ_BYTES + 4 * decoded
            self.storage = Storage((1, together, 1, tall, wide), buffer, True, file.driver in _TOP_DOWN, self.masked)

    def pieces(self, request: Request) -> Iterator[Piece]:
        bands = [band + 1 for band in request.bands]
        steps = read_steps(self.storage.unit, request.region.shape[1], len(bands) * self.dtype.itemsize)
        parts = request.region.tiles(*steps)
        part = parts[0]
        try:
            with pool(self.address).lend(request.region.y0, request.region.y1) as handle:
                for part in parts:
                    yield Piece.flat(0, 0, part, *self._read(handle, bands, ((part.y0, part.y1), (part.x0, part.x1))))
        except (TiledThreshError, MemoryError):
            raise
        except Exception as error:  # GDAL's errors have no common base
            reason = redact(cause(error.__cause__ or error))
            raise InputError(f"{self.address.location} is damaged: {part} cannot be read: {reason}") from None

    def _read(self, handle: Handle, bands: list[int], window: Any) -> tuple[Any, Any]:
        file, options = handle.file, {"window": window, "out_dtype": self.dtype}
        if len(set(file.dtypes)) == 1:
            values = handle.call(file.read, bands, **options)
        else:
            values = np.stack([handle.call(file.read, band, **options) for band in bands])
        return values, handle.call(file.read_masks, [1], window=window) != 0 if self.masked else None
