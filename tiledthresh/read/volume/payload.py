"""Reading the pixels that follow a text header, or lie in files beside it, as in NRRD and MetaImage.

Those formats' libraries parse the headers, but decompress a volume only as a whole. So the pixels are read here.
"""

import bisect
import bz2
import math
import os
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from tiledthresh import limits
from tiledthresh.errors import InputError, cause
from tiledthresh.grid import AXES
from tiledthresh.read.dataset import check_size
from tiledthresh.read.probe import GZIP
from tiledthresh.read.rasters.handles import Handles
from tiledthresh.read.rasters.raster import Raster
from tiledthresh.read.slices.pixels import SliceRaster
from tiledthresh.read.volume.strided import StridedRaster, Strides, Unpacked, open_indexed, seek_spacing
from tiledthresh.storage import Local, Location

Encoding = Literal["raw", "deflate", "bzip2", "text", "hex"]
AT_END = -1  # as `Payload.skip`: the pixels are the last bytes of their file
_MAX_WHOLE_BYTES = 2**26  # of pixels in an encoding that cannot be read in parts


@dataclass(frozen=True)
class Payload:
    """How the pixels are stored in each of their files."""

    sizes: dict[str, int]  # by axis, with the fastest first
    dtype: np.dtype[Any]
    encoding: Encoding
    start: int = 0  # the bytes before the encoded data
    lines: int = 0  # further lines of text before it
    skip: int = 0  # the bytes before the pixels, once decoded

    @property
    def nbytes(self) -> int:
        return math.prod(self.sizes.values()) * self.dtype.itemsize


def numbered_names(text: str) -> list[str]:
    """Expand a pattern with its first number, last number and step, such as `slice%03d.raw 1 40 1`."""
    pattern, *numbers = text.split()
    first, last, step = [*map(int, numbers), 1][:3]
    check_size(pattern, (len(span := range(first, last + (1 if step > 0 else -1), step)), 1, 1))
    return [pattern % number for number in span]


def data_files(header: Local, names: Sequence[str]) -> list[Local]:
    """Locate the files that a header names, and raise InputError if one is missing."""
    files = [Local(os.path.normpath(os.path.join(header.parent.path, name))) for name in names]
    if missing := [file for file in files if not file.is_file()]:
        raise InputError(f"{header} keeps its pixels in {missing[0]}, which is missing; put it back")
    return files


def payload_raster(header: Local, files: Sequence[Local], payload: Payload) -> Raster:
    """Return the raster of pixels that lie in one file, or in several that divide the slowest axis evenly."""
    if len(files) == 1:
        return _file_raster(files[0], payload)
    slowest, size = list(payload.sizes.items())[-1]
    if not files or slowest in "yx" or size % len(files):
        raise InputError(f"{header}: its {len(files)} data files do not each hold whole slices; save it as one file")
    opener = partial(_file_raster, payload=replace(payload, sizes=payload.sizes | {slowest: size // len(files)}))
    names = [os.path.relpath(file.path, header.parent.path) for file in files]
    raster = SliceRaster(header.parent, names, {slowest: len(files)}, opener, [opener(files[0])])
    check_size(header, raster.shape)
    return raster


def _file_raster(file: Location, payload: Payload) -> Raster:
    """Return the raster of the pixels in one file."""
    assert isinstance(file, Local)
    with open(file.path, "rb") as stream:
        stream.seek(payload.start)
        for _ in range(payload.lines):
            stream.readline()
        start, end = stream.tell(), os.path.getsize(file.path)
    unpacked: Handles[Unpacked] | None = None
    if payload.encoding == "raw":
        first = end - payload.nbytes if payload.skip == AT_END else start + payload.skip
        if first < start:
            raise InputError(f"{file} is cut short: it has fewer than the {payload.nbytes:,} bytes of its pixels")
    else:
        unpacked, first = _unpacked(file, payload, start, end), payload.skip
    t, c, z, y, x = (payload.sizes.get(axis, 1) for axis in AXES)
    raster = StridedRaster(file, (t, c, z, y, x), payload.dtype, _strides(payload, first), unpacked)
    if payload.encoding not in ("raw", "deflate"):
        raster.storage = replace(raster.storage, buffer=raster.storage.buffer + 2 * (payload.nbytes + end))
    return raster


def _strides(payload: Payload, first: int) -> Strides:
    """Return the strides of pixels without gaps that begin at the byte `first`."""
    steps, step = dict.fromkeys(AXES, 0), payload.dtype.itemsize
    for axis, size in payload.sizes.items():
        steps[axis], step = step, step * size
    channels = tuple(first + c * steps["c"] for c in range(payload.sizes.get("c", 1)))
    return Strides(channels, t=steps["t"], z=steps["z"], y=steps["y"], x=steps["x"])


def _unpacked(file: Local, payload: Payload, start: int, end: int) -> Handles[Unpacked]:
    """Return access to what the bytes from `start` to `end` decode to."""
    if payload.skip < 0:
        raise InputError(f"{file}: only raw pixels can be counted from the end of their file; save it again")
    if payload.encoding == "deflate":
        if start == 0 and file.read(0, 2) == GZIP:
            return Handles(open_indexed, (file.path, payload.nbytes), file.stamp())
        return Handles(DeflateStream, (file.path, start, payload.nbytes), file.stamp())
    if max(payload.nbytes + payload.skip, end) > _MAX_WHOLE_BYTES:
        raise InputError(
            f"{file}: pixels stored as {payload.encoding} can be read only whole, and these take more than "
            f"{limits.size_text(_MAX_WHOLE_BYTES)}; save them raw or with gzip"
        )
    arguments = (file.path, start, payload.encoding, payload.dtype, payload.skip + payload.nbytes)
    return Handles(DecodedWhole, arguments, file.stamp())


class DeflateStream:
    """A gzip or zlib stream that begins anywhere in a file, and can be read at any position by several threads.

    indexed_gzip reads only gzip, and only from the start of a file. As it does, one pass checks the stream and notes
    points from which to go on.
    """

    def __init__(self, path: str, start: int, size: int) -> None:
        self.path = path
        state, done = zlib.decompressobj(wbits=47), 0  # which accepts either header
        self.positions, self.points = [0], [(state.copy(), start)]
        for data, at in self._inflate(state, start):
            done += len(data)
            if self.positions[-1] + seek_spacing(size) <= done < size:
                self.positions.append(done)
                self.points.append((state.copy(), at))

    def pread(self, nbytes: int, offset: int) -> bytes:
        """Return `nbytes` decoded bytes from `offset` on, or as many as there are."""
        index = bisect.bisect_right(self.positions, offset) - 1
        (state, at), done, parts = self.points[index], self.positions[index], []
        for data, _ in self._inflate(state.copy(), at):
            parts.append(data[max(offset - done, 0) : offset + nbytes - done])
            done += len(data)
            if done >= offset + nbytes:
                break
        return b"".join(parts)

    def _inflate(self, state: "zlib._Decompress", at: int) -> Iterator[tuple[bytes, int]]:
        """Decode from the file's byte `at` on. Yield a little at a time, with the byte at which to continue."""
        with open(self.path, "rb") as file:
            while not state.eof:
                file.seek(at)
                stored = file.read(2**13)  # little, since each saved state keeps what is left of it
                try:
                    data = state.decompress(stored, 2**18)
                except zlib.error as error:
                    raise InputError(f"{self.path} is damaged, and cannot be unzipped: {cause(error)}") from error
                if not (stored or data or state.eof):
                    raise InputError(f"{self.path} is cut short, and cannot be unzipped")
                at += len(stored) - len(state.unconsumed_tail)
                yield data, at


class DecodedWhole:
    """The first `size` bytes of pixels in bzip2, hexadecimal or decimal text, kept in memory."""

    def __init__(self, path: str, start: int, encoding: Encoding, dtype: np.dtype[Any], size: int) -> None:
        with open(path, "rb") as file:
            file.seek(start)
            try:
                if encoding == "bzip2":
                    self.data = bz2.BZ2File(file).read(size)
                elif encoding == "hex":
                    self.data = bytes.fromhex(file.read().translate(None, b" \t\r\n").decode())
                else:
                    numbers = np.fromstring(file.read().replace(b",", b" "), dtype.newbyteorder("="), sep=" ")
                    self.data = numbers.astype(dtype).tobytes()
            except (OSError, EOFError, ValueError) as error:
                raise InputError(f"{path} is damaged: its {encoding} does not decode: {cause(error)}") from error

    def pread(self, nbytes: int, offset: int) -> bytes:
        return self.data[offset : offset + nbytes]
