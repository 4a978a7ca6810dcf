"""How an option is declared, and which commands and functions take it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, fields
from enum import Flag, auto
from typing import Any, NamedTuple, TypeVar

from tiledthresh.options.checks import Check

T = TypeVar("T")


class Topic(Flag):
    """What an option is about. That decides which commands take it (`TAKES`) and where help lists it (`HEADINGS`)."""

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


# The headings of `--help`, in order, with the topics under each. Options that are declared `common` come first instead.
COMMON = "Common options"
HEADINGS = {
    "Choosing the threshold": Topic.METHOD | Topic.PRESET | Topic.SIDE | Topic.POOLING | Topic.SAMPLING,
    "Filtering first": Topic.FILTERING,
    "Objects and holes": Topic.CLEANING | Topic.CONNECTING,
    "Which pixels to read": Topic.READING,
    "Output": Topic.VALUES | Topic.STORING | Topic.OVERWRITING | Topic.WRITING | Topic.PREVIEW,
    "Memory and workers": Topic.BLOCKS | Topic.RUNNING,
}

_PREPARING = Topic.READING | Topic.PRESET | Topic.SIDE | Topic.FILTERING
_CHOOSING = Topic.METHOD | Topic.POOLING | Topic.SAMPLING
_TIDYING = Topic.CLEANING | Topic.CONNECTING
_EXECUTING = Topic.BLOCKS | Topic.RUNNING

# The topics that each command or function takes. `histogram` and `estimate_all` take those of `estimate`.
TAKES = {
    "run": ~Topic(0),
    "batch": ~Topic.PREVIEW,
    "estimate": _PREPARING | _CHOOSING | _EXECUTING,
    "threshold": _PREPARING | _CHOOSING | _TIDYING | Topic.VALUES | Topic.BLOCKS,
    "open": Topic.READING | Topic.PRESET,
    "compare": _PREPARING | _TIDYING | Topic.OVERWRITING | _EXECUTING,
    "info": Topic.READING,
    "score": _EXECUTING,
    "objects": Topic.CONNECTING | Topic.STORING | Topic.OVERWRITING | _EXECUTING,
    "areas": Topic.OVERWRITING | _EXECUTING,
    "patches": Topic.OVERWRITING | _EXECUTING,
}
# The single options of other topics that a command takes.
_OF_A_MASK = ("series", "pixel_size", "array", "axes", "nodata")
ALSO_TAKES = {"areas": _OF_A_MASK, "objects": _OF_A_MASK, "patches": ("pixel_size",)}


class Option(NamedTuple):
    """An option's name, with all that was declared about it. `option` describes the fields."""

    name: str
    default: object
    topic: Topic
    placeholder: str
    help: str
    kind: object
    flags: tuple[str, ...]
    check: Check | None
    is_source: bool
    common: bool

    @property
    def heading(self) -> str:
        """The heading that `--help` lists the option under."""
        return COMMON if self.common else next(heading for heading, topics in HEADINGS.items() if self.topic in topics)

    def is_set(self, value: object) -> bool:
        """Return whether this value differs from the default."""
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
    common: bool = False,
) -> T:
    """Declare an option, as a field of an `OptionGroup`.

    Args:
        default: The value if none is given. It must leave results as they were before the option existed.
        topic: What the option is about.
        placeholder: What stands for the value in `--help`; empty for a switch.
        help: The text in `--help`.
        kind: What the command line parses: str, int, float, list[str] for a repeatable flag, or bool for a switch.
        flags: Replaces the one flag that follows from the name. If it is empty, the option is for Python only.
        check: Validates every value but None.
        is_source: Whether the value is a path, URL or array, of which a mask's provenance records only the name.
        common: Whether `--help` lists it at the top, and not under its topic.
    """

    def named(name: str) -> Option:
        spelled = (flag(name),) if flags is None else tuple(flags)
        return Option(
            name=name,
            default=default,
            topic=topic,
            placeholder=placeholder,
            help=help,
            kind=kind,
            flags=spelled,
            check=check,
            is_source=is_source,
            common=common,
        )

    return field(default_factory=lambda: copy(default), metadata={"option": named})


@dataclass(frozen=True)
class OptionGroup:
    """The options that one stage of a run reads. They are checked when the group is made."""

    def __post_init__(self) -> None:
        for each in declared(type(self)):
            value = getattr(self, each.name)
            if each.check and value is not None:
                object.__setattr__(self, each.name, each.check(flag(each.name), value))


def declared(group: type[OptionGroup]) -> tuple[Option, ...]:
    """Return the options that a group declares, in the order of its fields."""
    return tuple(each.metadata["option"](each.name) for each in fields(group))


def changed(group: OptionGroup) -> dict[str, Any]:
    """Return the names and values of a group's options that are not at their defaults."""
    values = vars(group)
    return {each.name: values[each.name] for each in declared(type(group)) if each.is_set(values[each.name])}


def flag(name: str) -> str:
    """Return the flag for an option's name, such as `--min-size` for `min_size`."""
    return "--with" if name == "inputs" else "--" + name.replace("_", "-")
