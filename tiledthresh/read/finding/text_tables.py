"""The ways in which a file of text could be a table: its possible encodings, and its possible delimiters."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

# What spreadsheets save on Windows, on a Mac and for DOS, in western Europe and then elsewhere.
_CODE_PAGES = ("cp1252", "mac_roman", "cp850", "cp1250", "cp1251", "cp932", "gbk", "cp949", "cp950")
_DELIMITERS = "\t;,|"
_SEPARATOR_LINE = re.compile(r'\s*"?sep=(.)"?[\t;,| ]*(\r\n?|\n)', re.IGNORECASE)
_QUOTES = ('""', "''", "\u201c\u201d")
_INVISIBLE = re.compile("[\ufeff\u200b\u202a\u202c\x1a]")  # left by copying a path, or by joining files


class Table(NamedTuple):
    rows: list[list[str]]  # without the empty ones
    delimiter: str  # empty if each line is one cell

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]


def decodings(data: bytes) -> list[str]:
    """Return the texts that the bytes could stand for, the likeliest first. Unicode leaves only one."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return [data.decode("utf-32", "replace")]
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return [data.decode("utf-16", "replace")]
    if b"\0" in data[:2]:
        return [data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")]
    with suppress(UnicodeDecodeError):
        return [data.decode("utf-8-sig")]
    return [data.decode(name, "replace") for name in _CODE_PAGES]


def splittings(text: str, is_named_as_table: bool) -> Iterator[Table]:
    """Yield the tables that a text could be, the likeliest first."""
    text = _INVISIBLE.sub("", text)
    if stated := _SEPARATOR_LINE.match(text):
        yield _split(text[stated.end() :], stated[1])
        return
    lines = _table([[line] for line in re.split(r"[\r\n]", text)], "")
    tables = sorted((_split(text, each) for each in _DELIMITERS if each in text), key=_regularity, reverse=True)
    yield from [*tables, lines] if is_named_as_table or "\t" in text else [lines, *tables]
    if " " in text:
        yield _split(text, " ")


def _split(text: str, delimiter: str) -> Table:
    def rows(part: str, strict: bool) -> list[list[str]]:
        return list(
            csv.reader(io.StringIO(part, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict)
        )

    with suppress(csv.Error):
        return _table(rows(text, strict=True), delimiter)
    # A quote that is never closed must not swallow the rows below it.
    lines = (line[: csv.field_size_limit()] for line in re.split(r"[\r\n]", text))
    return _table([row for line in lines for row in rows(line, strict=False)], delimiter)


def _table(rows: list[list[str]], delimiter: str) -> Table:
    cleaned = ([_unquoted(cell.strip()) for cell in row] for row in rows)
    return Table([row for row in cleaned if any(row)], delimiter)


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] + text[-1] in _QUOTES and text[0] not in text[1:-1] else text


def _regularity(table: Table) -> float:
    """Return the share of the rows that have the commonest number of cells, other than one."""
    widths = Counter(len(row) for row in table.rows if len(row) > 1)
    return max(widths.values(), default=0) / max(len(table.rows), 1)
