"""Reading a stack whose files are opened as they are needed."""

import os
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from tiledthresh.errors import InputError, unreadable
from tiledthresh.grid import AXES
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request, read_parts
from tiledthresh.storage import Location

Opener = Callable[[Location], Raster]


class SliceRaster(Raster):
    """A raster of files of one shape that follow each other along t, c or z, or several of those.

    `counts` has the number of files along each such axis, with the one that runs slowest through `names` first.
    `kinds` has one file for each way in which they are stored. The planner is told of the most demanding.
    """

    def __init__(
        self, folder: Location, names: Sequence[str], counts: Mapping[str, int], opener: Opener, kinds: Sequence[Raster]
    ) -> None:
        self.folder, self.counts, self.opener = folder, dict(counts), opener
        self.packed_names = zlib.compress(os.fsencode("\0".join(names)))  # thousands travel with every task
        self.file_shape, self.dtype = kinds[0].shape, kinds[0].dtype
        t, c, z, y, x = (size * counts.get(axis, 1) for axis, size in zip(AXES, self.file_shape, strict=True))
        self.shape = (t, c, z, y, x)
        storages = [kind.storage for kind in kinds]
        largest = max(storages, key=lambda each: each.buffer)
        self.storage = replace(
            largest,
            buffer=largest.buffer * counts["c"] + 2 * READ_BYTES if "c" in counts else largest.buffer,
            slow_to_decode=any(each.slow_to_decode for each in storages),
            sequential=any(each.sequential for each in storages),
            may_be_invalid=any(each.may_be_invalid for each in storages),
        )

    def pieces(self, request: Request) -> Iterator[Piece]:
        names = os.fsdecode(zlib.decompress(self.packed_names)).split("\0")
        times, bands, depths, _, _ = self.file_shape
        for layer in request.layers(times, depths):
            (t, first_t), (z, first_z) = divmod(layer.t.start, times), divmod(layer.z.start, depths)
            inside = layer._replace(t=range(first_t, first_t + len(layer.t)), z=range(first_z, first_z + len(layer.z)))
            files = {c: self._open(names, {"t": t, "c": c, "z": z}) for c in {band // bands for band in layer.bands}}
            for piece in self._joined_bands(files, inside) if "c" in self.counts else files[0].pieces(inside):
                yield piece._replace(t=t * times + piece.t, z=z * depths + piece.z)

    def _joined_bands(self, files: Mapping[int, Raster], request: Request) -> Iterator[Piece]:
        """Yield pieces whose bands come from different files, which are given by their number along c."""
        places = [divmod(band, self.file_shape[1]) for band in request.bands]
        for part in read_parts(request, self.storage.unit, self.dtype.itemsize):
            bands = [files[c].gather(part._replace(bands=(band,))) for c, band in places]
            valid = None
            if any(each.valid is not None for each in bands):
                valid = np.concatenate([np.ones(v.shape, bool) if ok is None else ok for v, ok in bands])
            yield Piece(part.t.start, part.z.start, part.region, np.concatenate([each.values for each in bands]), valid)

    def _open(self, names: Sequence[str], place: Mapping[str, int]) -> Raster:
        """Open the file that has these numbers along t, c and z."""
        index = np.ravel_multi_index([place[axis] for axis in self.counts], tuple(self.counts.values()))
        file = self.folder / names[int(index)]
        try:
            raster = self.opener(file)
        except OSError as error:
            raise unreadable(file, error) from None
        if raster.shape != self.file_shape or raster.dtype != self.dtype:
            raise InputError(f"{file} is not of the size and type of the other slices")
        return raster
