"""Checks of an option's value.

A check takes the flag and the value. It returns the value in its standard form, or raises a UsageError that names the
flag.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real

from tiledthresh.errors import UsageError

Check = Callable[[str, object], object]


def whole_number(lowest: int) -> Check:
    """Return a check that accepts integers from `lowest` up."""

    def check(flag: str, value: object) -> int:
        if not isinstance(value, Integral) or int(value) < lowest:
            raise UsageError(f"{flag} must be a whole number from {lowest} up, not {value}")
        return int(value)

    return check


def not_negative(flag: str, value: object) -> float:
    """Accept a finite number from 0 up, and return it as an integer if it is whole."""
    # Sums with an integer stay exact beyond 2^53.
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise UsageError(f"{flag} must be a number from 0 up, not {value}")
    if isinstance(value, Integral):
        return int(value)
    return int(float(value)) if float(value).is_integer() else float(value)


def finite(flag: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise UsageError(f"{flag} must be a number, not {value}")
    return float(value)


def positive(flag: str, value: object) -> float:
    if (number := finite(flag, value)) <= 0:
        raise UsageError(f"{flag} must be above 0, not {value}")
    return number


def not_zero(flag: str, value: object) -> float:
    if not (number := finite(flag, value)):
        raise UsageError(f"{flag} must not be 0")
    return number


def integers(signed: bool) -> Check:
    """Return a check that accepts one integer, a list, or text with commas, and makes a sorted tuple of them."""

    def check(flag: str, value: object) -> tuple[int, ...]:
        items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        words = [word.strip() for item in items for word in str(item).split(",")]
        if not words or not all(re.fullmatch(r"-?\d+" if signed else r"\d+", word) for word in words):
            raise UsageError(
                f"{flag} must be whole numbers{'' if signed else ' from 0 up'}, such as 3,8,9; not {value}"
            )
        return tuple(sorted(set(map(int, words))))

    return check


def one_of(*allowed: object) -> Check:
    """Return a check that accepts only these values."""

    def check(flag: str, value: object) -> object:
        if value not in allowed:
            raise UsageError(f"{flag} must be {' or '.join(map(str, allowed))}, not {value}")
        return value

    return check


def text(flag: str, value: object) -> str:
    """Return the value as it would be typed on the command line, with commas between the items of a list."""
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def several(flag: str, value: object) -> tuple[object, ...]:
    """Return a list as a tuple, and anything else as a tuple of one item."""
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def sources(flag: str, value: object) -> tuple[object, ...]:
    """Accept one source or a list of them. A list of rows of numbers is one source."""
    is_rows = isinstance(value, list | tuple) and any(
        isinstance(item, list | tuple) or len(getattr(item, "shape", (0, 0))) < 2 for item in value
    )
    return (value,) if is_rows else several(flag, value)


def named_sources(_: str, value: object) -> dict[str, object]:
    """Accept a mapping from names to sources, or texts of the form NAME=SRC."""
    if isinstance(value, Mapping):
        pairs = list(value.items())
    else:
        pairs = [
            (name.strip(), source) for name, _, source in (str(each).partition("=") for each in several("", value))
        ]
    found: dict[str, object] = {}
    for name, source in pairs:
        if not str(name).isidentifier() or source is None or (isinstance(source, str) and not source):
            raise UsageError("--with takes NAME=SRC, as in --with pre=before.tif; a NAME is letters, digits and _")
        if name.casefold() in map(str.casefold, found):
            raise UsageError(f"--with names two images '{name}'; give each a name of its own")
        found[name] = source
    return found


def conditions(flag: str, value: object) -> str | None:
    """Accept an expression, or several that must all hold."""
    texts = several(flag, value)
    if not all(isinstance(each, str) and each.strip() for each in texts):
        raise UsageError(f'{flag} must be an expression, such as "nir > 0.1"; an array goes in `inputs`, under a name')
    return str(texts[0]) if len(texts) == 1 else " & ".join(f"({each})" for each in texts) or None


def selection(flag: str, value: object) -> str | None:
    """Accept text such as t=3,z=10:40, or a mapping from t and z to an index or a slice. Return it as such text."""
    if isinstance(value, Mapping):
        value = [f"{axis}={_index_text(index)}" for axis, index in value.items()]
    parsed = parse_selection(text(flag, value))
    return ",".join(f"{axis}={_index_text(parsed[axis])}" for axis in sorted(parsed)) or None


def parse_selection(selected: str | None) -> dict[str, int | slice]:
    """Return the index or slice for each axis of a `--select`."""
    found: dict[str, int | slice] = {}
    for part in "".join(selected.lower().split()).split(",") if selected else ():
        match = re.fullmatch(r"([tz])=(?:(-?\d+)|(-?\d+)?:(-?\d+)?(?::(0*[1-9]\d*)?)?)", part)
        if not match:
            other = {"c": "; --channel chooses channels", "y": "; --roi and --crop choose a part of the plane"}
            advice = other.get(part.partition("=")[0].replace("x", "y"), "")
            raise UsageError(
                f"--select takes t and z, each an index or a rising range, as in t=3,z=10:40; not {part}{advice}"
            )
        axis, index, *ends = match.groups()
        if axis in found:
            raise UsageError(f"--select names {axis} twice; give it one index or range")
        found[axis] = int(index) if index else slice(*(int(end) if end else None for end in ends))
    return found


def _index_text(index: object) -> str:
    if not isinstance(index, slice | range):
        return str(index)
    ends = (index.start, index.stop) if index.step in (None, 1) else (index.start, index.stop, index.step)
    return ":".join("" if end is None else str(end) for end in ends)


def number_or_none(flag: str, value: object) -> float | str:
    """Accept a number or the word 'none'. Integers stay integers, since floats are not exact beyond 2^53."""
    text = str(value).strip().lower()
    if text == "none":
        return text
    if re.fullmatch(r"[+-]?\d+", text):
        return int(text)
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise UsageError(f"{flag} must be a number or 'none', not {value}") from None


def size_in_bytes(flag: str, value: object) -> int:
    """Convert a size such as 512MiB or 4GB to bytes."""
    found = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d{1,2})?) *(?:([kmgt])(i?))?b?", str(value).strip().lower())
    if not found or not 0 < float(found[1]) < math.inf:
        raise UsageError(f"{flag} must be a size such as 512MiB or 4GB, not {value}")
    number, prefix, binary = found.groups()
    power = "kmgt".index(prefix) + 1 if prefix else 0
    return int(float(number) * (1024 if binary else 1000) ** power)
