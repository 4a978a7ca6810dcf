"""Helpers that the readers in this folder share: building a grid, choosing a series and reporting damage."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from tiledthresh.errors import DamagedError, InputError, TiledThreshError, cause
from tiledthresh.grid import Grid
from tiledthresh.read.axes import long_axes
from tiledthresh.read.dataset import check_index
from tiledthresh.storage import Local, Location

Shape = tuple[int, int, int, int, int]
NO_SPACING = "its spacing is 1 without a unit, as programs write when they know none, so it has no pixel size"


def require_local(location: Location, format: str) -> Local:
    """Return the location if it is local, and raise InputError otherwise."""
    if not isinstance(location, Local):
        raise InputError(f"{location}: {format} is read from local files only, so download it first")
    return location


def grid_of(shape: Shape, sizes: Mapping[str, float], unit: str | None, seconds: float = 0) -> Grid:
    """Build a grid from a shape, voxel sizes in `unit`, and the `seconds` between times. A size of 0 is unknown."""
    axes = long_axes(shape)
    steps = {"t": (float(seconds), "second"), **{axis: (float(size), unit) for axis, size in sizes.items()}}
    known = {axis: (step, its_unit) for axis, (step, its_unit) in steps.items() if 0 < step < math.inf}
    return Grid(shape, axes, {axis: known[axis] for axis in axes if axis in known})


def choose_series(name: object, asked: int | None, pixels: Sequence[int]) -> int:
    """Return the series that was `asked` for, or else the first with the most `pixels`."""
    if not pixels:
        raise InputError(f"{name} holds no image")
    return pixels.index(max(pixels)) if asked is None else check_index(name, "series", asked, len(pixels))


@contextmanager
def reporting_damage(name: object, what: str) -> Iterator[None]:
    """Report a library's failure as damage, unless it is that of the operating system."""
    try:
        yield
    except (TiledThreshError, MemoryError):
        raise
    except Exception as error:  # a decoder can fail in any way on damaged bytes
        if isinstance(error, OSError) and error.errno is not None:
            raise InputError(f"cannot read {name}: {cause(error)}") from error
        raise DamagedError(f"{name}: {what} does not decode: {cause(error)}") from error
