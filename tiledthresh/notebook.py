"""How results show themselves in a notebook: as small HTML tables, in which users' text stays text."""

from collections.abc import Iterable, Mapping
from html import escape

from tiledthresh.block import Array
from tiledthresh.columns import first_rows


def as_html(facts: Mapping[str, object], table: Mapping[str, Array] | None = None, warnings: Iterable[str] = ()) -> str:
    """Return the facts that are not None, then the first rows of the table, and then the warnings."""
    known = [(name, value) for name, value in facts.items() if value is not None]
    parts = [_table(f"<th>{escape(name)}</th><td>{escape(_text(value))}</td>" for name, value in known)]
    if table is not None:
        (header, *rows), more = first_rows(table)
        parts.append(_table([_cells("th", header), *(_cells("td", row) for row in rows)]))
        if more:
            parts.append(f"<p>and {more:,} more rows</p>")
    return "".join(parts + [f"<p><b>warning:</b> {escape(each)}</p>" for each in warnings])


def _table(rows: Iterable[str]) -> str:
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def _cells(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _text(value: object) -> str:
    if isinstance(value, tuple | list):
        return ", ".join(map(_text, value))
    if isinstance(value, float):
        return f"{value:.6g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
