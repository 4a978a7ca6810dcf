"""Dates as text, for the formats that have no time coordinate."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

from tiledthresh.grid import Grid, Times

_ORIGIN = re.compile(r"(\w+?)s? since (\d+)-(\d+)-(\d+)(?:[ T](\d+):(\d+)(?::(\d+)(?:\.0*)?)?)? ?(?:Z|UTC|\+00:?00)?")
_GREGORIAN_FROM = {"standard": 1583, "gregorian": 1583, "proleptic_gregorian": 1}


def dates(times: Times) -> list[str]:
    """Return each date in ISO 8601 if the calendar is Gregorian, and otherwise as its count and units."""
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        if match := _ORIGIN.fullmatch(times.units):
            unit, *fields = match.groups("0")
            year, month, day, hour, minute, second = map(int, fields)
            if year >= _GREGORIAN_FROM[times.calendar.lower()]:
                origin = datetime(year, month, day, hour, minute, second)
                return [(origin + timedelta(**{f"{unit.lower()}s": value})).isoformat() for value in times.values]
    return [f"{value:.15g} {times.units} ({times.calendar})" for value in times.values]


def plane_labels(grid: Grid, channels: list[str]) -> list[str]:
    """Return a label for each plane: its date and, if there are several channels, its channel's name."""
    days = dates(grid.times) if grid.times else [""] * grid.shape[0]
    names = channels if len(channels) == grid.shape[1] > 1 else [""] * grid.shape[1]
    return [f"{days[t]} {names[c] if names[c].isprintable() else ''}".strip() for t, c, _ in grid.planes]
