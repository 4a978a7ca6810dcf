"""Makes a batch's summary.csv, which has a row for each source."""

import csv
import io
from collections.abc import Sequence

from tiledthresh.batch.records import Row
from tiledthresh.storage import Location
from tiledthresh.tables.text import as_text

COLUMNS = (
    "source", "mask", "status", "thresholds", "foreground_share", "foreground_pixels", "area", "area_unit", "objects",
    "warnings", "error", "well", "field", "series", "patches",
)  # fmt: skip


def table(rows: Sequence[Row], folder: Location) -> bytes:
    """Return the whole file, encoded."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    for row in rows:
        cells = vars(row) | {
            "mask": (folder / row.mask).path if row.mask else "",
            "thresholds": " ".join(map(str, row.thresholds)),
            "warnings": " | ".join(row.warnings),
        }
        writer.writerow(as_text(cells[name]) if isinstance(cells[name], str) else cells[name] for name in COLUMNS)
    return text.getvalue().encode(errors="backslashreplace")
