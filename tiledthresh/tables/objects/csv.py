"""The table of objects as CSV."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array
from tiledthresh.components.facts import Columns
from tiledthresh.errors import UsageError
from tiledthresh.kernels import decimal_text as text
from tiledthresh.storage import Local, writing
from tiledthresh.tables.objects.batches import Batch, Request


@dataclass(frozen=True)
class CsvWriter:
    request: Request
    tracer: None = None
    tally: None = None
    work: float = 0

    def __post_init__(self) -> None:
        if self.request.simplify:
            raise UsageError("--simplify is for outlines; write a .geojson or .gpkg")

    def write(self, target: Local, batches: Iterator[Batch]) -> list[str]:
        with writing(target), open(target.path, "wb") as file:
            for index, batch in enumerate(batches):
                if index == 0:
                    file.write(",".join(batch.rows).encode() + b"\n")
                if batch.rows["id"].size:
                    file.write(_lines(batch.rows))
        return []


def _lines(rows: Columns) -> memoryview:
    """The unit is the same in every row, so it is part of what follows the number before it."""
    numbers: list[Array] = []
    endings: list[str] = []
    for name, column in rows.items():
        if name == "unit":
            endings[-1] = f",{column[0]},"
        else:
            numbers.append(column)
            endings.append(",")
    endings[-1] = "\n"
    table, between = np.stack(numbers, axis=1, dtype=np.float64), "".join(endings).encode()
    out = np.empty(table.size * text.WIDEST + len(table) * len(between), np.uint8)
    cuts = np.cumsum([0, *map(len, endings)])
    return out[: text.write_rows(table, np.frombuffer(between, np.uint8), cuts, out)].data
