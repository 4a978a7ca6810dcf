"""Manages a batch's output folder: the name that each source has there, and the record of what was done for it."""

import hashlib
import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import NamedTuple
from uuid import uuid4

from tiledthresh.errors import UsageError
from tiledthresh.read.file_sets import map_files
from tiledthresh.read.finding.file_kinds import RECORDS
from tiledthresh.read.finding.sources import address_in
from tiledthresh.storage import Local, Location, locate, redact, reporting_write_errors
from tiledthresh.write.destination import write_whole

FORMAT = 1
_SUFFIX = re.compile(r"(?i)(_MTL|\.ome|\.companion|\.nii|\.safe|\.zarr)*\.[a-z][a-z0-9]{0,7}$")
_RESERVED = re.compile(r"(?i)^summary$|\.preview$")  # would give the name of the table, or of another's preview
_MAX_NAME_BYTES = 180  # which leaves room for the names of the hidden files beside it


class Item(NamedTuple):
    """A source for `run_batch`, with a name of your choice for its results.

    Attributes:
        source: The image's path or URL.
        name: What its files are called, before their suffixes.
        preview_suffix: What follows that name for the preview.
    """

    source: str
    name: str
    preview_suffix: str = ".preview.png"

    @property
    def shown(self) -> str:
        """The source as reports show it: an absolute path, or a URL without credentials."""
        return shown(self.source)


@dataclass(frozen=True)
class Row:
    """The outcome for one source of a batch.

    Attributes:
        source: Its absolute path, or its URL without credentials.
        status: "done" or "failed".
        mask: The mask's name in the output folder; empty if it failed.
        preview: The preview's name, likewise.
        thresholds: Those of all its channels or planes; empty for a local method.
        foreground_share: The share of the valid pixels that are foreground, from 0 to 1.
        foreground_pixels: How many are.
        area: The foreground's area, if the pixel size is known.
        area_unit: "m2" or "um2", if there is an area.
        objects: How many objects the mask has, if they were asked for.
        warnings: Reasons to doubt the mask.
        error: Why it failed; otherwise empty.
        skipped: Whether an earlier run had already done it.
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


@dataclass(frozen=True)
class Record:
    """What is stored under one name, so that a later run can skip its source or replace its files."""

    source: str
    key: str = ""  # a digest of the source's state and the options
    files: list[str] = field(default_factory=list)  # those that the batch made, and so may replace
    row: Row | None = None  # set once the mask and preview are whole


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

    def write(self, name: str, data: bytes) -> None:
        """Write a file whole or not at all."""
        # It is staged among the records, so that a killed run leaves nothing in view.
        target, staged = self.location / name, self.records / f"{uuid4().hex}.partial"
        if isinstance(staged, Local):
            write_whole(staged, data)
            with reporting_write_errors(target):
                os.replace(staged.path, target.path)
        else:
            self.location.write(name, data)

    def load_record(self, name: str) -> Record | None:
        """Return the record of a name, or None if there is none that this release can read."""
        with suppress(FileNotFoundError, ValueError, TypeError, KeyError):
            stored = json.loads((self.records / f"{name}.json").read())
            if stored["format"] <= FORMAT:
                row = Row(**stored["row"]) if stored["row"] else None
                return Record(stored["source"], key=stored["key"], files=stored["files"], row=row)
        return None

    def save_record(self, name: str, record: Record) -> None:
        """Store the record of a name."""
        self.write(f"{RECORDS}/{name}.json", json.dumps({"format": FORMAT, **asdict(record)}).encode())

    def named(self, sources: Sequence[str]) -> list[Item]:
        """Give each source a name: the one that it already has here, or else its stem, made unique."""
        # Names must differ in more than case, as some file systems need.
        owners = self._owners()
        own = {source: name for name, source in owners.items()}
        taken = {name.casefold() for name in owners} | self._names_of_sources(sources)
        items = []
        for source in sources:
            name = own.get(shown(source)) or _stem(source)
            if shown(source) not in own and (name.casefold() in taken or _RESERVED.search(name)):
                name = f"{name}-{digest(shown(source))[:8]}"
            taken.add(name.casefold())
            items.append(Item(source, name))
        return items

    def _owners(self) -> dict[str, str]:
        """Return the source that each recorded name belongs to."""
        folder = self.records
        files = [folder / name for name in folder.children() if name.endswith(".json")]
        names = [file.name.removesuffix(".json") for file in files]
        records = map_files(lambda file: self.load_record(file.name.removesuffix(".json")), files)
        return {name: record.source for name, record in zip(names, records, strict=True) if record}

    def _names_of_sources(self, sources: Sequence[str]) -> set[str]:
        """Return the stems of the sources that lie in this folder and could be taken for masks."""
        inside = (shown(each).removeprefix(f"{self.location.path}/").casefold() for each in sources)
        return {name.rpartition(".")[0] for name in inside if name.endswith((".zarr", ".tif", ".png"))}


def shown(source: str) -> str:
    """Return a source's absolute path, or its URL without credentials."""
    with suppress(UsageError):
        return locate(source).path
    return redact(source)


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _stem(source: str) -> str:
    """Return a source's name without its suffixes, made safe for any file system."""
    name = source
    with suppress(UsageError):
        name = locate(source).name
    name = re.sub(r'[\x00-\x1f\\/:*?"<>|]', "_", _SUFFIX.sub("", redact(name))).lstrip(".")
    return name.encode(errors="replace").replace(b"?", b"_")[:_MAX_NAME_BYTES].decode(errors="ignore") or "image"
