"""What every reader gives: a raster that decodes pieces of itself, and a dataset that describes it."""

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tiledthresh import limits
from tiledthresh.block import Array, Region
from tiledthresh.errors import InputError
from tiledthresh.grid import Grid
from tiledthresh.source import Feeds, Storage

if TYPE_CHECKING:
    from tiledthresh.location import Location
    from tiledthresh.read.colour import Model

READ_BYTES = 2**22  # how much a reader takes on at a time, where it has the choice


class Request(NamedTuple):
    t: range
    z: range
    bands: tuple[int, ...]
    region: Region
    given: Mapping[Hashable, Any]


class Piece(NamedTuple):
    """Part of one t and z. `values` has the axes band, y, x; `valid` may have one band that stands for all."""

    t: int
    z: int
    region: Region
    values: Array
    valid: Array | None = None


class Raster:
    """Pixels on the axes t, c, z, y, x, with a native dtype that the kernels take."""

    shape: tuple[int, int, int, int, int]
    dtype: np.dtype[Any]
    storage: Storage

    def pieces(self, request: Request) -> Iterator[Piece]:
        """Pieces that cover the request exactly once. They may be views, and must not be written to."""
        raise NotImplementedError

    def feeds(self, request: Request) -> Feeds:
        return {}

    def gather(self, request: Request) -> tuple[Array, Array | None]:
        """The whole request as values and validity on the axes t, z, band, y, x."""
        shape = (len(request.t), len(request.z), len(request.bands), *request.region.shape)
        values, valid = np.empty(shape, self.dtype), None
        for piece in self.pieces(request):
            at = (
                piece.t - request.t.start,
                piece.z - request.z.start,
                slice(None),
                *piece.region.within(request.region),
            )
            values[at] = piece.values
            if piece.valid is not None:
                valid = np.ones(shape, bool) if valid is None else valid
                valid[at] = piece.valid
        return values, valid


def read_steps(unit: tuple[int, ...], width: int, pixel_bytes: int) -> tuple[int, int]:
    """The height and width of whole stored units that make about READ_BYTES."""
    tall, wide = unit[-2:]
    units = max(READ_BYTES // (tall * wide * pixel_bytes), 1)
    across = min(units, -(-width // wide))
    return tall * (units // across), wide * across


@dataclass(frozen=True)
class Dataset:
    """One image of a file, at one level, as stored."""

    name: str
    format: str
    raster: Raster
    grid: Grid
    names: tuple[str, ...] = ()  # of the stored bands, where the file gives them
    model: "Model | None" = None  # how stored values become brightness
    rgb: bool = False  # whether the first three bands are red, green and blue
    alpha: int | None = None
    nodata: tuple[float | None, ...] = ()  # for each stored band, or one for all
    bits: int | None = None  # if fewer than the dtype's
    masks: tuple[str, ...] = ()  # other causes of invalid pixels, for `info`
    levels: tuple[tuple[int, int], ...] = ()
    series: tuple[str, ...] = ()
    chosen: int = 0  # among the series
    warnings: tuple[str, ...] = ()
    files: "tuple[Location, ...]" = field(default=(), compare=False)  # everything that the pixels depend on


def check_size(name: object, shape: tuple[int, ...], unit_bytes: int = 0) -> None:
    """Refuse an image on the axes t, c, z, y, x that is empty or beyond the limits."""
    described = " x ".join(str(side) for side in shape if side != 1) or "1"
    if min(shape) < 1:
        raise InputError(f"{name}: the image is empty ({described} pixels)")
    for size, limit, what in (
        (math.prod(shape), limits.MAX_PIXELS, "pixels"),
        (max(shape[-2:]), limits.MAX_SIDE, "pixels a side"),
        (math.prod(shape[:-2]), limits.MAX_PLANES, "planes"),
    ):
        if size > limit:
            raise InputError(f"{name}: it declares {described} pixels, beyond the limit of {limit:,} {what}")
    if unit_bytes > limits.MAX_TILE_BYTES:
        raise InputError(
            f"{name}: one tile, strip or chunk decodes to {limits.size_text(unit_bytes)}, beyond the limit of "
            f"{limits.size_text(limits.MAX_TILE_BYTES)}; store the image in smaller tiles"
        )


def check_dtype(name: object, dtype: np.dtype[Any] | None) -> np.dtype[Any]:
    if dtype is not None and dtype.kind == "c":
        raise InputError(f"{name}: complex pixels have no order to threshold; take their magnitude first")
    if dtype is None or dtype.kind not in "biuf":
        raise InputError(f"{name}: its pixels are of type {dtype or 'unknown'}, not numbers that can be thresholded")
    return dtype


def pick(name: object, what: str, index: int, count: int) -> int:
    if index >= count:
        raise InputError(
            f"{name} has no {what} {index}; " + ("it has only 0" if count == 1 else f"choose 0 to {count - 1}")
        )
    return index
