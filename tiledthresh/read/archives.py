"""Reading one member of a zip or tar archive in place, without unpacking the archive."""

import io
import struct
import zipfile
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING

from tiledthresh.storage import Location

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_HEADER = struct.Struct("<26xHH")  # a member's local header ends with the lengths of its name and extra field


@dataclass(frozen=True)
class Packed:
    """A member of an archive: its name, and where its bytes lie."""

    name: str
    span: range | None  # its bytes, unless it is compressed

    def open(self, archive: Location) -> IO[bytes]:
        """Open the member as a seekable file."""
        if self.span is None:
            return zipfile.ZipFile(archive.open()).open(self.name)
        return io.BufferedReader(_Span(archive, self.span), 2**12)  # JPEG 2000 hops from tile header to tile header


def first_byte(archive: Location, member: zipfile.ZipInfo) -> int:
    """Return the position in a zip file at which a member's data starts."""
    header = archive.read(member.header_offset, member.header_offset + _HEADER.size)
    return member.header_offset + _HEADER.size + int(sum(_HEADER.unpack(header)))


class _Span(io.RawIOBase):
    def __init__(self, archive: Location, span: range) -> None:
        self.archive, self.span, self.position = archive, span, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self.position, io.SEEK_END: len(self.span)}
        self.position = origins[whence] + offset
        return self.position

    def readinto(self, target: "WriteableBuffer") -> int:
        buffer = memoryview(target)
        wanted = self.span[self.position : self.position + len(buffer)]
        data = self.archive.read(wanted.start, wanted.stop) if wanted else b""
        buffer[: len(data)] = data
        self.position += len(data)
        return len(data)
