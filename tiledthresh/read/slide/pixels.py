"""Reading pixels through OpenSlide."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
from openslide import OpenSlide, OpenSlideCache, OpenSlideError
from PIL.Image import Image

from tiledthresh.block import Region
from tiledthresh.errors import DamagedError, InputError, cause
from tiledthresh.read.rasters.handles import Handles
from tiledthresh.read.rasters.raster import Piece, Raster, Request
from tiledthresh.source import Storage

_CACHE_BYTES = 16 * 2**20  # a row of tiles across a block
_ZEISS_CACHE_BYTES = 96 * 2**20  # its tiles are whole camera frames, and four meet at a corner
_INDEX_BYTES = 256  # that a handle keeps for each tile of 256 pixels a side, the coarser levels' included
_NO_DAMAGE = re.compile("Couldn't open|I/O error|Input/output error|Permission denied|allocate")


class SlideRaster(Raster):
    """A raster on one level of a slide, as red, green and blue. What no tile covers is invalid.

    OpenSlide resamples tiles that lie at fractional positions, by an amount that depends on where a read starts. So it
    is asked only for whole units of a fixed grid, and a pixel has one value whichever block wants it.
    """

    def __init__(self, name: str, handles: Handles[OpenSlide], slide: OpenSlide, level: int) -> None:
        self.name, self.handles, self.level = name, handles, level
        (width, height), properties = slide.level_dimensions[level], slide.properties
        self.shape, self.dtype = (1, 3, 1, height, width), np.dtype(np.uint8)
        self.downsample, self.whole = slide.level_downsamples[level], Region(0, height, 0, width)
        self.scanned = _scanned_bounds(properties) if level == 0 else None
        self.cache = _ZEISS_CACHE_BYTES if properties["openslide.vendor"] == "zeiss" else _CACHE_BYTES
        tall, wide = (
            _unit_side(properties.get(f"openslide.level[{level}].tile-{side}")) for side in ("height", "width")
        )
        covered = self.scanned.area if self.scanned else slide.dimensions[0] * slide.dimensions[1]
        buffer = self.cache * 3 // 2 + 16 * tall * wide + covered // 256**2 * _INDEX_BYTES
        self.storage = Storage((1, 3, 1, tall, wide), buffer, slow_to_decode=True, may_be_invalid=True)

    def pieces(self, request: Request) -> Iterator[Piece]:
        try:
            with self.handles.borrowed() as slide:  # which discards a failed handle: it would fail for good
                slide.set_cache(OpenSlideCache(self.cache))
                for part in request.region.tiles(*self.storage.unit[3:]):
                    yield self._piece(slide, part, request.bands)
                slide.set_cache(OpenSlideCache(0))  # an idle handle holds no pixels
        except OpenSlideError as error:
            raise InputError(f"cannot read {self.name}: {cause(error)}") from None

    def _piece(self, slide: OpenSlide, part: Region, bands: tuple[int, ...]) -> Piece:
        """Read the unit that holds `part`, and cut the part out of it."""
        if self.scanned and min(part.clipped(self.scanned).shape) <= 0:
            return _invalid_piece(part, len(bands))
        tall, wide = self.storage.unit[3:]
        top, left = part.y0 - part.y0 % tall, part.x0 - part.x0 % wide
        unit = Region(top, top + tall, left, left + wide).clipped(self.whole)
        picture = self._read(slide, unit)
        if picture.getbbox() is None:
            return _invalid_piece(part, len(bands))
        inside = part.within(unit)
        packed = np.frombuffer(picture.tobytes("raw", "RGB"), np.uint8)  # the layout that the colour kernels take
        colours = packed.reshape(*unit.shape, 3)[inside].transpose(2, 0, 1)
        alpha = np.asarray(picture.getchannel("A"))[inside]
        valid = None if alpha.all() else alpha[None] > 0
        return Piece.flat(0, 0, part, colours if bands == (0, 1, 2) else colours[list(bands)], valid)

    def _read(self, slide: OpenSlide, unit: Region) -> Image:
        """Read one unit as RGBA that is not premultiplied."""
        origin = round(unit.x0 * self.downsample), round(unit.y0 * self.downsample)
        try:
            return slide.read_region(origin, self.level, unit.shape[::-1])
        except OpenSlideError as error:
            if _NO_DAMAGE.search(str(error)):
                raise
            raise DamagedError(f"{self.name} is damaged: {unit} cannot be read: {cause(error)}") from None


def _invalid_piece(part: Region, bands: int) -> Piece:
    """Return a piece in which every pixel is invalid."""
    return Piece.flat(0, 0, part, np.zeros((bands, *part.shape), np.uint8), np.zeros((1, *part.shape), bool))


def _unit_side(tile: str | None) -> int:
    """Return the side of the unit that is read at once: whole tiles, if they lie on a grid."""
    # It is small, since damage loses all of it.
    if tile is None or not 0 < int(tile) <= 1024:
        return 512
    return int(tile) * max(256 // int(tile), 1)


def _scanned_bounds(properties: Mapping[str, str]) -> Region | None:
    """Return the box around the tiles of level 0, with a margin for their resampled edges, if the slide states one."""
    if "openslide.bounds-x" not in properties:
        return None
    y, x, height, width = (int(properties[f"openslide.bounds-{key}"]) for key in ("y", "x", "height", "width"))
    return Region(y, y + height, x, x + width).grown(2)
