"""Reading a stack whose slices are opened as they are needed."""

import os
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from tiledthresh.errors import InputError, unreadable
from tiledthresh.read.rasters.raster import Piece, Raster, Request
from tiledthresh.storage import Location

Opener = Callable[[Location], Raster]


class SliceRaster(Raster):
    """A raster whose plane z is the file `names[z]`.

    `kinds` has one slice for each way in which they are stored. The planner is told of the most demanding.
    """

    def __init__(self, folder: Location, names: Sequence[str], opener: Opener, kinds: Sequence[Raster]) -> None:
        self.folder, self.opener = folder, opener
        self.packed_names = zlib.compress(os.fsencode("/".join(names)))  # thousands travel with every task
        _, bands, _, height, width = kinds[0].shape
        self.shape, self.dtype = (1, bands, len(names), height, width), kinds[0].dtype
        storages = [kind.storage for kind in kinds]
        self.storage = replace(
            max(storages, key=lambda each: each.buffer),
            slow_to_decode=any(each.slow_to_decode for each in storages),
            sequential=any(each.sequential for each in storages),
            may_be_invalid=any(each.may_be_invalid for each in storages),
        )

    def pieces(self, request: Request) -> Iterator[Piece]:
        names = os.fsdecode(zlib.decompress(self.packed_names)).split("/")
        for z in request.z:
            for piece in self._open(self.folder / names[z]).pieces(request._replace(z=range(1))):
                yield piece._replace(z=z)

    def _open(self, file: Location) -> Raster:
        try:
            raster = self.opener(file)
        except OSError as error:
            raise unreadable(file, error) from None
        if raster.shape != (*self.shape[:2], 1, *self.shape[3:]) or raster.dtype != self.dtype:
            raise InputError(f"{file} is not of the size and type of the other slices")
        return raster
