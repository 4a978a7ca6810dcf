"""The table of the writers of objects, by suffix."""

from collections.abc import Callable
from typing import NamedTuple

from tiledthresh.objects.csv import CsvWriter
from tiledthresh.objects.stream import Request, Writer


class Table(NamedTuple):
    suffix: str
    writer: Callable[[Request], Writer]
    starts: tuple[bytes, ...]  # --overwrite replaces only a file that starts with one of these


TABLES = (Table(".csv", CsvWriter, (b"id,class,",)),)
