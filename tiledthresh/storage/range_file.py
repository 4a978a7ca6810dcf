"""A read-only, seekable file made from reads of byte ranges, for libraries that want a file object."""

import io
from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer


class RangeFile(io.RawIOBase):
    """The bytes `span` of something that `read_range(start, end)` reads: a remote object, or an archive's member."""

    def __init__(self, read_range: Callable[[int, int], bytes], span: range) -> None:
        self._read_range, self._span, self._position = read_range, span, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: len(self._span)}
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, target: "WriteableBuffer") -> int:
        buffer = memoryview(target)
        wanted = self._span[self._position : self._position + len(buffer)]
        data = self._read_range(wanted.start, wanted.stop) if wanted else b""
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)
