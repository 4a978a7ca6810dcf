"""The table of the writers of objects, by suffix."""

from collections.abc import Callable
from typing import NamedTuple

from tiledthresh.tables.objects.batches import Request, Writer
from tiledthresh.tables.objects.csv import CsvWriter


class Table(NamedTuple):
    suffix: str
    writer: Callable[[Request], Writer]
    starts: tuple[bytes, ...]  # --overwrite replaces only a file that starts with one of these


def _geojson(request: Request) -> Writer:
    from tiledthresh.tables.outlines.geojson import GeoJsonWriter

    return GeoJsonWriter(request)


def _geopackage(request: Request) -> Writer:
    from tiledthresh.tables.outlines.geopackage import GeoPackageWriter

    return GeoPackageWriter(request)


TABLES = (
    Table(".csv", CsvWriter, (b"id,class,",)),
    Table(".geojson", _geojson, (b"{", b"[")),
    Table(".gpkg", _geopackage, (b"SQLite format 3",)),
)
