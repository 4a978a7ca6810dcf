"""Reading a TIFF whose pages are not its planes, as when tifffile was given an array of y, x and many bands."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from tiledthresh.block import (
    Array,
    Region,
)
from tiledthresh.read.arrays.pixels import ArrayRaster, Index
from tiledthresh.read.axes import AxisDimensions, AxisMap
from tiledthresh.read.rasters.raster import Request
from tiledthresh.read.tiff.layout import Layout
from tiledthresh.read.tiff.pixels import TiffRaster
from tiledthresh.source import Given, Storage


def _as_stack(load: Callable[[], Layout]) -> Layout:
    """Return the layout with all its pages along z, whatever they mean."""
    layout = load()
    stored = (len(layout.pages), *layout.axes.stored[-4:])  # pages, depth, y, x, samples
    return replace(layout, axes=AxisMap(stored, AxisDimensions(t=(), c=(), z=(0,), y=(2,), x=(3,))))


class PagedArray(ArrayRaster):
    """A raster on an array whose last two dimensions are a page of one sample, whatever those dimensions mean."""

    def __init__(self, name: str, axes: AxisMap, load: Callable[[], Layout]) -> None:
        self.pages = TiffRaster(name, partial(_as_stack, load))
        chunks = (*(1 for _ in axes.stored[:-2]), *axes.stored[-2:])
        super().__init__(name, axes, self.pages.dtype, chunks, Storage(slow_to_decode=True))

    def fetch(self, index: Index, given: Given) -> Array:
        # The added slice gives even a lone page a dimension to count along.
        *outer, run, rows, columns = (range(at.start, at.stop) for at in (slice(0, 1), *index))
        region, parts = Region(rows.start, rows.stop, columns.start, columns.stop), []
        for at in itertools.product(*outer):
            first = int(np.ravel_multi_index((*at, run.start), (1, *self.axes.stored[:-2])))
            request = Request(t=range(1), z=range(first, first + len(run)), bands=(0,), region=region, given={})
            parts.append(self.pages.gather(request).values)
        return np.stack(parts).reshape([at.stop - at.start for at in index])
