"""The types of the public functions' arguments.

`Options` repeats the fields of `groups` as keywords, for type checkers only. A test keeps the two in step.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypedDict, TypeGuard

if TYPE_CHECKING:
    from distributed import Client


class Shaped(Protocol):
    """An `Image`, or an array of NumPy, Dask, Zarr, xarray or the like."""

    @property
    def shape(self) -> tuple[int, ...]: ...


class Named(Protocol):
    """An instance of a class in `tiledthresh.methods`."""

    @property
    def name(self) -> str: ...


PathLike = str | os.PathLike[str]
SourceLike = PathLike | Shaped | Sequence[Sequence[float]] | Sequence[PathLike | Shaped]  # the last is a mosaic


def is_path(source: object) -> TypeGuard[PathLike]:
    return isinstance(source, str | os.PathLike)


class Progress(NamedTuple):
    """What a `progress` callback receives each time a stage advances.

    Attributes:
        stage: The stage's name, such as "measuring" or "writing".
        done: How many pixels of the stage are finished; 0 when it starts. A batch counts sources instead.
        total: How many there are in all.
    """

    stage: str
    done: int
    total: int


class ReadOptions(TypedDict, total=False):
    """The keywords that say which pixels to read."""

    channel: str | int | None
    stains: str | None
    backscatter: str
    mosaic: bool
    stack: Sequence[SourceLike]
    inputs: Mapping[str, SourceLike] | None
    where: str | Sequence[str] | None
    select: str | Mapping[str, int | slice] | None
    series: int | None
    level: int
    resolution: str | None
    pixel_size: str | Sequence[str] | None
    skip_damaged: bool
    array: str | None
    nodata: float | str | None
    scale: float | None
    offset: float | None
    exclude: SourceLike | Sequence[SourceLike] | None
    exclude_values: str | int | Sequence[int] | None
    exclude_bits: str | int | Sequence[int] | None
    keep_clouds: bool
    roi: SourceLike | Sequence[SourceLike] | None
    crop: bool
    axes: str | None


class Options(ReadOptions, total=False):
    """The keywords of `run`. The other functions each take some of them."""

    params: Mapping[str, object] | None
    preset: str | None
    correction: float
    lower_bound: float | None
    upper_bound: float | None
    foreground: str
    values: str
    per: str | None
    per_plane: bool
    estimate_level: int | None
    smooth: int | str | None
    flatten: int | str | None
    hysteresis: float
    min_size: int | str | None
    fill_holes: int | str | None
    connect: str
    block: int | None
    workers: int | None
    memory: int | str | None
    scheduler: "str | Client | None"
    progress: Callable[[Progress], None] | None
    zarr_format: int
    overwrite: bool
    resume: bool
    preview: PathLike | None
