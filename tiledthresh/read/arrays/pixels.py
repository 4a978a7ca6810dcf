"""`ArrayRaster`, the base class of rasters on an array that can be sliced, whatever the order of its axes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tiledthresh.block import (
    Array,
    Region,
    working_dtype,
)
from tiledthresh.read.axes import AxisMap
from tiledthresh.read.dataset import check_dtype, check_size
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request, read_parts
from tiledthresh.source import Given, Storage

Index = tuple[slice, ...]


class ArrayRaster(Raster):
    """A raster that turns requests into slices of a stored array. A subclass only has to write `fetch`."""

    def __init__(
        self,
        name: str,
        axes: AxisMap,
        dtype: np.dtype[Any],
        chunks: Sequence[int],
        storage: Storage,
    ) -> None:
        """`chunks` is along the stored dimensions, and sets the unit and the buffer size of `storage`."""
        self.name, self.axes = name, axes
        self.shape, self.dtype = axes.shape, working_dtype(check_dtype(name, dtype))
        t, c, z, y, x = axes.sizes([min(step, size) for step, size in zip(chunks, axes.stored, strict=True)])
        decoded = 0 if storage.is_callers_array else math.prod(chunks) * dtype.itemsize
        check_size(name, self.shape, decoded)
        buffer = 0 if storage.is_callers_array else storage.buffer + 3 * max(decoded, READ_BYTES)
        self.storage = replace(storage, unit=(t if len(axes.dimensions.t) == 1 else 1, c, z, y, x), buffer=buffer)

    def fetch(self, index: Index, given: Given) -> Array:
        """Return a slice of the stored array, as a masked array if some of its pixels are invalid."""
        raise NotImplementedError

    def parts(self, request: Request) -> Iterator[Request]:
        """Cut the request into the parts that are each fetched at once."""
        return read_parts(request, self.storage.unit, self.dtype.itemsize)

    def _indices(self, request: Request) -> Iterator[tuple[range, list[Index]]]:
        """Yield each run of t that one slice can cover, with an index for every run of consecutive bands."""
        # An axis that is folded from several dimensions can be sliced only one step at a time.
        t_is_folded, c_is_folded = len(self.axes.dimensions.t) > 1, len(self.axes.dimensions.c) > 1
        runs = [range(band, band + 1) for band in request.bands] if c_is_folded else _consecutive(request.bands)
        for times in [range(t, t + 1) for t in request.t] if t_is_folded else [request.t]:
            yield times, [self._index(times, bands, request.z, request.region) for bands in runs]

    def _index(self, t: range, c: range, z: range, region: Region) -> Index:
        """Return the slices of the stored array that hold these times, channels, depths and region."""
        first = self.axes.position((t[0], c[0], z[0], region.y0, region.x0))
        last = self.axes.position((t[-1], c[-1], z[-1], region.y1 - 1, region.x1 - 1))
        return tuple(slice(a, b + 1) for a, b in zip(first, last, strict=True))

    def pieces(self, request: Request) -> Iterator[Piece]:
        for part in self.parts(request):
            for times, indices in self._indices(part):
                runs = [self.axes.arrange(self.fetch(index, request.given)) for index in indices]
                fetched = (runs[0] if len(runs) == 1 else np.ma.concatenate(runs, axis=1)).swapaxes(0, 1)
                values = np.ma.getdata(fetched).astype(self.dtype, copy=False)
                valid = ~np.ma.getmaskarray(fetched) if np.ma.getmask(fetched).any() else None
                yield Piece(times.start, part.z.start, part.region, values, valid)


def _consecutive(bands: Sequence[int]) -> list[range]:
    """Group band numbers into runs: 0, 1, 3 gives range(0, 2) and range(3, 4)."""
    runs: list[range] = []
    for band in bands:
        if runs and runs[-1].stop == band:
            runs[-1] = range(runs[-1].start, band + 1)
        else:
            runs.append(range(band, band + 1))
    return runs
