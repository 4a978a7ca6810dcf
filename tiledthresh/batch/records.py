"""The output folder. A record for each name says whose it is, which files were made under it, and how that went."""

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
from tiledthresh.read.file_sets import for_each
from tiledthresh.storage import Local, Location, locate, redact, writing
from tiledthresh.write.destination import write_whole

RECORDS = ".tiledthresh-batch"
FORMAT = 1
_SUFFIX = re.compile(r"(?i)(_MTL|\.ome|\.companion|\.nii|\.safe|\.zarr)*\.[a-z][a-z0-9]{0,7}$")
_RESERVED = re.compile(r"(?i)^summary$|\.preview$")  # would give the name of the table, or of another's preview
_MAX_NAME_BYTES = 180  # which leaves room for the names of the hidden files beside it


class Item(NamedTuple):
    """A source, with the name that its files have before their suffix."""

    source: str
    name: str
    preview_suffix: str = ".preview.png"

    @property
    def shown(self) -> str:
        return shown(self.source)


@dataclass(frozen=True)
class Row:
    """How one source went. Files are named without their folder."""

    source: str
    status: str  # done or failed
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
    skipped: bool = False  # whether an earlier run had done it


@dataclass(frozen=True)
class Record:
    source: str
    key: str = ""  # of the source's state and the options
    files: list[str] = field(default_factory=list)  # that the batch made, and so may replace
    row: Row | None = None  # once the mask and preview are whole


@dataclass(frozen=True)
class Folder:
    address: str  # with any credentials

    @property
    def location(self) -> Location:
        return locate(self.address)

    @property
    def records(self) -> Location:
        return self.location / RECORDS

    def address_of(self, name: str) -> str:
        return below(self.address, name)

    def write(self, name: str, data: bytes) -> None:
        """Whole or not at all. It is staged among the records, so that a kill leaves nothing in view."""
        target, staged = self.location / name, self.records / f"{uuid4().hex}.partial"
        if isinstance(staged, Local):
            write_whole(staged, data)
            with writing(target):
                os.replace(staged.path, target.path)
        else:
            self.location.write(name, data)

    def record(self, name: str) -> Record | None:
        with suppress(FileNotFoundError, ValueError, TypeError, KeyError):
            stored = json.loads((self.records / f"{name}.json").read())
            if stored["format"] <= FORMAT:
                row = Row(**stored["row"]) if stored["row"] else None
                return Record(stored["source"], stored["key"], stored["files"], row)
        return None

    def keep(self, name: str, record: Record) -> None:
        self.write(f"{RECORDS}/{name}.json", json.dumps({"format": FORMAT, **asdict(record)}).encode())

    def named(self, sources: Sequence[str]) -> list[Item]:
        """A source keeps the name that it has here. Names differ in more than case, as some file systems need."""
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
        folder = self.records
        files = [folder / name for name in folder.children() if name.endswith(".json")]
        names = [file.name.removesuffix(".json") for file in files]
        records = for_each(lambda file: self.record(file.name.removesuffix(".json")), files)
        return {name: record.source for name, record in zip(names, records, strict=True) if record}

    def _names_of_sources(self, sources: Sequence[str]) -> set[str]:
        """Of those that lie in this folder, and could be taken for masks."""
        inside = (shown(each).removeprefix(f"{self.location.path}/").casefold() for each in sources)
        return {name.rpartition(".")[0] for name in inside if name.endswith((".zarr", ".tif", ".png"))}


def below(address: str, name: str) -> str:
    """The address of an entry in a folder, which keeps a URL's query."""
    if "://" not in address:
        return (locate(address) / name).path
    path, mark, query = address.partition("?")
    return f"{path.rstrip('/')}/{name}{mark}{query}"


def shown(source: str) -> str:
    """The absolute path, or the URL without credentials."""
    with suppress(UsageError):
        return locate(source).path
    return redact(source)


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _stem(source: str) -> str:
    name = source
    with suppress(UsageError):
        name = locate(source).name
    name = re.sub(r'[\x00-\x1f\\/:*?"<>|]', "_", _SUFFIX.sub("", redact(name))).lstrip(".")
    return name.encode(errors="replace").replace(b"?", b"_")[:_MAX_NAME_BYTES].decode(errors="ignore") or "image"
