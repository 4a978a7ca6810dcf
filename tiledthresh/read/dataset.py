"""`Dataset`, which every reader returns, and the checks of size, type and options that readers share."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from tiledthresh import limits
from tiledthresh.errors import InputError, UsageError
from tiledthresh.grid import Grid
from tiledthresh.options import Reading
from tiledthresh.read.rasters.colour import Model
from tiledthresh.read.rasters.raster import Raster
from tiledthresh.storage import Location

Option = Literal["axes", "array", "series", "level"]


class PixelSize(NamedTuple):
    """The step and unit along each axis that has one, and the reasons why others have none or are in doubt."""

    sizes: dict[str, tuple[float, str | None]]
    warnings: tuple[str, ...] = ()


class Scene(NamedTuple):
    """One of the images in a source that a batch does by itself: a scene, a stage position or a plate's field."""

    series: int | None = None  # its number for --series
    group: str = ""  # its path in an OME-Zarr folder, if it can be opened there by itself
    well: str = ""
    field: str = ""


@dataclass(frozen=True)
class BandFile:
    """A band in a file of its own, which is opened only if the channel uses it."""

    names: tuple[str, ...]  # its own and then its aliases, all matched without case
    open: Callable[[], "Dataset"]  # one band on its own grid, at the level asked for, with its model, nodata and files


@dataclass(frozen=True)
class Exclusion:
    """A quality layer, perhaps coarser. A pixel is no-data where it has one of `values` or any of `bits`.

    With neither, that is where it is above 0. The layer's stored values count, whatever no-data value it declares.
    """

    open: Callable[[], "Dataset"]
    values: tuple[int, ...] = ()
    bits: tuple[int, ...] = ()


@dataclass(frozen=True)
class Dataset:
    """One image of a source at one resolution level: its description, and the raster that reads its stored values.

    A satellite product has `parts` instead, one for each band. The finest of those that are used then supplies its
    raster, grid and levels.
    """

    name: str
    format: str
    raster: Raster
    grid: Grid
    names: tuple[str, ...] = ()  # of the stored bands, where the file gives them
    model: Model | None = None  # how stored values become brightness
    rgb: bool = False  # whether the first three bands are red, green and blue
    alpha: int | None = None  # the band that holds opacity
    nodata: tuple[float | None, ...] = ()  # for each stored band, or one for all
    bits: int | None = None  # the bits that a value uses, if fewer than its type has
    masks: tuple[str, ...] = ()  # other causes of invalid pixels, for `info`
    levels: tuple[tuple[int, int], ...] = ()  # the height and width of each resolution level
    downsamples: tuple[tuple[float, float], ...] = ()  # of each level along y and x, if its size does not tell
    series: tuple[str, ...] = ()  # the names of all the images in the source
    chosen: int = 0  # the index of this image among them
    warnings: tuple[str, ...] = ()
    files: tuple[Location, ...] = field(default=(), compare=False)  # everything that the pixels depend on
    scales: tuple[tuple[float, float], ...] = ()  # each band's declared scale and offset, which only nd: and db: apply
    parts: tuple[BandFile, ...] = ()
    is_own_result: bool = False  # whether it is a TIFF with tiledthresh's record
    exclusion: Exclusion | None = None
    # The series that the options could have meant. By default that is all of them, unless --array names one.
    candidates: tuple[int, ...] | None = None
    # By default each candidate is a scene. A container of named arrays, such as a cube's variables, has none.
    held_scenes: tuple[Scene, ...] | None = None
    advice: str = ""  # other ways than --series to choose among those, to end the warning about them
    size_warnings: tuple[str, ...] = ()  # about the pixel size; they are not shown if --pixel-size gives one
    aliases: tuple[tuple[str, int], ...] = ()  # other names of stored bands, in lower case, each with its band

    @classmethod
    def of_parts(cls, name: str, format: str, parts: tuple[BandFile, ...]) -> "Dataset":
        """Return a dataset whose bands are `parts`, with placeholders for the raster and the grid.

        Its `files` should list only the metadata, since each part lists its own.
        """
        return cls(name, format, Raster(), Grid((1, len(parts), 1, 1, 1), "cyx"), parts=parts)

    def with_warnings(self, *notes: str) -> "Dataset":
        """Return a copy with these warnings added."""
        return replace(self, warnings=(*self.warnings, *notes))


def check_size(name: object, shape: tuple[int, ...], unit_bytes: int = 0) -> None:
    """Refuse an image that is empty or beyond the limits.

    `shape` is along t, c, z, y, x, and `unit_bytes` is the decoded size of one tile, strip or chunk.
    """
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
    """Return `dtype` if its values can be thresholded, and raise InputError otherwise."""
    if dtype is not None and dtype.kind == "c":
        raise InputError(f"{name}: complex pixels have no order to threshold; take their magnitude first")
    if dtype is None or dtype.kind not in "biuf":
        raise InputError(f"{name}: its pixels are of type {dtype or 'unknown'}, not numbers that can be thresholded")
    return dtype


def check_index(name: object, what: str, index: int, count: int) -> int:
    """Return `index` if the source has that series or level, as `what` says, and raise InputError otherwise."""
    if index >= count:
        raise InputError(
            f"{name} has no {what} {index}; " + ("it has only 0" if count == 1 else f"choose 0 to {count - 1}")
        )
    return index


def no_arrays_error(name: object) -> UsageError:
    """Return the error for --array on a source that holds no named arrays."""
    return UsageError(f"{name} has no arrays to choose from with --array; see --series")


def check_options(name: object, reading: Reading, takes: Collection[Option]) -> None:
    """Refuse the options that a reader does not take. Series 0 and level 0 are in every source."""
    if "axes" not in takes and reading.axes is not None:
        raise UsageError(
            f"--axes is for arrays, TIFF, folders of slices, .npy, Zarr, N5, HDF5 and netCDF; {name} names its own axes"
        )
    if "array" not in takes and reading.array is not None:
        raise no_arrays_error(name)
    if "series" not in takes:
        check_index(name, "series", reading.series or 0, 1)
    if "level" not in takes:
        check_index(name, "level", reading.level, 1)
