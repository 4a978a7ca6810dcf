"""How an option is declared, and which commands and functions take it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, fields
from enum import Flag, auto
from typing import Any, NamedTuple, TypeVar

from tiledthresh.options.checks import Check

T = TypeVar("T")


class Topic(Flag):
    """What an option is about. `--help` lists them in this order."""

    METHOD = auto()
    PRESET = auto()
    SIDE = auto()
    FILTERING = auto()
    POOLING = auto()
    SAMPLING = auto()
    CLEANING = auto()  # anything that acts on the mask once the thresholds are known
    CONNECTING = auto()
    READING = auto()
    VALUES = auto()
    STORING = auto()  # the form of the output: a run resumes only with the same
    OVERWRITING = auto()
    WRITING = auto()
    PREVIEW = auto()
    BLOCKS = auto()
    RUNNING = auto()


_PREPARING = Topic.READING | Topic.PRESET | Topic.SIDE | Topic.FILTERING
_CHOOSING = Topic.METHOD | Topic.POOLING | Topic.SAMPLING
_TIDYING = Topic.CLEANING | Topic.CONNECTING
_EXECUTING = Topic.BLOCKS | Topic.RUNNING

TAKES = {  # by command or function; `histogram` and `estimate_all` go with `estimate`
    "run": ~Topic(0),
    "batch": ~Topic.PREVIEW,
    "estimate": _PREPARING | _CHOOSING | _EXECUTING,
    "threshold": _PREPARING | _CHOOSING | _TIDYING | Topic.VALUES | Topic.BLOCKS,
    "open": Topic.READING | Topic.PRESET,
    "compare": _PREPARING | _TIDYING | Topic.OVERWRITING | _EXECUTING,
    "info": Topic.READING,
    "score": _EXECUTING,
    "objects": Topic.CONNECTING | Topic.STORING | Topic.OVERWRITING | _EXECUTING,
    "patches": Topic.OVERWRITING | _EXECUTING,
}
ALSO_TAKES = {"objects": ("series", "pixel_size", "array", "axes", "nodata")}  # single options of other topics


class Option(NamedTuple):
    name: str
    default: object
    topic: Topic
    placeholder: str
    help: str
    kind: object
    flags: tuple[str, ...]
    check: Check | None
    is_source: bool

    def is_set(self, value: object) -> bool:
        return value is not None if self.default is None else value != self.default


def option(
    default: T,
    topic: Topic,
    placeholder: str,
    help: str,
    *,
    kind: object = str,
    flags: Sequence[str] | None = None,
    check: Check | None = None,
    is_source: bool = False,
) -> T:
    """Declare a field of a `Group`. Its default must leave results as they were before the option existed.

    `kind` is what the command line parses: str, int, float, list[str] for a repeatable flag, or bool for a switch.
    `flags` replaces the one flag that follows from the name; with none, the option is for Python only.
    `check` sees every value but None. `is_source` marks a path, URL or array, which provenance only names.
    """

    def named(name: str) -> Option:
        spelled = (flag(name),) if flags is None else tuple(flags)
        return Option(name, default, topic, placeholder, help, kind, spelled, check, is_source)

    return field(default_factory=lambda: copy(default), metadata={"option": named})


@dataclass(frozen=True)
class Group:
    """Options that one stage reads. They are checked when the group is made."""

    def __post_init__(self) -> None:
        for each in declared(type(self)):
            value = getattr(self, each.name)
            if each.check and value is not None:
                object.__setattr__(self, each.name, each.check(flag(each.name), value))


def declared(group: type[Group]) -> tuple[Option, ...]:
    return tuple(each.metadata["option"](each.name) for each in fields(group))


def changed(group: Group) -> dict[str, Any]:
    """The options of a group that are not at their defaults."""
    values = vars(group)
    return {each.name: values[each.name] for each in declared(type(group)) if each.is_set(values[each.name])}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
