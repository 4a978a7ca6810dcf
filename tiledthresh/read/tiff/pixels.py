"""Reading and decoding a TIFF's tiles and strips inside each task, with no shared file position and no lock.

A *segment* is a tile or a strip. The segments that a request needs are grouped into *runs* that follow each other in
the file. Each run is fetched in one read, and its segments are then decoded one by one.
"""

import math
from collections.abc import Callable, Iterator
from itertools import groupby, islice
from typing import NamedTuple

import imagecodecs
import numpy as np

from tiledthresh.block import (
    Array,
    Pixels,
    Region,
    working_dtype,
)
from tiledthresh.errors import DamagedError, cause, unreadable
from tiledthresh.read.rasters.prefetch import prefetch
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request
from tiledthresh.read.tiff.codecs import FAX, check_jpeg, decode_fax, decode_lerc, trim_last_strip
from tiledthresh.read.tiff.layout import Layout, Page, PlanePosition, TileLayer
from tiledthresh.read.tiff.log import collecting_damage
from tiledthresh.read.tiff.stacks import planes_at_once, read_stack
from tiledthresh.source import Storage
from tiledthresh.storage import Remote

_JPEG = (7, 34892, 33007)
_LERC = 34887
_BYTE_STREAMS = (5, 8, 32773, 32946, 34925, 50000)  # LZW, Deflate, PackBits, LZMA and Zstandard
_SMALL_STRIP = 2**16  # bytes
_JOINED_PIXELS = 2**19  # pixels in a piece that is joined from small segments
_BATCHES_AHEAD = 4  # batches that may be on their way from a server


class _Tile(NamedTuple):
    """The decoded pixels of one segment, or of several that were joined."""

    region: Region  # the part that is wanted
    values: Array | None  # on the axes depth, y, x, sample; None for an absent tile


class _Segment(NamedTuple):
    """One tile or strip: its first pixel in the image (`top`, `left`), and its bytes in the file (`offset`, `size`)."""

    page: Page | None
    number: int
    region: Region  # the part that is wanted
    top: int
    left: int
    offset: int
    size: int


class TiffRaster(Raster):
    """A raster on one level of a TIFF image.

    `load` gives the layout. It is called wherever pixels are read, so that only its arguments are pickled.
    """

    def __init__(self, name: str, load: Callable[[], Layout]) -> None:
        layout, self.name, self.load = load(), name, load
        page, pages = layout.keyframe, [each for each in layout.pages if each]
        self.shape, self.dtype = layout.axes.shape, working_dtype(page.dtype)
        depth, (tall, wide) = layout.tile.depth, layout.step
        leading = (1,) * (len(layout.axes.stored) - 4)
        unit = layout.axes.sizes((*leading, depth, 1 if layout.is_raw else tall, wide, page.shaped[-1]))
        decoded = depth * tall * layout.row_bytes * page.shaped[0]
        stored = sum(int(each.sizes.sum()) for each in pages)
        self.remote = any(isinstance(each.location, Remote) for each in pages)
        # An image that compresses more than fiftyfold is mostly blank, and decodes quickly.
        is_dense = page.compression != 1 and stored * 50 > math.prod(self.shape) * self.dtype.itemsize
        has_absent_tiles = not all(each.sizes.all() and each.offsets.all() for each in pages)
        self.storage = Storage(
            unit,
            buffer=3 * decoded + (2 + _BATCHES_AHEAD if self.remote else 2) * READ_BYTES,
            slow_to_decode=self.remote or is_dense,
            may_be_invalid=len(pages) < len(layout.pages) or has_absent_tiles,
        )

    def pieces(self, request: Request) -> Iterator[Piece]:
        layout = self.load()
        count = planes_at_once(layout) if len(request.bands) == 1 else 1
        depths = min(count, len(request.z))
        for part in request.layers(count // depths, depths) if count > 1 else [request]:
            values = read_stack(layout, part) if count > 1 and len(part.t) * len(part.z) > 1 else None
            if values is not None:
                yield Piece(part.t.start, part.z.start, part.region, values.astype(self.dtype, copy=False))
                continue
            for slab in part.layers(1, self.storage.unit[2]):
                yield from self._slab_pieces(layout, slab)

    def _slab_pieces(self, layout: Layout, request: Request) -> Iterator[Piece]:
        """Yield the pieces of planes that share their tiles. Bands in separate tiles are decoded side by side."""
        t, z, depth = request.t.start, request.z.start, len(request.z)
        places = [layout.place(t, band, z) for band in request.bands]
        layers, first = list(dict.fromkeys(place.layer for place in places)), places[0]
        in_order = places == [PlanePosition(first.layer, first.depth, sample) for sample in range(len(places))]
        if len(layers) == 1:
            segments = (_raw_segments if layout.is_raw else _segments)(layout, first.layer, request.region)
            readers = [self._tiles(layout, segments, batch=READ_BYTES, together=_segments_per_piece(layout))]
        else:
            batch = READ_BYTES // len(layers)
            readers = [
                self._tiles(layout, _segments(layout, layer, request.region), batch, together=1) for layer in layers
            ]
        for found in zip(*readers, strict=True):
            region, tile = found[0]
            if in_order and tile is not None:
                values = tile[None, first.depth : first.depth + depth, :, :, : len(places)]
                yield Piece(t, z, region, values.transpose(4, 0, 1, 2, 3))
            else:
                tiles = {layer: each.values for layer, each in zip(layers, found, strict=True)}
                yield Piece(t, z, region, *self._stack_bands(tiles, places, (1, depth, *region.shape)))

    def _stack_bands(
        self, tiles: dict[TileLayer, Array | None], places: list[PlanePosition], shape: tuple[int, ...]
    ) -> Pixels:
        """Stack bands from several tiles, any of which may be absent."""
        values = np.zeros((len(places), *shape), self.dtype)
        for out, place in zip(values, places, strict=True):
            if (tile := tiles[place.layer]) is not None:
                out[0] = tile[place.depth : place.depth + shape[1], :, :, place.sample]
        present = [tiles[place.layer] is not None for place in places]
        if all(present):
            return Pixels(values)
        return Pixels(values, np.broadcast_to(np.reshape(present, (-1, 1, 1, 1, 1)), values.shape))

    def _tiles(self, layout: Layout, segments: Iterator[_Segment], batch: int, together: int) -> Iterator[_Tile]:
        """Fetch segments in runs of up to `batch` bytes and decode them, joining up to `together` neighbours."""
        for run, data in self._fetch_runs(_runs(segments, batch), batch):
            if run[0].page is None or not run[0].size:
                yield _Tile(run[0].region, None)
                continue
            for line in _neighbours(run, together, layout.keyframe.is_tiled):
                tiles = self._decode_segments(layout, line, data, start=run[0].offset)
                first, last = line[0].region, line[-1].region
                values = tiles[0] if len(tiles) == 1 else np.concatenate(tiles, axis=2 if first.y0 == last.y0 else 1)
                yield _Tile(Region(first.y0, last.y1, first.x0, last.x1), values)

    def _decode_segments(self, layout: Layout, segments: list[_Segment], data: bytes, start: int) -> list[Array]:
        """Decode segments and crop each to its wanted part. `data` is the file from byte `start` on."""
        tiles = []
        with collecting_damage() as damage:
            for segment in segments:
                try:
                    at = segment.offset - start
                    tile = self._decode(layout, segment, data[at : at + segment.size], layout.is_raw)
                    if damage:
                        raise ValueError(damage[0])
                    tiles.append(_crop(tile, segment).astype(self.dtype, copy=False))
                except MemoryError:
                    raise
                except Exception as error:
                    assert segment.page
                    kind = "tile" if layout.keyframe.is_tiled else "strip"
                    raise DamagedError(
                        f"{segment.page.location} is damaged: {kind} {segment.number} ({segment.region}, "
                        f"at byte {segment.offset}) cannot be read: {cause(error)}"
                    ) from error
        return tiles

    def _fetch_runs(self, runs: Iterator[list[_Segment]], batch: int) -> Iterator[tuple[list[_Segment], bytes]]:
        """Pair each run with its bytes, fetching ahead if the file is on a server."""
        if self.remote:
            return prefetch(runs, _fetch, _run_bytes, _BATCHES_AHEAD * batch)
        return ((run, _fetch(run)) for run in runs)

    def _decode(self, layout: Layout, segment: _Segment, encoded: bytes, raw: bool) -> Array:
        """Decode one segment onto the axes depth, y, x, sample."""
        page = layout.keyframe
        if len(encoded) < segment.size:
            raise ValueError("the file is cut short")
        if raw:
            stored = page.dtype.newbyteorder(page.parent.byteorder)
            return np.frombuffer(encoded, stored).reshape(1, segment.region.shape[0], page.imagewidth, page.shaped[-1])
        if page.compression in FAX:
            return decode_fax(encoded, page, _rows(layout, segment), layout.tile.width)
        if page.compression == _LERC:
            return decode_lerc(encoded, layout)
        assert segment.page
        tables = segment.page.tables or page.jpegtables
        if page.compression in _JPEG:
            if not page.jpegheader:
                check_jpeg(encoded, layout.tile.height * layout.tile.width)
            if page.shaped[0] > 1:  # tifffile can take a lone band for RGB
                return np.asarray(imagecodecs.jpeg_decode(encoded, tables=tables))[None, :, :, None]
        return _decode_with_tifffile(layout, segment, encoded, tables)


def _crop(tile: Array, segment: _Segment) -> Array:
    """Crop a decoded segment to the part that was requested."""
    (y0, y1, x0, x1), top, left = segment.region, segment.top, segment.left
    if tile.shape[1] < y1 - top or tile.shape[2] < x1 - left:
        raise ValueError("it holds too few pixels")
    return tile[:, y0 - top : y1 - top, x0 - left : x1 - left]


def _segments_per_piece(layout: Layout) -> int:
    """Return how many decoded segments to join into one piece."""
    # For small ones, copying costs less than the Python code and the GIL that each piece takes.
    pixels = math.prod(layout.tile)
    count = min(_JOINED_PIXELS // pixels, READ_BYTES // (pixels // layout.tile.width * layout.row_bytes))
    return count if count >= 4 and not layout.is_raw else 1


def _neighbours(run: list[_Segment], most: int, tiled: bool) -> Iterator[list[_Segment]]:
    """Split a run into groups of at most `most`: tiles that lie side by side, or strips one below the other."""
    for _, line in groupby(run, lambda segment: segment.top if tiled else 0):
        while part := list(islice(line, most)):
            yield part


def _run_bytes(run: list[_Segment]) -> int:
    """Return the number of bytes that a run spans in the file."""
    return run[-1].offset + run[-1].size - run[0].offset


def _fetch(run: list[_Segment]) -> bytes:
    page, start = run[0].page, run[0].offset
    if page is None or not run[0].size:
        return b""
    try:
        return page.location.read(start, start + _run_bytes(run))
    except OSError as error:
        raise unreadable(f"{page.location} at byte {start}", error) from None


def _rows(layout: Layout, segment: _Segment) -> int:
    """Return the number of rows that a segment has to hold: tiles are padded, and the last strip need not be."""
    page, tall = layout.keyframe, layout.tile.height
    return tall if page.is_tiled else min(tall, int(page.imagelength) - segment.top)


def _decode_with_tifffile(layout: Layout, segment: _Segment, encoded: bytes, tables: bytes | None) -> Array:
    """Decode a segment with tifffile, allowing for a last strip that has more rows than the image."""
    page = layout.keyframe
    try:
        tile: Array = page.decode(encoded, segment.number, jpegtables=tables, jpegheader=page.jpegheader)[0]
    except RuntimeError:  # a codec's, which may only have run out of room
        rows = _rows(layout, segment)
        if page.is_tiled or page.compression not in _BYTE_STREAMS or rows >= page.tags.valueof("RowsPerStrip", 0):
            raise
        tile = page.decode(trim_last_strip(encoded, page, rows), segment.number)[0]
    return tile


def _segments(layout: Layout, layer: TileLayer, region: Region) -> Iterator[_Segment]:
    """Yield the segments that cover a region. Of uncompressed strips, only the wanted rows are taken."""
    number, separate, slab = layer
    page = layout.pages[number]
    _, tall, wide = layout.tile
    _, slabs, down, across = layout.grid
    raw, rows, row_bytes = layout.is_raw, layout.step[0], layout.row_bytes
    for part in region.tiles(tall, wide):
        row, column = part.y0 // tall, part.x0 // wide
        index = ((separate * slabs + slab) * down + row) * across + column
        offset, size = (page.offsets.item(index), page.sizes.item(index)) if page else (0, 0)
        if not raw:
            yield _Segment(
                page, index, part, top=row * tall, left=column * wide, offset=offset, size=size if offset else 0
            )
            continue
        for band in part.tiles(rows, wide):
            skip = (band.y0 - row * tall) * row_bytes
            wanted = max(min(band.shape[0] * row_bytes, size - skip), 1) if offset and size else 0
            yield _Segment(page, index, band, top=band.y0, left=0, offset=offset + skip, size=wanted)


def _raw_segments(layout: Layout, layer: TileLayer, region: Region) -> Iterator[_Segment]:
    """Yield segments of uncompressed strips, merging small ones that follow each other, as they nearly always do."""
    page, tall, row_bytes = layout.pages[layer.page], layout.tile.height, layout.row_bytes
    _, slabs, down, _ = layout.grid
    top = (layer.separate * slabs + layer.slab) * down
    if page is None or tall * row_bytes >= _SMALL_STRIP:
        yield from _segments(layout, layer, region)
        return
    for band in region.tiles(READ_BYTES // row_bytes, layout.tile.width):
        first, last = band.y0 // tall, (band.y1 - 1) // tall
        strips, starts = slice(top + first, top + last + 1), np.arange(first, last + 1) * tall
        origins = page.offsets[strips] - starts * row_bytes  # where row 0 would lie, going by each strip
        whole = page.sizes[strips] >= np.minimum(band.y1 - starts, tall) * row_bytes
        if page.offsets[strips.start] and whole.all() and (origins == origins[0]).all():
            offset = int(origins[0]) + band.y0 * row_bytes
            yield _Segment(page, strips.start, band, top=band.y0, left=0, offset=offset, size=band.shape[0] * row_bytes)
        else:
            yield from _segments(layout, layer, band)


def _runs(segments: Iterator[_Segment], batch: int) -> Iterator[list[_Segment]]:
    """Group segments that follow each other in the file, so that one read or request fetches them."""
    run: list[_Segment] = []
    for segment in segments:
        if run:
            last = run[-1]
            follows = last.size > 0 and segment.size > 0 and 0 <= segment.offset - last.offset - last.size <= 64
            if not follows or segment.offset + segment.size - run[0].offset > batch:
                yield run
                run = []
        run.append(segment)
    if run:
        yield run
