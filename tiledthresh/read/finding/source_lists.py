"""Reads a text file of paths or URLs, in the forms that editors, shells and spreadsheets save."""

import codecs
import csv
import os
import re
from contextlib import suppress

from tiledthresh.errors import InputError
from tiledthresh.read.finding.file_kinds import has_image_suffix, reader_of
from tiledthresh.read.probe import Probe
from tiledthresh.storage import Local

_QUOTES = ('""', "''", "\u201c\u201d")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")


def is_list(probe: Probe) -> bool:
    """Return whether a file is text that no image reader claims."""
    if not probe.is_file or has_image_suffix(probe.location.name) or reader_of(probe) != "GDAL":
        return False
    text = _decoded(probe.head)
    return not _CONTROL.search(text) and not text.lstrip().startswith("<")


def read_list(file: Local) -> list[str]:
    """Return the source on each line. A relative path counts from the list's folder, or else from the current one."""
    lines = (line.strip() for line in re.split(r"[\r\n]", _decoded(file.read())))
    entries = [entry for line in lines if line and (entry := _entry(line, file))]
    if entries and not _is_plausible(entries[0], file):  # a header row
        del entries[0]
    if not any(_is_plausible(entry, file) for entry in entries):
        raise InputError(f"{file} is neither an image nor a list of paths or URLs")
    return [_resolve(entry, file) for entry in entries]


def _decoded(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8-sig")
    return data.decode("cp1252", "replace")


def _entry(line: str, file: Local) -> str:
    """Return the whole line if that names something, or else its likeliest cell. A comment gives ""."""
    whole = _unquoted(line)
    is_table = file.name.lower().endswith((".csv", ".tsv")) or "\t" in line
    if _exists(whole, file) or (_is_url(whole) and not is_table):
        return whole
    if line.startswith("#"):
        return ""
    delimiter = next((each for each in "\t;," if each in line), ",")
    cells = [_unquoted(cell.strip()) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    if not is_table and not any(_exists(cell, file) or _is_url(cell) for cell in cells):
        return whole
    return max(cells, key=lambda cell: (has_image_suffix(cell), _is_url(cell) or _exists(cell, file), _is_path(cell)))


def _unquoted(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] + text[-1] in _QUOTES and text[0] not in text[1:-1] else text


def _is_url(text: str) -> bool:
    return bool(re.match(r"[a-zA-Z][a-zA-Z0-9+.-]+://", text))


def _is_path(text: str) -> bool:
    return has_image_suffix(text) or "/" in text or "\\" in text


def _is_plausible(entry: str, file: Local) -> bool:
    return _is_path(entry) or _exists(entry, file)


def _exists(entry: str, file: Local) -> bool:
    return bool(entry) and os.path.lexists(_resolve(entry, file))


def _resolve(entry: str, file: Local) -> str:
    if _is_url(entry):
        return entry
    beside = os.path.join(file.parent.path, os.path.expanduser(entry))
    return entry if os.path.lexists(entry) and not os.path.lexists(beside) else beside
