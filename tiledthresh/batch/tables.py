"""The tables that a batch makes of each mask: its objects, its areas and its patches, with their options."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypedDict

from tiledthresh import api
from tiledthresh.batch.items import Item, address_of, patterns_in, shown, with_name
from tiledthresh.batch.records import OutputFolder, TableRecord, digest
from tiledthresh.errors import InputError, UsageError, cause, unknown
from tiledthresh.options import SourceLike, is_path
from tiledthresh.read.finding.file_kinds import RECORDS
from tiledthresh.read.vectors import vector_files
from tiledthresh.storage import locate, redact
from tiledthresh.tables.patches.run import checked_cover
from tiledthresh.tables.patches.scale import PatchSize
from tiledthresh.tables.text import csv_bytes
from tiledthresh.units import unit_side

OBJECT_FORMATS = ("geojson", "gpkg", "csv")
_FILE_OPTIONS = ("by", "intensity")


class TableOptions(TypedDict, total=False):
    """The keywords of `objects`, `areas` and `patches` that a batch hands on to them."""

    by: SourceLike | None
    unit: str | None
    shape: bool
    intensity: SourceLike | None
    intensity_channel: str | int | Sequence[str | int] | None
    simplify: float | None
    size: int | None
    min_cover: float | None
    magnification: float | None
    patch_pixel: str | None
    overlap: int | None


@dataclass(frozen=True)
class Table:
    """One kind of table. A subclass names its options and writes its file."""

    kind: ClassVar[str]  # its flag, and the field of a `Row` that counts its rows, if there is one
    takes: ClassVar[tuple[str, ...]]

    options: Mapping[str, Any]  # those that the user gave

    def check(self) -> None:
        """Refuse options that would fail for any mask."""

    def file_name(self, name: str) -> str:
        """Return the file of the item with this name, relative to the output folder."""
        raise NotImplementedError

    def write(self, item: Item, mask: str, folder: OutputFolder, common: Mapping[str, Any]) -> TableRecord:
        """Write an item's table from the mask at this address. `common` has the options about running and replacing."""
        raise NotImplementedError

    def options_for(self, item: Item) -> dict[str, Any]:
        """Return the options with the item's name in their paths."""
        return {
            name: with_name(value, item.name) if name in _FILE_OPTIONS else value
            for name, value in self.options.items()
        }

    def key(self, item: Item) -> str:
        """Return a digest of the options and of the files that they name. Raise InputError if one is missing."""
        state = {
            name: _state_of(name, value) if name in _FILE_OPTIONS else repr(value)
            for name, value in self.options_for(item).items()
        }
        return digest(state) if state else ""


@dataclass(frozen=True)
class ObjectTable(Table):
    kind = "objects"
    takes = ("by", "shape", "intensity", "intensity_channel", "simplify")

    format: str
    connect: str

    def file_name(self, name: str) -> str:
        return f"{name}.{self.format}"

    def write(self, item: Item, mask: str, folder: OutputFolder, common: Mapping[str, Any]) -> TableRecord:
        options = {**self.options_for(item), **common, "connect": self.connect}
        if "intensity_channel" in options:
            options.setdefault("intensity", address_of(item))  # `objects` finds the scene in the mask's record
        found = api.objects(mask, folder.address_of(self.file_name(item.name)), **options)
        return TableRecord(rows=found.objects, warnings=found.warnings)


class AreaTable(Table):
    """Each item's rows are kept among the records, and joined into areas.csv at the end."""

    kind = "areas"
    takes = ("by", "unit")

    def check(self) -> None:
        unit = self.options.get("unit")
        if unit is not None and not any(unit_side(str(unit).strip().lower(), power) for power in (2, 3)):
            raise UsageError(f"--unit must be a unit of area or volume, such as mm2, ha or um3; not {unit}")

    def file_name(self, name: str) -> str:
        return f"{RECORDS}/{name}.areas.csv"

    def write(self, item: Item, mask: str, folder: OutputFolder, common: Mapping[str, Any]) -> TableRecord:
        found = api.areas(mask, **self.options_for(item), **common)
        folder.write(self.file_name(item.name), csv_bytes(found.table))
        return TableRecord(rows=len(found.table["valid"]), warnings=found.warnings)


class PatchTable(Table):
    kind = "patches"
    takes = ("size", "min_cover", "magnification", "patch_pixel", "overlap")

    def check(self) -> None:
        PatchSize(**{name: value for name, value in self.options.items() if name != "min_cover"})
        checked_cover(self.options.get("min_cover", 0))

    def file_name(self, name: str) -> str:
        return f"{name}.h5"

    def write(self, item: Item, mask: str, folder: OutputFolder, common: Mapping[str, Any]) -> TableRecord:
        found = api.patches(mask, folder.address_of(self.file_name(item.name)), **self.options, **common)
        return TableRecord(rows=found.patches, warnings=found.warnings)


def tables_for(
    options: Mapping[str, object], *, objects: str | None, areas: bool, patches: bool, connect: str
) -> tuple[Table, ...]:
    """Return the tables that were asked for. Refuse an option that none of them takes, or a missing file for all."""
    given = {name: value for name, value in options.items() if value is not None and value is not False}

    def own(table: type[Table]) -> dict[str, object]:
        return {name: value for name, value in given.items() if name in table.takes}

    if objects not in (None, *OBJECT_FORMATS):
        raise unknown("format of objects", str(objects), OBJECT_FORMATS)
    tables = (
        *([ObjectTable(own(ObjectTable), objects, connect)] if objects else []),
        *([AreaTable(own(AreaTable))] if areas else []),
        *([PatchTable(own(PatchTable))] if patches else []),
    )
    for name, value in given.items():
        if not any(name in table.takes for table in tables):
            flags = [f"--{each.kind}" for each in (AreaTable, ObjectTable, PatchTable) if name in each.takes]
            raise UsageError(f"--{name.replace('_', '-')} needs {' or '.join(flags)}")
        if name in _FILE_OPTIONS and is_path(value) and not patterns_in(value):
            _state_of(name, value)
    for table in tables:
        table.check()
    return tables


def _state_of(option: str, source: object) -> object:
    """Return something that changes when this file or array does."""
    if not is_path(source):
        from dask.tokenize import tokenize

        return tokenize(source)
    location = locate(source)
    try:
        return [shown(os.fspath(source)), *(file.stamp() for file in vector_files(location))]
    except OSError as error:
        raise InputError(f"cannot open {location} for --{option}: {redact(cause(error))}") from None
