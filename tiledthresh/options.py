"""The options of a run, checked and grouped. The command line and Python share their names."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any, NamedTuple, TypedDict, TypeVar

from tiledthresh.errors import UsageError, unknown
from tiledthresh.presets import with_preset

G = TypeVar("G")


class Progress(NamedTuple):
    """Sent to a `progress` callback: `done` of a stage's `total` pixels are finished."""

    stage: str
    done: int
    total: int


class ReadOptions(TypedDict, total=False):
    channel: str | int | None
    stack: Sequence[Any]
    series: int | None
    level: int
    array: str | None
    nodata: float | str | None
    roi: Any
    axes: str | None


class Options(ReadOptions, total=False):
    params: Mapping[str, Any] | None
    preset: str | None
    foreground: str
    values: str
    per_plane: bool
    estimate_level: int | None
    smooth: int | str | None
    flatten: int | str | None
    min_size: int | str | None
    fill_holes: int | str | None
    block: int | None
    workers: int | None
    memory: int | str | None
    scheduler: Any
    progress: Callable[[Progress], None] | None
    zarr_format: int
    overwrite: bool
    resume: bool
    preview: str | os.PathLike[str] | None


@dataclass(frozen=True)
class Reading:
    """Which pixels to take."""

    channel: str | int | None = None
    stack: Sequence[Any] = ()
    series: int | None = None
    level: int = 0
    array: str | None = None
    nodata: float | str | None = None
    roi: Any = None
    axes: str | None = None

    def __post_init__(self) -> None:
        _whole(self, series=0, level=0)
        several = isinstance(self.stack, list | tuple)
        object.__setattr__(self, "stack", tuple(self.stack) if several else (self.stack,))
        if self.nodata is not None:
            object.__setattr__(self, "nodata", _nodata(self.nodata))


@dataclass(frozen=True)
class Processing:
    """What to make of them."""

    method: Any = "otsu"
    params: Mapping[str, Any] = field(default_factory=dict)
    foreground: str = "bright"
    values: str = "mask"
    per_plane: bool = False
    estimate_level: int | None = None
    smooth: int | str | None = None
    flatten: int | str | None = None
    min_size: int | str | None = None
    fill_holes: int | str | None = None

    def __post_init__(self) -> None:
        _whole(self, estimate_level=0)
        _one_of(self, foreground=("bright", "dark"), values=("mask", "semi", "means"))

    @property
    def dark(self) -> bool:
        return self.foreground == "dark"


@dataclass(frozen=True)
class Execution:
    """How to run. Nothing here changes the result."""

    block: int | None = None
    workers: int | None = None
    memory: int | None = None
    scheduler: Any = None
    progress: Callable[[Progress], None] | None = None

    def __post_init__(self) -> None:
        _whole(self, block=1, workers=1)
        if self.memory is not None:
            object.__setattr__(self, "memory", _bytes(self.memory))


@dataclass(frozen=True)
class Writing:
    """How to store the result."""

    zarr_format: int = 2
    overwrite: bool = False
    resume: bool = False
    preview: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        _whole(self, zarr_format=2)
        _one_of(self, zarr_format=(2, 3))


@dataclass(frozen=True)
class Settings:
    reading: Reading
    processing: Processing
    execution: Execution
    writing: Writing
    explicit: frozenset[str]  # the options that did not come from a preset or by default

    @classmethod
    def of(cls, given: Mapping[str, Any], without: Sequence[str] = ()) -> "Settings":
        """Sort keyword options into their groups, on top of a preset's. None means not given."""
        groups = (Reading, Processing, Execution, Writing)
        known = [each.name for group in groups for each in fields(group) if each.name not in without]
        for name in given.keys() - {"preset", *known}:
            raise unknown("option", name, known)
        explicit = {name: value for name, value in given.items() if value is not None}
        options = with_preset(explicit)

        def pick(group: type[G]) -> G:
            names = {each.name for each in fields(group)}  # type: ignore[arg-type]
            return group(**{name: value for name, value in options.items() if name in names and name in known})

        return cls(pick(Reading), pick(Processing), pick(Execution), pick(Writing), frozenset(explicit))


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _whole(group: Any, **lowest: int) -> None:
    for name, low in lowest.items():
        value = getattr(group, name)
        if value is not None:
            if not isinstance(value, Integral) or int(value) < low:
                raise UsageError(f"{flag(name)} must be a whole number from {low} up, not {value}")
            object.__setattr__(group, name, int(value))


def _one_of(group: Any, **choices: tuple[Any, ...]) -> None:
    for name, allowed in choices.items():
        if getattr(group, name) not in allowed:
            raise UsageError(f"{flag(name)} must be {' or '.join(map(str, allowed))}, not {getattr(group, name)}")


def _nodata(value: Any) -> float | str:
    """A number, or 'none'. Whole numbers stay integers, which matters beyond 2^53."""
    text = str(value).strip().lower()
    try:
        number = text if text == "none" else int(text) if re.fullmatch(r"[+-]?\d+", text) else float(value)
    except (TypeError, ValueError):
        raise UsageError(f"--nodata must be a number or 'none', not {value}") from None
    return number


def _bytes(value: Any) -> int:
    found = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d{1,2})?) *(?:([kmgt])(i?))?b?", str(value).strip().lower())
    if not found or not 0 < float(found[1]) < math.inf:
        raise UsageError(f"--memory must be a size such as 512MiB or 4GB, not {value}")
    return int(float(found[1]) * (1024 if found[3] else 1000) ** " kmgt".index(found[2] or " "))


def as_flags(options: Mapping[str, Any]) -> list[str]:
    """Keyword options as the words of a command line."""
    words: list[str] = []
    for name, value in options.items():
        if name == "params":
            words += [word for key, item in value.items() for word in ("-p", f"{key}={str(item).lower()}")]
        elif value is True:
            words.append(flag(name))
        elif value is not None and value is not False:
            for item in value if isinstance(value, list | tuple) else [value]:
                words += ["-m" if name == "method" else flag(name), str(item)]
    return words
