"""From keywords to checked groups, and back to the words of a command line."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from tiledthresh.errors import UsageError, unknown
from tiledthresh.options.declaration import ALSO_TAKES, TAKES, Group, Option, Topic, declared
from tiledthresh.options.groups import Execution, Processing, Reading, Shorthand, Writing
from tiledthresh.options.presets import with_preset

G = TypeVar("G", bound=Group)
OPTIONS = {
    each.name: each for group in (Shorthand, Reading, Processing, Execution, Writing) for each in declared(group)
}


def options_in(topics: Topic) -> list[Option]:
    """In the order of `--help`."""
    return [each for topic in Topic if topic in topics for each in OPTIONS.values() if each.topic is topic]


def taken_by(taker: str) -> list[Option]:
    """The options of a command or function."""
    return [*(OPTIONS[name] for name in ALSO_TAKES.get(taker, ())), *options_in(TAKES[taker])]


@dataclass(frozen=True)
class Settings:
    reading: Reading
    processing: Processing
    execution: Execution
    writing: Writing
    explicit: frozenset[str]  # the options that did not come from a preset or by default

    @classmethod
    def of(cls, given: Mapping[str, object], taker: str = "run", general: bool = False) -> "Settings":
        """Sort the keywords of a function in `TAKES` into their groups, on top of a preset's. None means not given.

        With `general`, the preset stands for its general set.
        """
        known = [each.name for each in taken_by(taker)]
        for name in given.keys() - known:
            raise unknown("option", name, known)
        explicit = {name: value for name, value in given.items() if value is not None}
        if {"level", "resolution"} <= explicit.keys():
            raise UsageError("--level and --resolution both choose the level; give one of them")
        options = {name: value for name, value in with_preset(explicit, general).items() if name in known}

        def pick(group: type[G]) -> G:
            return group(**{each.name: options[each.name] for each in declared(group) if each.name in options})

        return cls(pick(Reading), pick(Processing), pick(Execution), pick(Writing), frozenset(explicit))


def as_flags(options: Mapping[str, Any]) -> list[str]:
    """Keyword options as the words of a command line."""
    words: list[str] = []
    for name, value in options.items():
        flag = OPTIONS[name].flags[0]
        if name == "params":
            words += [word for key, item in value.items() for word in (flag, f"{key}={str(item).lower()}")]
        elif value is True:
            words.append(flag)
        elif value is not None and value is not False:
            for item in value if isinstance(value, list | tuple) else [value]:
                words += [flag, str(item)]
    return words
