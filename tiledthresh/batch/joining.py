"""Joins the sources' CSV files into one table for the cohort, a row at a time."""

import csv
import io
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from itertools import islice

from tiledthresh.batch.records import Row
from tiledthresh.storage import Location
from tiledthresh.tables.text import as_text

_STARTS = (b"source,", b"source\r\n")  # the second if no source had a table
_ROWS_AT_A_TIME = 4096
_LONGEST_CELL = 2**31 - 1  # the csv module's own limit is too low for some properties


def is_joined_table(file: Location) -> bool:
    """Whether a file begins as those that `joined` makes."""
    return file.is_file() and file.read(0, 8).startswith(_STARTS)


def joined(parts: Sequence[tuple[Row, Location]]) -> Iterator[bytes]:
    """Yield the table in pieces. Each row starts with its source, and is empty in the columns that its source lacks."""
    csv.field_size_limit(_LONGEST_CELL)
    scene = [name for name in ("well", "field", "series") if any(getattr(row, name) is not None for row, _ in parts)]
    leading, columns = ["source", *scene], list[str]()
    for header in dict.fromkeys(_header(file) for _, file in parts):
        _merge(columns, header)
    yield _encoded([[*leading, *(_apart(name, leading, columns) for name in columns)]])
    for row, file in parts:
        start = [as_text(cell) if isinstance(cell := getattr(row, name), str) else cell for name in leading]
        with closing(_lines(file)) as lines:
            own = next(lines, [])
            places = [own.index(name) if name in own else None for name in columns]
            while some := list(islice(lines, _ROWS_AT_A_TIME)):
                yield _encoded([[*start, *("" if place is None else line[place] for place in places)] for line in some])


def _merge(columns: list[str], header: Sequence[str]) -> None:
    """Add a header's new columns, each ahead of the known one that follows it, so that properties stay together."""
    place = len(columns)
    for name in reversed(header):
        if name in columns:
            place = columns.index(name)
        else:
            columns.insert(place, name)


def _apart(name: str, leading: Sequence[str], columns: Sequence[str]) -> str:
    """Return a column's name, changed if it is that of a leading column, as a region's property "field" may be."""
    if name not in leading:
        return name
    while name in leading or name in columns:
        name = f"region_{name}"
    return name


def _header(file: Location) -> tuple[str, ...]:
    with closing(_lines(file)) as lines:
        return tuple(next(lines, []))


def _lines(file: Location) -> Generator[list[str], None, None]:
    with io.TextIOWrapper(file.open(), encoding="utf-8-sig", newline="") as text:
        yield from csv.reader(text)


def _encoded(rows: Sequence[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")
