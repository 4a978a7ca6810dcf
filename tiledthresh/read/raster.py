"""What every reader gives: a raster that decodes pieces of itself, and a dataset that describes it."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tiledthresh import limits
from tiledthresh.block import Array, Pixels, Region
from tiledthresh.errors import InputError
from tiledthresh.grid import Grid
from tiledthresh.source import Feeds, Given, Storage

if TYPE_CHECKING:
    from tiledthresh.location import Location
    from tiledthresh.read.colour import Model

READ_BYTES = 2**22  # how much a reader takes on at a time, where it has the choice


class Request(NamedTuple):
    t: range
    z: range
    bands: tuple[int, ...]
    region: Region
    given: Given

    @property
    def shape(self) -> tuple[int, ...]:
        """Along band, t, z, y, x."""
        return len(self.bands), len(self.t), len(self.z), *self.region.shape

    def layers(self, times: int, depths: int) -> Iterator["Request"]:
        """The parts that a grid along t and z, from the image's origin, cuts this request into."""
        for t, z in itertools.product(_cut(self.t, times), _cut(self.z, depths)):
            yield self._replace(t=t, z=z)

    def tiles(self, height: int, width: int) -> Iterator["Request"]:
        return (self._replace(region=part) for part in self.region.tiles(height, width))


def _cut(span: range, step: int) -> list[range]:
    starts = range(span.start - span.start % step, span.stop, step)
    return [range(max(start, span.start), min(start + step, span.stop)) for start in starts]


class Piece(NamedTuple):
    """Pixels on the axes band, t, z, y, x, from `t` and `z` on. `valid` may have one band that stands for all."""

    t: int
    z: int
    region: Region
    values: Array
    valid: Array | None = None

    @classmethod
    def flat(cls, t: int, z: int, region: Region, values: Array, valid: Array | None = None) -> "Piece":
        """A piece of one t and z, from arrays on the axes band, y, x."""
        return cls(t, z, region, values[:, None, None], None if valid is None else valid[:, None, None])

    def within(self, request: Request) -> tuple[slice, ...]:
        """This piece as an index into an array that covers `request`, on the same axes."""
        t, z, (_, times, depths, _, _) = self.t - request.t.start, self.z - request.z.start, self.values.shape
        return slice(None), slice(t, t + times), slice(z, z + depths), *self.region.within(request.region)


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

    def gather(self, request: Request) -> Pixels:
        """The whole request on the axes band, t, z, y, x."""
        values, valid = np.empty(request.shape, self.dtype), None
        for piece in self.pieces(request):
            at = piece.within(request)
            values[at] = piece.values
            if piece.valid is not None:
                valid = np.ones(request.shape, bool) if valid is None else valid
                valid[at] = piece.valid
        return Pixels(values, valid)


def read_parts(request: Request, unit: tuple[int, ...], itemsize: int) -> Iterator[Request]:
    """The request in parts of whole stored units that make about READ_BYTES."""
    times, channels, depths, tall, wide = unit
    pixel_bytes = max(len(request.bands), channels) * times * depths * itemsize
    units = max(READ_BYTES // (max(request.region.area, tall * wide) * pixel_bytes), 1)
    deep = min(units, -(-request.z.stop // depths))
    steps = read_steps(unit, request.region.shape[1], pixel_bytes)
    for layer in request.layers(times * (units // deep), depths * deep):
        yield from layer.tiles(*steps)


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
