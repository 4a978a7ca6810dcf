"""Lists the file formats of the table of objects. To add one, write a `TableWriter` and give it a row here."""

from collections.abc import Callable
from typing import NamedTuple

from tiledthresh.storage import Local
from tiledthresh.tables.objects.csv import CsvWriter
from tiledthresh.tables.table_writer import TableRequest, TableWriter


class TableFormat(NamedTuple):
    """A file format: its suffix, how to make its writer, and how to recognise its files."""

    suffix: str
    writer: Callable[[TableRequest], TableWriter]
    starts: tuple[bytes, ...]  # --overwrite replaces only a file that starts with one of these

    def recognises(self, file: Local) -> bool:
        return file.read(0, 256).startswith(self.starts)


def _geojson(request: TableRequest) -> TableWriter:
    from tiledthresh.tables.outlines.geojson import GeoJsonWriter

    return GeoJsonWriter(request)


def _geopackage(request: TableRequest) -> TableWriter:
    from tiledthresh.tables.outlines.geopackage import GeoPackageWriter

    return GeoPackageWriter(request)


TABLE_FORMATS = (
    TableFormat(".csv", CsvWriter, (b"id,class,",)),
    TableFormat(".geojson", _geojson, (b"{", b"[")),
    TableFormat(".gpkg", _geopackage, (b"SQLite format 3",)),
)
