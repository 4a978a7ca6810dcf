"""Whatever GDAL opens: JPEG 2000, VRT, PNG, JPEG, and the TIFFs that tifffile cannot decode."""

import contextvars
import logging
import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import IO, Any

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags

from tiledthresh.block import working_dtype
from tiledthresh.errors import InputError, TiledThreshError, cause
from tiledthresh.image import Georeference, Grid, Storage
from tiledthresh.location import Local, Location, locate, redact
from tiledthresh.options import Reading
from tiledthresh.read.axes import unit_name
from tiledthresh.read.colour import Palette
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

CACHE_BYTES = 2**25
_SETTINGS = {
    "GDAL_CACHEMAX": CACHE_BYTES,
    "GDAL_NUM_THREADS": "1",  # Dask supplies the parallelism
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "TRUE",  # or a cut file is padded with grey
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO",  # that path does not notice a cut file
}
_TOP_DOWN = ("PNG", "JPEG", "GIF", "BIGGIF", "AAIGrid")
_COLOURS = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)
_open_lock = threading.Lock()  # warning filters belong to the process
logging.getLogger("rasterio").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Address:
    """What GDAL has to open."""

    location: Location
    stamp: str
    subdataset: str | None = None
    level: int = 0

    def open(self) -> Any:
        options: dict[str, Any] = {"overview_level": self.level - 1} if self.level else {}
        if isinstance(self.location, Local):
            name = self.subdataset or self.location.path
        else:
            name, options["opener"] = f"{id(options)}/{self.location.name}", self._remote_file
        with _open_lock, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            return rasterio.open(name, **options)

    def _remote_file(self, path: str, mode: str = "rb") -> IO[bytes]:
        """Remote files go through our own ranges, retries and credentials."""
        name = path.partition("/")[2]
        if not name:
            raise FileNotFoundError(path)
        try:
            return (self.location if name == self.location.name else self.location.parent / name).open()
        except PermissionError:  # as servers answer for a sidecar that is not there
            raise FileNotFoundError(path) from None


def open_gdal(location: Location, reading: Reading) -> Dataset:
    address, series, chosen = Address(location, location.stamp()), (), 0  # type: tuple[Address, tuple[str, ...], int]
    with rasterio.Env(**_SETTINGS):
        try:
            with address.open() as file:
                inner = [] if file.count else file.subdatasets
        except rasterio.RasterioIOError as error:
            if "not recognized as" in str(error):
                raise InputError(f"{location} is not an image in any format that can be read") from None
            raise
        if inner:
            series = tuple(name.rpartition(":")[2].lstrip("/") for name in inner)
            if reading.array is not None and reading.array not in series:
                raise InputError(f"{location} has no array '{reading.array}'; it has {', '.join(series)}")
            chosen = series.index(reading.array) if reading.array else reading.series or 0
        address = replace(
            address,
            subdataset=(inner or [None])[
                pick(location, "series", chosen or reading.series or 0, len(inner) or 1)
            ],
        )
        with address.open() as file:
            if not file.count:
                raise InputError(f"{location} holds no image")
            levels = [file.shape]
            for level in range(1, len(file.overviews(1)) + 1):
                with replace(address, level=level).open() as overview:
                    levels.append(overview.shape)
            grid = _placed(Grid((1, file.count, 1, *file.shape), "cyx" if file.count > 1 else "yx"), file)
            meaning = _meaning(file)
            others = [
                locate(name)
                for name in file.files
                if isinstance(location, Local) and not name.startswith("/vsi")
            ]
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
        warnings=(f"the file holds {len(series)} arrays and the first was taken; see --array",) * unasked,
        files=tuple(dict.fromkeys([location, *(other for other in others if other.is_file())])),
        **meaning,
    )


def _meaning(file: Any) -> dict[str, Any]:
    """The Dataset fields that say what the bands hold."""
    kinds, model = list(file.colorinterp), None
    if kinds[0] == ColorInterp.palette:
        colours = file.colormap(1)
        model = Palette(np.array([colours[index] for index in range(len(colours))], np.uint8).T)
    names = [
        name or (kind.name if kind in _COLOURS else "")
        for name, kind in zip(file.descriptions, kinds, strict=True)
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


def geography(location: Location, grid: Grid) -> tuple[Grid, tuple[float | None, ...], tuple[str, ...]]:
    """For a file whose pixels another reader decodes: the placed grid, the no-data values and the band names."""
    with rasterio.Env(**_SETTINGS), Address(location, "").open() as file:
        placed = _placed(grid, file) if file.shape == grid.whole.shape else grid
        return placed, tuple(file.nodatavals), tuple(name or "" for name in file.descriptions)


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
            self.shape, (tall, wide) = (1, file.count, 1, *file.shape), file.block_shapes[0]
            flags = file.mask_flag_enums[0]
            self.masked = MaskFlags.per_dataset in flags and not {MaskFlags.alpha, MaskFlags.nodata} & set(
                flags
            )
            together = file.count if file.interleaving == rasterio.enums.Interleaving.pixel else 1
            decoded = tall * wide * together * self.dtype.itemsize
            check_size(address.location, self.shape, decoded)
            buffer = CACHE_BYTES + 2 * READ_BYTES + 4 * decoded
            self.storage = Storage(
                (1, together, 1, tall, wide), buffer, True, file.driver in _TOP_DOWN, self.masked
            )

    def pieces(self, request: Request) -> Iterator[Piece]:
        bands = [band + 1 for band in request.bands]
        steps = read_steps(self.storage.unit, request.region.shape[1], len(bands) * self.dtype.itemsize)
        with _pool(self.address).lend(request.region.y0, request.region.y1) as (context, file):
            for part in request.region.tiles(*steps):
                window = ((part.y0, part.y1), (part.x0, part.x1))
                try:
                    with rasterio.Env(**_SETTINGS):
                        values = context.run(self._read, file, bands, window)
                        valid = context.run(file.read_masks, [1], window=window) != 0 if self.masked else None
                except TiledThreshError:
                    raise
                except Exception as error:
                    reason = redact(cause(error.__cause__ or error))
                    raise InputError(
                        f"{self.address.location} is damaged: {part} cannot be read: {reason}"
                    ) from None
                yield Piece(0, 0, part, values, valid)

    def _read(self, file: Any, bands: list[int], window: Any) -> Any:
        if len(set(file.dtypes)) == 1:
            return file.read(bands, window=window, out_dtype=self.dtype)
        return np.stack([file.read(band, window=window, out_dtype=self.dtype) for band in bands])


class _Pool:
    """Open files, each used by one thread at a time.

    PNG and JPEG decode from the top and start again to go back, so a task takes the file that stopped
    nearest above its first row. rasterio keeps a remote file's opener in the context that opened it.
    """

    def __init__(self, address: Address) -> None:
        self.address, self.lock = address, threading.Lock()
        self.idle: list[tuple[int, contextvars.Context, Any]] = []

    @contextmanager
    def lend(self, first: int, last: int) -> Iterator[tuple[contextvars.Context, Any]]:
        with self.lock:
            self.idle.sort(key=lambda entry: (entry[0] <= first, entry[0]))
            _, context, file = self.idle.pop() if self.idle else (0, contextvars.Context(), None)
        if file is None:
            with rasterio.Env(**_SETTINGS):
                try:
                    file = context.run(self.address.open)
                except rasterio.RasterioIOError as error:
                    raise InputError(f"cannot read {self.address.location}: {redact(cause(error))}") from None
        yield context, file
        with self.lock:
            self.idle.append((last, context, file))

    def __del__(self) -> None:
        for _, context, file in self.idle:
            context.run(file.close)


_pool = lru_cache(maxsize=16)(_Pool)
