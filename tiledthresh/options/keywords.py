"""The options as keywords, for type checkers only. A test holds them to the fields in `groups`."""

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
SourceLike = PathLike | Shaped | Sequence[Sequence[float]]


def is_path(source: object) -> TypeGuard[PathLike]:
    return isinstance(source, str | os.PathLike)


class Progress(NamedTuple):
    """Sent to a `progress` callback: `done` of a stage's `total` pixels are finished."""

    stage: str
    done: int
    total: int


class ReadOptions(TypedDict, total=False):
    channel: str | int | None
    backscatter: str
    stack: Sequence[SourceLike]
    series: int | None
    level: int
    resolution: str | None
    pixel_size: str | Sequence[str] | None
    skip_damaged: bool
    array: str | None
    nodata: float | str | None
    scale: float | None
    offset: float | None
    exclude: SourceLike | None
    exclude_values: str | int | Sequence[int] | None
    exclude_bits: str | int | Sequence[int] | None
    keep_clouds: bool
    roi: SourceLike | None
    crop: bool
    axes: str | None


class Options(ReadOptions, total=False):
    params: Mapping[str, object] | None
    preset: str | None
    correction: float
    lower_bound: float | None
    upper_bound: float | None
    foreground: str
    values: str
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
