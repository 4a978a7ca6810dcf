"""Checks of an option's value.

A check takes the flag and the value. It returns the value in its standard form, or raises a UsageError that names the
flag.
"""

import math
import re
from collections.abc import Callable, Iterable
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
        listed = value.split(",") if isinstance(value, str) else value
        items = listed if isinstance(listed, Iterable) else [listed]
        words = [str(item).strip() for item in items]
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
