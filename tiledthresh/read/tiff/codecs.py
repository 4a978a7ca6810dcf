"""Decoding the tiles and strips that tifffile gets wrong or refuses: fax, LERC, overlong strips and damaged JPEG."""

import struct

import imagecodecs
import numpy as np
import tifffile
from tifffile import TiffPage

from tiledthresh import limits
from tiledthresh.block import Array
from tiledthresh.read.tiff.layout import Layout

FAX = (2, 3, 4)  # the CCITT compressions
_DATA_AT = 8  # just after a TIFF's header
_LONG = 4
_END = b"\xff\xd9"  # of a JPEG stream
_MARKER = struct.Struct(">BBHBHH")  # with its length and, if it starts a frame, the bits, height and width


def decode_fax(encoded: bytes, page: TiffPage, rows: int, columns: int) -> Array:
    """Decode a CCITT fax segment to its stored bits, by handing it to libtiff as a TIFF of one strip."""
    tags = {
        256: columns,  # ImageWidth
        257: rows,  # ImageLength
        258: 1,  # BitsPerSample
        259: int(page.compression),
        262: 1,  # PhotometricInterpretation: black is zero, so that no bit is inverted
        266: int(page.fillorder),
        273: _DATA_AT,  # StripOffsets
        277: 1,  # SamplesPerPixel
        278: rows,  # RowsPerStrip
        279: len(encoded),  # StripByteCounts
    }
    if page.compression == 3:
        tags[292] = int(page.tags.valueof(292, 0))  # whether rows are coded in two dimensions
    header = struct.pack("<4sI", b"II*\0", _DATA_AT + len(encoded))
    entries = [struct.pack("<HHII", code, _LONG, 1, value) for code, value in tags.items()]
    bits: Array = imagecodecs.tiff_decode(b"".join([header, encoded, struct.pack("<H", len(tags)), *entries, bytes(4)]))
    return bits.reshape(1, rows, columns, 1)


def trim_last_strip(encoded: bytes, page: TiffPage, rows: int) -> bytes:
    """Re-encode a last strip that was padded to RowsPerStrip, so that it holds only the image's `rows`."""
    row_bytes = -(-page.imagewidth * page.shaped[-1] * page.bitspersample // 8)
    room = min(page.tags.valueof("RowsPerStrip", rows) * row_bytes, limits.MAX_TILE_BYTES)
    data = tifffile.TIFF.DECOMPRESSORS[page.compression](encoded, out=room)
    if len(data) % row_bytes or len(data) <= rows * row_bytes:
        raise ValueError("it does not hold its rows")
    return bytes(tifffile.TIFF.COMPRESSORS[page.compression](data[: rows * row_bytes]))


def decode_lerc(encoded: bytes, layout: Layout) -> Array:
    """Decode a LERC segment together with its mask."""
    # LERC keeps NaN, and libtiff's alpha, in a mask, which tifffile leaves out.
    (depth, _, width), samples = layout.tile, layout.keyframe.shaped[-1]
    values, mask = imagecodecs.lerc_decode(encoded, masks=True)
    if mask is not None and mask.ndim == 3 and depth == 1:  # bands whose masks differ follow each other
        values, mask = np.moveaxis(values, 0, -1), np.moveaxis(mask, 0, -1)
    rows = values.shape[0 if depth == 1 else 1]
    stored = values.dtype.newbyteorder(layout.keyframe.parent.byteorder)
    tile: Array = values.view(stored).reshape(depth, rows, width, -1)
    present = True if mask is None else mask.reshape(depth if mask.ndim == 3 else 1, rows, width, -1)
    if tile.shape[-1] == samples - 1 and layout.keyframe.extrasamples:
        tile = np.concatenate([tile, np.where(present, np.full_like(tile[..., :1], 255), 0)], axis=-1)
    if tile.shape[-1] != samples:
        raise ValueError(f"it holds {tile.shape[-1]} samples a pixel, not {samples}")
    return np.where(present, tile, np.nan) if mask is not None and tile.dtype.kind == "f" else tile


def check_jpeg(data: bytes, pixels: int) -> None:
    """Raise ValueError if a JPEG stream is cut short, or claims far more than `pixels` pixels."""
    # libjpeg would paint a cut stream grey, and allocate whatever size a damaged header claims.
    if not data.endswith(_END) and _END not in data:
        raise ValueError("its JPEG stream has no end")
    at, last = 2, len(data) - 9
    while at < last:
        first, marker, size, _, height, width = _MARKER.unpack_from(data, at)
        if first != 0xFF or marker == 0xDA:  # no marker, or the start of the pixels
            return
        if 0xC0 <= marker <= 0xC3:  # the start of a frame
            if height * width > 2**22 and height * width > 4 * pixels:
                raise ValueError("its JPEG header claims far more pixels than it should hold")
            return
        at += 2 + size
