"""Reads a list of paths or URLs, in the forms that editors, shells and spreadsheets save.

Of all the ways to read the text as a table, that with the best column of sources is taken. The other columns are
never searched, so a note may hold anything. Titles and a header above the first source are passed over.
"""

import os
import re
import unicodedata
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from tiledthresh.errors import InputError
from tiledthresh.read.finding.file_kinds import has_image_suffix, reader_of
from tiledthresh.read.finding.text_tables import Table, decodings, splittings
from tiledthresh.read.probe import Probe
from tiledthresh.storage import Local, redact

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_JUDGED_ROWS = 200  # from which the delimiter and the column are chosen, since each cell costs a look at the disk
_WIDEST = 200  # columns that are judged


class SourceList(NamedTuple):
    sources: list[str]
    warnings: list[str]


class _Evidence(IntEnum):
    """How much a cell looks like a source."""

    NONE = 0
    PATH = 1  # it has a slash, as a date may too
    THERE = 3  # it exists, or is a URL
    IMAGE_NAME = 4
    IMAGE = 6  # it is there, and is named as an image


def is_list(probe: Probe) -> bool:
    """Return whether a file is text that no image reader claims."""
    if not probe.is_file or has_image_suffix(probe.location.name) or reader_of(probe) != "GDAL":
        return False
    text = decodings(probe.head)[0]
    return _is_named_as_table(probe.location.name) or not (_CONTROL.search(text) or text.lstrip().startswith("<"))


def read_list(file: Local) -> SourceList:
    """Return the sources in a list. A relative path counts from the list's folder, or else from the current one."""
    reader = _ListReader(file)
    table, column = reader.best_column()
    rows = reader.without_footer(reader.without_header(table, column), column)
    entries = [entry for row in rows if (entry := reader.entry(row, column, table.delimiter))]
    if not any(map(reader.evidence, entries)):
        raise InputError(f"{file} is neither an image nor a list of paths or URLs")
    return SourceList([reader.resolve(entry) for entry in entries], reader.warnings)


@dataclass
class _ListReader:
    """Judges the cells of one list, and collects warnings about what it passes over."""

    file: Local
    warnings: list[str] = field(default_factory=list)
    found: dict[str, str | None] = field(default_factory=dict)  # the path that each cell names, if that exists

    def best_column(self) -> tuple[Table, int]:
        """Return the reading of the file that has the most evidence of sources in one column, and that column."""
        best, most = (Table([], ""), 0), -1
        for text in decodings(self.file.read()):
            for table in splittings(text, _is_named_as_table(self.file.name)):
                table = table._replace(rows=[row for row in table.rows if not self._is_comment(row)])
                for column, evidence in enumerate(self._evidence_by_column(table)):
                    if sum(evidence) > most:
                        best, most = (table, column), sum(evidence)
        table, column = best
        # Of images and their masks, the first column is meant, even if some of its files are missing.
        images = [evidence.count(_Evidence.IMAGE) for evidence in self._evidence_by_column(table)]
        rivals = [index for index, count in enumerate(images) if count and 2 * count >= max(images)]
        if len(rivals) > 1 and column in rivals:
            column = rivals[0]
            self.warnings.append(f"{self.file} has {len(rivals)} columns of images, and column {column + 1} was taken")
        return table, column

    def _is_comment(self, row: list[str]) -> bool:
        return row[0].startswith("#") and not self._path(row[0])

    def _evidence_by_column(self, table: Table) -> list[list[_Evidence]]:
        judged = table._replace(rows=table.rows[:_JUDGED_ROWS])
        width = min(max(map(len, judged.rows), default=0), _WIDEST)
        return [[self.evidence(cell) for cell in judged.column(index)] for index in range(width)]

    def without_header(self, table: Table, column: int) -> list[list[str]]:
        """Return the rows from the first source on, without any repeat of a title or the header."""
        cells = [self.entry(row, column, table.delimiter) for row in table.rows]
        names_images = any(map(has_image_suffix, cells))
        first = next((index for index, cell in enumerate(cells) if self._may_be_first(cell, names_images)), 0)
        if self._is_header_word(table, column, first):
            first += 1
        return [row for row in table.rows[first:] if row not in table.rows[:first]]

    def _may_be_first(self, cell: str, names_images: bool) -> bool:
        """Whether a cell at the top is a source, perhaps a missing one, and not a title such as "Slides 2024/25"."""
        evidence = self.evidence(cell)
        if evidence != _Evidence.PATH:
            return evidence > _Evidence.PATH or (cell == "." and not names_images)
        if os.path.isabs(cell) or self._path(os.path.dirname(cell)):
            return True
        return not names_images and not re.search(r"\s", cell) and bool(re.search(r"[^\W\d]", cell))

    def _is_header_word(self, table: Table, column: int, index: int) -> bool:
        """Whether a row is the header, although its cell happens to be the name of a folder."""
        if not table.rows:
            return False
        below = table._replace(rows=table.rows[index + 1 : index + 1 + _JUDGED_ROWS])
        word, others = table.column(column)[index], [cell for cell in below.column(column) if cell]
        folder = self._path(word)
        if not (folder and re.fullmatch(r"[\w -]+", word) and os.path.isdir(folder)):
            return False
        if not others:  # a header with nothing under it has only words
            return len(table.rows[index]) > 1 and not re.search(r"\d", "".join(table.rows[index]))
        # Nobody lists a folder and then files in it, and a word above a column of numbers is its heading.
        if any(os.path.abspath(self.resolve(cell)).startswith(os.path.abspath(folder) + os.sep) for cell in others):
            return True
        for other, heading in enumerate(table.rows[index]):
            cells = [cell for cell in below.column(other) if cell]
            if other != column and cells and all(map(_is_number, cells)) and re.match(r"[^\W\d]", heading):
                return True
        if (table.delimiter or _is_named_as_table(self.file.name)) and all(map(has_image_suffix, others)):
            self.warnings.append(f"{self.file}: '{word}' is taken for a header; if you mean the folder, write {word}/")
            return True
        return False

    def without_footer(self, rows: list[list[str]], column: int) -> list[list[str]]:
        """Return the rows without a total or a remark under a table of images."""
        cells, end = Table(rows, "").column(column), len(rows)
        if not (_is_named_as_table(self.file.name) and any(map(has_image_suffix, cells))):
            return rows
        while not any(self.evidence(cell) > _Evidence.PATH for cell in rows[end - 1]):
            if self._may_be_first(cells[end - 1], names_images=True) or end == 1:
                break
            end -= 1
        if remarks := [redact(cell) for cell in cells[end:] if cell]:
            self.warnings.append(f"{self.file}: its last rows name no image, and are left out: {', '.join(remarks)}")
        return rows[:end]

    def entry(self, row: list[str], column: int, delimiter: str) -> str:
        """Return the source in a row, or "" if it has none."""
        cell = row[column] if column < len(row) else ""
        if not delimiter or self._path(cell) or _is_url(cell):
            return cell if not delimiter or re.search(r"\w", cell) else ""
        # A list that was typed may have a row of only the source, or a name with the delimiter in it and no quotes.
        typed = (delimiter.join(row), f"{delimiter} ".join(row))
        whole = next((each for each in typed if has_image_suffix(each) and self._path(each)), None)
        return whole or (cell if re.search(r"\w", cell) else "")  # "-" and "." stand for no value

    def evidence(self, cell: str) -> _Evidence:
        if re.search(r"[\r\n]|<\w.*>", cell) and not self._path(cell):
            return _Evidence.NONE
        is_there = _is_url(cell) or bool(self._path(cell))
        if has_image_suffix(cell):
            return _Evidence.IMAGE if is_there else _Evidence.IMAGE_NAME
        if is_there and (cell in (".", "..") or re.search(r"\w", cell)):
            return _Evidence.THERE
        return _Evidence.PATH if re.search(r"\S[/\\]|[/\\]\S", cell) else _Evidence.NONE

    def resolve(self, entry: str) -> str:
        """Return the path or URL that an entry stands for, whether or not it exists."""
        return entry if _is_url(entry) else self._path(entry) or self._beside(entry)

    def _path(self, cell: str) -> str | None:
        """Return the existing path that a cell names, also as Windows or a Mac would spell it, or None."""
        if cell not in self.found:
            slashes = cell.replace("\\", "/")
            spellings = dict.fromkeys([cell, *(unicodedata.normalize(form, slashes) for form in ("NFC", "NFD"))])
            paths = (path for each in spellings for path in (self._beside(each), each))
            self.found[cell] = next(filter(os.path.lexists, paths), None) if cell and "\0" not in cell else None
        return self.found[cell]

    def _beside(self, entry: str) -> str:
        return os.path.join(self.file.parent.path, os.path.expanduser(entry))


def _is_named_as_table(name: str) -> bool:
    return name.lower().endswith((".csv", ".tsv"))


def _is_url(text: str) -> bool:
    return bool(re.match(r"[a-zA-Z][a-zA-Z0-9+.-]+://", text))


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[+-]?\d[\d.,]*", text))
