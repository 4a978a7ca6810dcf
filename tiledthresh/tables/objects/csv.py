"""Writes the table of objects as CSV."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array
from tiledthresh.components.facts import Columns
from tiledthresh.errors import UsageError
from tiledthresh.kernels import decimal_text
from tiledthresh.storage import Local, reporting_write_errors
from tiledthresh.tables.table_writer import RowGroup, TableRequest, unmasked
from tiledthresh.tables.text import csv_bytes


@dataclass(frozen=True)
class CsvWriter:
    """A `TableWriter` for rows without outlines."""

    request: TableRequest
    tracer: None = None
    memory_estimate: None = None
    work: float = 0

    def __post_init__(self) -> None:
        if self.request.simplify:
            raise UsageError("--simplify is for outlines; write a .geojson or .gpkg")

    def write(self, target: Local, row_groups: Iterator[RowGroup]) -> list[str]:
        with reporting_write_errors(target), open(target.path, "wb") as file:
            for index, row_group in enumerate(row_groups):
                if index == 0:
                    file.write(_header(row_group.rows))
                if row_group.rows["id"].size:
                    file.write(_lines(row_group.rows))
        return []


def _header(rows: Columns) -> bytes:
    """Return the first line, in which the names of channels stay text."""
    return csv_bytes({name: column[:0] for name, column in rows.items()}).removesuffix(b"\r\n") + b"\n"


def _lines(rows: Columns) -> memoryview:
    """Return the rows as lines of CSV."""
    # The kernel formats only numbers. The unit is the same in every row, so it becomes part of a separator.
    numbers: list[Array] = []
    endings: list[str] = []
    for name, column in rows.items():
        if name == "unit":
            endings[-1] = f",{column[0]},"
        else:
            numbers.append(unmasked(column))
            endings.append(",")
    endings[-1] = "\n"
    table, between = np.stack(numbers, axis=1, dtype=np.float64), "".join(endings).encode()
    out = np.empty(table.size * decimal_text.WIDEST + len(table) * len(between), np.uint8)
    cuts = np.cumsum([0, *map(len, endings)])
    return out[: decimal_text.write_rows(table, np.frombuffer(between, np.uint8), cuts, out)].data
