"""The raster of a mosaic: each pixel comes from the first scene in which it is valid."""

import math
import pickle
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, Region, both_valid, finite_only, working_dtype
from tiledthresh.prepare.bands.bands import combined
from tiledthresh.read.rasters.raster import Piece, Raster, Request
from tiledthresh.source import Dependencies

PART_BYTES = 2**24  # what is put together at once. The scenes' tiles lie anywhere, so each cut decodes some twice.


class PlacedScene(NamedTuple):
    box: Region  # of the mosaic
    raster: Raster  # whose rows and columns are those of the box
    bands: tuple[int, ...]  # its own number for each band that the mosaic reads


class SceneIndex:
    """The scenes of a mosaic, which can be looked up by region.

    A cluster pickles a raster with every task. So the scenes travel as compressed bytes that are made once, and a
    process unpacks them once.
    """

    def __init__(self, scenes: Sequence[PlacedScene]) -> None:
        self.scenes, self.edges = scenes, np.array([scene.box for scene in scenes]).T

    def touching(self, region: Region) -> list[PlacedScene]:
        """Return the scenes whose boxes meet a region, in their order."""
        y0, y1, x0, x1 = self.edges
        meets = (y0 < region.y1) & (y1 > region.y0) & (x0 < region.x1) & (x1 > region.x0)
        return [self.scenes[index] for index in np.flatnonzero(meets).tolist()]

    @cached_property
    def packed(self) -> bytes:
        import cloudpickle

        return zlib.compress(cloudpickle.dumps(self.scenes))

    def __reduce__(self) -> tuple[object, ...]:
        return _unpacked, (self.packed,)


@lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> SceneIndex:
    index = SceneIndex(pickle.loads(zlib.decompress(packed)))
    index.packed = packed
    return index


class MosaicRaster(Raster):
    """Scenes on one grid. Only `bands` can be read, and they are read together, since all decide which scene wins.

    With `colour`, the first three of them are red, green and blue, of which one valid band is enough.
    """

    def __init__(
        self, scenes: Sequence[PlacedScene], shape: tuple[int, int, int, int, int], bands: Sequence[int], colour: bool
    ) -> None:
        self.index, self.shape, self.bands, self.colour = SceneIndex(scenes), shape, tuple(bands), colour
        self.dtype = working_dtype(np.result_type(*{scene.raster.dtype for scene in scenes}))
        self.pixel_bytes = len(bands) * (self.dtype.itemsize + 1) + 1
        storage = combined([scene.raster.storage for scene in scenes], self.pixel_bytes)
        t, _, z, y, x = storage.unit
        part = min(PART_BYTES, shape[0] * math.prod(shape[2:]) * self.pixel_bytes)
        self.storage = replace(
            storage,
            unit=(t, shape[1], z, y, x),
            buffer=storage.buffer + 3 * part,  # the part, the one before it, and the copy of the bands asked for
            may_be_invalid=True,
        )

    def dependencies(self, request: Request) -> Dependencies:
        found: Dependencies = {}
        for part in self._parts(request) if self.storage.is_callers_array else ():
            for scene in self.index.touching(part.region):
                found |= scene.raster.dependencies(_asked(scene, part, part.region.clipped(scene.box)))
        return found

    def pieces(self, request: Request) -> Iterator[Piece]:
        slots = [self.bands.index(band) for band in request.bands]
        wanted = slice(None) if request.bands == self.bands else slots
        for part in self._parts(request):
            values, valid = self._filled(part)
            valid = valid[wanted] if self.colour else valid
            yield Piece(part.t.start, part.z.start, part.region, values[wanted], None if valid.all() else valid)

    def _parts(self, request: Request) -> Iterator[Request]:
        """Cut a request into parts of at most PART_BYTES, with all the bands that are read."""
        pixels, request = max(PART_BYTES // self.pixel_bytes, 1), request._replace(bands=self.bands)
        planes = max(pixels // request.region.area, 1)
        depths = min(planes, self.shape[2])
        for layer in request.layers(planes // depths, depths):
            if layer.region.area <= pixels:
                yield layer
            else:
                width = min(layer.region.shape[1], max(self.storage.unit[4], math.isqrt(pixels)), pixels)
                yield from layer.tiles(pixels // width, layer.region.x1 if width == layer.region.shape[1] else width)

    def _filled(self, part: Request) -> tuple[Array, Array]:
        """Return a part's values and validity. The validity has one band that stands for all, except in colour."""
        values, missing = np.zeros(part.shape, self.dtype), np.ones(part.shape[1:], bool)
        valid = np.zeros(part.shape, bool) if self.colour else None
        for scene in self.index.touching(part.region):
            overlap = part.region.clipped(scene.box)
            if (needed := _bounds(missing[..., *overlap.within(part.region)], overlap)) is None:
                continue
            # Of a caller's array, the chunks that are at hand are those for the whole overlap.
            asked = _asked(scene, part, overlap if scene.raster.storage.is_callers_array else needed)
            for piece in scene.raster.pieces(asked):
                at = piece._replace(region=_moved(piece.region, scene.box.y0, scene.box.x0)).within(part)
                present = both_valid(piece.valid, finite_only(piece.values, None))
                taken = missing[at[1:]].copy() if present is None else missing[at[1:]] & self._is_usable(present)
                np.copyto(values[at], piece.values, where=True if taken.all() else taken)
                if valid is not None:
                    np.copyto(valid[at], True if present is None else present, where=taken)
                missing[at[1:]] ^= taken
        return values, ~missing[None] if valid is None else valid

    def _is_usable(self, present: Array) -> Array:
        """Return where a scene has a pixel, given where each of its bands is valid."""
        return np.asarray(present[:3].any(0) & present[3:].all(0) if self.colour else present.all(0))


def _asked(scene: PlacedScene, part: Request, region: Region) -> Request:
    """Return the request to a scene's raster for a region of the mosaic."""
    return part._replace(bands=scene.bands, region=_moved(region, -scene.box.y0, -scene.box.x0))


def _moved(region: Region, down: int, across: int) -> Region:
    return Region(region.y0 + down, region.y1 + down, region.x0 + across, region.x1 + across)


def _bounds(flags: Array, region: Region) -> Region | None:
    """Return the box around the true pixels of an array that covers `region` on the axes t, z, y, x, if it has any."""
    rows = np.flatnonzero(flags.any((0, 1, 3)))
    if not rows.size:
        return None
    columns = np.flatnonzero(flags.any((0, 1, 2)))
    return _moved(Region(int(rows[0]), int(rows[-1]) + 1, int(columns[0]), int(columns[-1]) + 1), region.y0, region.x0)
