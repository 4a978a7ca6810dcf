"""Refuses a flag that takes one value and was given different ones. The parser would silently keep the last."""

import copy
from typing import Any

from tiledthresh.errors import UsageError


def repeat_error(flag: str, first: str, second: str) -> UsageError:
    """Return the error for a flag that was given two different values."""
    from tiledthresh.storage import redact

    return UsageError(f"{flag} was given twice, as '{redact(first)}' and as '{redact(second)}'; it takes one value")


# The command and its context are Click's classes or Typer's private copies, depending on Typer's version.
def check_repeats(command: Any, context: Any, words: list[str]) -> None:
    """Raise UsageError if the words after a command's name give different values to a flag that is not repeatable."""
    # The words are parsed again by a copy of the command in which every flag keeps all its values.
    collecting = copy.copy(command)
    collecting.params = [copy.copy(each) for each in command.params]
    single = [
        each for each in collecting.params if each.param_type_name == "option" and not (each.is_flag or each.multiple)
    ]
    for option in single:
        option.multiple = True
    given, _, _ = collecting.make_parser(context).parse_args(list(words))
    for option in single:
        texts = given.get(option.name, [])
        for text in texts[1:]:
            if text != texts[0]:
                raise repeat_error(max(option.opts, key=len), texts[0], text)
