"""Making sure that writing harms nothing: no source is touched, and only an earlier result is ever replaced."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from tiledthresh.errors import UsageError
from tiledthresh.storage import Local, Location, reporting_write_errors
from tiledthresh.storage.overlap import LocationIdentity
from tiledthresh.write.formats.zarr import METADATA

_PICTURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"\x89PNG", b"\xff\xd8\xff")
_OURS = {
    *METADATA,
    "t",
    "x",
    "y",
    "spatial_ref",
    ".DS_Store",
    "Thumbs.db",
    "pam.aux.xml",
}  # and what viewers leave


def check_apart(location: Location, sources: Sequence[Location]) -> None:
    """Refuse an output that is a source, holds one or lies in one."""
    place = LocationIdentity.of(location)
    for source in sources:
        if relation := place.relation(LocationIdentity.of(source)):
            raise UsageError(f"the output {location} {relation} the source {source}; choose another name")


def check_free(location: Location, overwrite: bool) -> None:
    """Refuse to replace anything but an earlier result or an image file, and that only when told to."""
    if not location.exists():
        return
    if not _is_replaceable(location):
        raise UsageError(
            f"{location} already exists and is neither a mask of ours nor an image file, so not even --overwrite "
            "replaces it; choose another name"
        )
    if not overwrite:
        raise UsageError(f"{location} already exists; choose another name or pass --overwrite")


@contextmanager
def staged(location: Local) -> Iterator[Local]:
    """Give a temporary name to write a file under. The file moves to `location` if no error is raised."""
    partial = location.parent / f".{location.name}.{os.getpid()}.partial"
    location.parent.make()
    try:
        with reporting_write_errors(location):
            Path(partial.path).touch()  # so that a folder which takes no file is found before the work is done
        yield partial
        with reporting_write_errors(location):
            os.replace(partial.path, location.path)
    finally:
        partial.remove()


def write_whole(location: Local, data: bytes) -> None:
    """Write a small file so that it is either whole or absent."""
    with staged(location) as partial:
        location.parent.write(partial.name, data)


def _is_replaceable(location: Location) -> bool:
    """Whether this is an image file, a Zarr store that we wrote, or empty."""
    if location.is_file():
        head = location.read(0, 8)
        return not head or head.startswith(_PICTURES)
    names = location.children()
    if not all(name in _OURS or name.isdigit() for name in names):
        return False
    for name in {".zattrs", "zarr.json"} & set(names):
        try:
            document = json.loads((location / name).read())
            return "tiledthresh" in document.get("attributes", document)
        except (ValueError, AttributeError, OSError):
            return False
    return not names and isinstance(location, Local) and os.path.isdir(location.path)
