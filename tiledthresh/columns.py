"""Tables in memory: a dict of NumPy columns by name, all of one length. Text is kept in arrays of objects."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from tiledthresh.block import Array

SHOWN_ROWS = 20
WIDEST_CELL = 32  # characters


def plain_rows(table: Mapping[str, Array]) -> Iterator[tuple[Any, ...]]:
    """Yield each row as Python's own numbers and strings, with None for a missing value."""
    return zip(*map(plain_values, table.values()), strict=True)


def plain_values(column: Array) -> list[Any]:
    """Return a column as Python's own numbers and strings, with None for a missing value."""
    return [None if isinstance(each, float) and not math.isfinite(each) else each for each in column.tolist()]


def first_rows(table: Mapping[str, Array]) -> tuple[list[list[str]], int]:
    """Return the header and the first rows as short texts for people to read, and the number of rows that are left."""
    rows = list(plain_rows({name: column[:SHOWN_ROWS] for name, column in table.items()}))
    left = len(next(iter(table.values()), ())) - len(rows)
    return [[_short_text(cell) for cell in row] for row in (tuple(table), *rows)], left


def _short_text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.6g}" if abs(cell) < 1e6 else f"{cell:.0f}"
    text = "" if cell is None else " ".join(str(cell).split())
    return text if len(text) <= WIDEST_CELL else text[: WIDEST_CELL - 3] + "..."
