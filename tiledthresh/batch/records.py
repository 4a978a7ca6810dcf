"""Manages a batch's output folder: the name that each source has there, and the record of what was done for it."""

import hashlib
import json
import os
import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any
from uuid import uuid4

from tiledthresh.batch.items import Item, owner_of
from tiledthresh.read.file_sets import map_files
from tiledthresh.read.finding.file_kinds import RECORDS
from tiledthresh.read.finding.sources import address_in
from tiledthresh.storage import Local, Location, locate, reporting_write_errors

FORMAT = 1
SUMMARY, SHEET, AREAS, OBJECTS = "summary.csv", "index.html", "areas.csv", "objects.csv"
_RESERVED = re.compile(r"(?i)^summary$|\.preview$")  # would give the name of the table, or of another's preview


@dataclass(frozen=True)
class Row:
    """The outcome for one source of a batch.

    Attributes:
        source: Its absolute path, or its URL without credentials.
        status: "done" or "failed".
        mask: The mask's name in the output folder, or its absolute path with `as_labels`; empty if it failed.
        preview: The preview's name in the output folder; empty if it failed.
        thresholds: Those of all its channels or planes; empty for a local method.
        foreground_share: The share of the valid pixels that are foreground, from 0 to 1.
        foreground_pixels: How many are.
        area: The foreground's area, if the pixel size is known.
        area_unit: "m2" or "um2", if there is an area.
        objects: How many objects the mask has, if they were asked for.
        warnings: Reasons to doubt the mask.
        error: Why it failed; otherwise empty.
        skipped: Whether an earlier run had already done it.
        well: Its well, such as "A1", if it is a field of an OME-Zarr plate.
        field: Its field in that well.
        series: Its number for `--series`, if the source holds several images or one was chosen.
        patches: How many patches were listed, if they were asked for.
    """

    source: str
    status: str
    mask: str = ""
    preview: str = ""
    thresholds: Sequence[float] = ()
    foreground_share: float | None = None
    foreground_pixels: int | None = None
    area: float | None = None
    area_unit: str | None = None
    objects: int | None = None
    warnings: Sequence[str] = ()
    error: str = ""
    skipped: bool = False
    well: str | None = None
    field: str | None = None
    series: int | None = None
    patches: int | None = None


def scene_columns(item: Item) -> dict[str, Any]:
    """Return the fields of a `Row` that say which image of its source an item is."""
    return {"well": item.scene.well or None, "field": item.scene.field or None, "series": item.scene.series}


def scene_text(row: Row) -> str:
    """Return the words that follow a source's name to say which of its images is meant; often there are none."""
    if row.field is not None:
        return f" (well {row.well}, field {row.field})" if row.well else f" (field {row.field})"
    return "" if row.series is None else f" (series {row.series})"


@dataclass(frozen=True)
class TableRecord:
    """What is remembered of one table that was made from a mask."""

    key: str = ""  # a digest of the table's own options; empty if it has none
    rows: int = 0
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Record:
    """What is stored under one name, so that a later run can skip its source or replace its files."""

    source: str  # as `owner_of` gives it
    key: str = ""  # a digest of the source's state and the options
    files: list[str] = field(default_factory=list)  # those that the batch made, and so may replace
    row: Row | None = None  # set once the mask and preview are whole
    tables: dict[str, TableRecord] = field(default_factory=dict)  # those of this mask, by their files


@dataclass(frozen=True)
class OutputFolder:
    """The output folder of a batch, on disk or in a bucket."""

    address: str  # with any credentials

    @property
    def location(self) -> Location:
        return locate(self.address)

    @property
    def records(self) -> Location:
        return self.location / RECORDS

    def address_of(self, name: str) -> str:
        return address_in(self.address, name)

    def write(self, name: str, data: bytes | Iterable[bytes]) -> None:
        """Write a file, which may be given in pieces, whole or not at all."""
        pieces = [data] if isinstance(data, bytes) else data
        # It is staged among the records, so that a killed run leaves nothing in view.
        target, staged = self.location / name, self.records / f"{uuid4().hex}.partial"
        if not isinstance(staged, Local):
            self.location.write(name, *pieces)
            return
        self.records.make()
        try:
            with reporting_write_errors(target):
                with open(staged.path, "wb") as file:
                    file.writelines(pieces)
                os.replace(staged.path, target.path)
        finally:
            staged.remove()

    def load_record(self, name: str) -> Record | None:
        """Return the record of a name, or None if there is none that this release can read."""
        with suppress(FileNotFoundError, ValueError, TypeError, KeyError):
            stored = json.loads((self.records / f"{name}.json").read())
            if stored["format"] <= FORMAT:
                row = Row(**stored["row"]) if stored["row"] else None
                return Record(
                    stored["source"], key=stored["key"], files=stored["files"], row=row, tables=_tables_in(stored)
                )
        return None

    def save_record(self, name: str, record: Record) -> None:
        """Store the record of a name."""
        self.write(f"{RECORDS}/{name}.json", json.dumps({"format": FORMAT, **asdict(record)}).encode())

    def named(self, items: Sequence[Item], reserved: Collection[str] = ()) -> list[Item]:
        """Give each item the name that it already has here, or else its own, made unique and none of `reserved`."""
        # Names must differ in more than case, as some file systems need.
        owners = self._owners()
        own = {owner: name for name, owner in owners.items()}
        taken = {*map(str.casefold, owners), *self._names_of_sources(items), *reserved}
        named = []
        for item in items:
            owner = owner_of(item)
            name = own.get(owner) or item.name
            if owner not in own and (name.casefold() in taken or _RESERVED.search(name)):
                name = f"{name}-{digest(owner)[:8]}"
            taken.add(name.casefold())
            named.append(item._replace(name=name))
        return named

    def _owners(self) -> dict[str, str]:
        """Return the source that each recorded name belongs to."""
        folder = self.records
        files = [folder / name for name in folder.children() if name.endswith(".json")]
        names = [file.name.removesuffix(".json") for file in files]
        records = map_files(lambda file: self.load_record(file.name.removesuffix(".json")), files)
        return {name: record.source for name, record in zip(names, records, strict=True) if record}

    def _names_of_sources(self, items: Sequence[Item]) -> set[str]:
        """Return the stems of the sources that lie in this folder and could be taken for masks."""
        inside = (each.shown.removeprefix(f"{self.location.path}/").casefold() for each in items)
        return {name.rpartition(".")[0] for name in inside if name.endswith((".zarr", ".tif", ".png"))}


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _tables_in(stored: dict[str, Any]) -> dict[str, TableRecord]:
    """Return the tables of a stored record."""
    if "tables" in stored:
        return {name: TableRecord(**table) for name, table in stored["tables"].items()}
    # A record without this entry can have only objects, made without options. Its row counts them.
    count = (stored["row"] or {}).get("objects")
    names = [name for name in stored["files"] if name.endswith((".geojson", ".gpkg", ".csv"))]
    return {} if count is None else dict.fromkeys(names, TableRecord(rows=count))
