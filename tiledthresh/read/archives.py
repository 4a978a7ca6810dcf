"""Reading one member of a zip or tar archive in place, without unpacking the archive."""

import io
import posixpath
import struct
import zipfile
from dataclasses import dataclass
from typing import IO

from tiledthresh.storage import Location
from tiledthresh.storage.range_file import RangeFile

_HEADER = struct.Struct("<26xHH")  # a member's local header ends with the lengths of its name and extra field


@dataclass(frozen=True)
class ArchiveMember:
    """A member of an archive: its name, and where its bytes lie."""

    name: str
    span: range | None  # its bytes, unless it is compressed

    def open(self, archive: Location) -> IO[bytes]:
        """Open the member as a seekable file."""
        if self.span is None:
            return zipfile.ZipFile(archive.open()).open(self.name)
        # The buffer is small because JPEG 2000 hops from one tile's header to the next.
        return io.BufferedReader(RangeFile(archive.read, self.span), 2**12)


def data_offset(archive: Location, member: zipfile.ZipInfo) -> int:
    """Return the position in a zip file at which a member's data starts."""
    header = archive.read(member.header_offset, member.header_offset + _HEADER.size)
    return member.header_offset + _HEADER.size + int(sum(_HEADER.unpack(header)))


def member_path(member: zipfile.ZipInfo) -> str:
    """Return a zip member's normalised path, with forward slashes even if it was written on Windows."""
    return posixpath.normpath(member.filename.replace("\\", "/"))
