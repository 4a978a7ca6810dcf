"""Writes a table that holds users' text as CSV, so that a spreadsheet shows that text and does not run it."""

import csv
import io
import re

from tiledthresh.columns import plain_rows
from tiledthresh.components.facts import Columns

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[+-]?\d+)?")


def csv_bytes(table: Columns) -> bytes:
    """Return the whole file, encoded. A missing value is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(as_text, table))
    writer.writerows((as_text(cell) if isinstance(cell, str) else cell for cell in row) for row in plain_rows(table))
    return text.getvalue().encode(errors="backslashreplace")


def as_text(cell: str) -> str:
    """Return a cell with an apostrophe in front, if a spreadsheet would take it for a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell
