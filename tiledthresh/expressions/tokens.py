"""Cutting an expression into tokens, and showing the place of a mistake in it."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*)
      | (?P<text>"[^"]*"|'[^']*')
      | (?P<symbol>\*\*|[<>=!]=|&&|\|\||<>|<<|>>|//|\S)""",
    re.VERBOSE,
)
_SHOWN = 70  # characters on each side of a mistake


class Token(NamedTuple):
    kind: str  # "number", "name", "text" (in quotes), "symbol" or "end"
    text: str
    at: int  # the index of its first character


class ExpressionError(Exception):
    """A mistake at the character `at` of an expression."""

    def __init__(self, problem: str, at: int) -> None:
        super().__init__(problem, at)
        self.problem, self.at = problem, at

    def shown_in(self, text: str) -> str:
        """Return three lines: the problem, the text, and a caret under the place."""
        before, after = text[: self.at], text[self.at :]
        before = _printable(before if len(before) <= _SHOWN else "..." + before[-_SHOWN:])
        after = _printable(after if len(after) <= _SHOWN else after[:_SHOWN] + "...")
        return f"{self.problem}\n  {before}{after}\n  {' ' * sum(map(_columns, before))}^"


def tokens(text: str) -> Iterator[Token]:
    """Yield the tokens, and then one of the kind "end". Any character that fits no other kind is a symbol."""
    for found in _TOKEN.finditer(text):
        yield Token(str(found.lastgroup), found[0], found.start())
    yield Token("end", "", len(text))


def _printable(text: str) -> str:
    return "".join(" " if each.isspace() else each if each.isprintable() else "?" for each in text)


def _columns(character: str) -> int:
    """Return how many columns of a terminal a character takes."""
    if unicodedata.combining(character):
        return 0
    return 2 if unicodedata.east_asian_width(character) in "WF" else 1
