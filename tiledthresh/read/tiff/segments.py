"""Tiles and strips that tifffile's own decoding gets wrong, or refuses."""

import struct

import imagecodecs
import tifffile
from tifffile import TiffPage

from tiledthresh import limits
from tiledthresh.block import Array

FAX = (2, 3, 4)
_DATA_AT = 8  # just after a TIFF's header
_LONG = 4


def decode_fax(encoded: bytes, page: TiffPage, rows: int, columns: int) -> Array:
    """The stored bits, by libtiff, which is handed the segment as a TIFF of one strip."""
    tags = {256: columns, 257: rows, 258: 1, 259: int(page.compression), 262: 1, 266: int(page.fillorder)}
    tags |= {273: _DATA_AT, 277: 1, 278: rows, 279: len(encoded)}
    if page.compression == 3:
        tags[292] = int(page.tags.valueof(292, 0))  # whether rows are coded in two dimensions
    header = struct.pack("<4sI", b"II*\0", _DATA_AT + len(encoded))
    entries = [struct.pack("<HHII", code, _LONG, 1, value) for code, value in tags.items()]
    bits: Array = imagecodecs.tiff_decode(b"".join([header, encoded, struct.pack("<H", len(tags)), *entries, bytes(4)]))
    return bits.reshape(1, rows, columns, 1)


def without_surplus(encoded: bytes, page: TiffPage, rows: int) -> bytes:
    """A last strip that was filled up to RowsPerStrip, as if it had been written with only the image's `rows`."""
    row_bytes = -(-page.imagewidth * page.shaped[-1] * page.bitspersample // 8)
    room = min(page.tags.valueof(278, rows) * row_bytes, limits.MAX_TILE_BYTES)
    data = tifffile.TIFF.DECOMPRESSORS[page.compression](encoded, out=room)
    if len(data) % row_bytes or len(data) <= rows * row_bytes:
        raise ValueError("it does not hold its rows")
    return bytes(tifffile.TIFF.COMPRESSORS[page.compression](data[: rows * row_bytes]))
