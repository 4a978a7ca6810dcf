"""Helpers that the readers in this folder share: building a grid, choosing a series and reporting damage."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from tiledthresh.errors import DamagedError, InputError, TiledThreshError, cause
from tiledthresh.grid import AXES, Grid
from tiledthresh.read.dataset import pick
from tiledthresh.storage import Local, Location

Shape = tuple[int, int, int, int, int]


def local(location: Location, format: str) -> Local:
    """Return the location if it is local, and raise InputError otherwise."""
    if not isinstance(location, Local):
        raise InputError(f"{location}: {format} is read from local files only, so download it first")
    return location


def grid_of(shape: Shape, sizes: Mapping[str, float], unit: str | None, seconds: float = 0) -> Grid:
    """Build a grid from a shape, voxel sizes in `unit`, and the `seconds` between times. A size of 0 is unknown."""
    axes = "".join(axis for axis, length in zip(AXES, shape, strict=True) if length > 1 or axis in "yx")
    steps = {"t": (float(seconds), "second"), **{axis: (float(size), unit) for axis, size in sizes.items()}}
    return Grid(shape, axes, {axis: steps[axis] for axis in axes if axis in steps and 0 < steps[axis][0] < math.inf})


def choose(name: object, asked: int | None, pixels: Sequence[int]) -> int:
    """Return the series that was `asked` for, or else the first with the most `pixels`."""
    if not pixels:
        raise InputError(f"{name} holds no image")
    return pixels.index(max(pixels)) if asked is None else pick(name, "series", asked, len(pixels))


@contextmanager
def decoding(name: object, what: str) -> Iterator[None]:
    """Report a library's failure as damage, unless it is that of the operating system."""
    try:
        yield
    except (TiledThreshError, MemoryError):
        raise
    except Exception as error:  # a decoder can fail in any way on damaged bytes
        if isinstance(error, OSError) and error.errno is not None:
            raise InputError(f"cannot read {name}: {cause(error)}") from error
        raise DamagedError(f"{name}: {what} does not decode: {cause(error)}") from error
