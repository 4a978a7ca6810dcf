"""Converts a caller's keywords to checked groups of options, and keywords to the words of a command line."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from tiledthresh.errors import UsageError, unknown
from tiledthresh.options.checks import text
from tiledthresh.options.declaration import ALSO_TAKES, TAKES, Option, OptionGroup, Topic, declared
from tiledthresh.options.groups import Execution, Processing, Reading, Shorthand, Writing
from tiledthresh.options.presets import with_preset

GroupType = TypeVar("GroupType", bound=OptionGroup)
OPTIONS = {
    each.name: each for group in (Shorthand, Reading, Processing, Execution, Writing) for each in declared(group)
}


def options_in(topics: Topic) -> list[Option]:
    """Return the options of these topics, topic by topic."""
    return [each for topic in Topic if topic in topics for each in OPTIONS.values() if each.topic is topic]


def taken_by(command: str) -> list[Option]:
    """Return the options that a command or function takes."""
    return [*(OPTIONS[name] for name in ALSO_TAKES.get(command, ())), *options_in(TAKES[command])]


@dataclass(frozen=True)
class Settings:
    """All the options of one call, checked and sorted into their groups."""

    reading: Reading
    processing: Processing
    execution: Execution
    writing: Writing
    explicit: frozenset[str]  # the options that did not come from a preset or by default

    @classmethod
    def of(cls, given: Mapping[str, object], command: str = "run", general: bool = False) -> "Settings":
        """Check the keywords given to a command or function in `TAKES`, and fill in those of their preset.

        A value of None counts as not given. With `general`, the preset stands for its general set of options.
        """
        known = [each.name for each in taken_by(command)]
        for name in given.keys() - known:
            raise unknown("option", name, known)
        explicit = {name: value for name, value in given.items() if value is not None}
        if {"level", "resolution"} <= explicit.keys():
            raise UsageError("--level and --resolution both choose the level; give one of them")
        options = {name: value for name, value in with_preset(explicit, general).items() if name in known}

        def pick(group: type[GroupType]) -> GroupType:
            return group(**{each.name: options[each.name] for each in declared(group) if each.name in options})

        return cls(
            reading=pick(Reading),
            processing=pick(Processing),
            execution=pick(Execution),
            writing=pick(Writing),
            explicit=frozenset(explicit),
        )


def as_flags(options: Mapping[str, Any]) -> list[str]:
    """Return keyword options as the words of a command line."""
    words: list[str] = []
    for name, value in options.items():
        flag = OPTIONS[name].flags[0]
        if name == "params":
            words += [word for key, item in value.items() for word in (flag, f"{key}={text(flag, item).lower()}")]
        elif isinstance(value, Mapping):
            words += [word for key, item in value.items() for word in (flag, f"{key}={item}")]
        elif value is True:
            words.append(flag)
        elif value is not None and value is not False:
            for item in value if isinstance(value, list | tuple) else [value]:
                words += [flag, str(item)]
    return words
