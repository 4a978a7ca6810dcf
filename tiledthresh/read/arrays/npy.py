"""The reader of NumPy's .npy files, which are read through a memory map."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tiledthresh.block import Array
from tiledthresh.errors import InputError
from tiledthresh.limits import MAX_SIDE
from tiledthresh.options import Reading
from tiledthresh.read.arrays.axis_names import infer_axes
from tiledthresh.read.arrays.pixels import ArrayRaster, Index
from tiledthresh.read.axes import AxisMap
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.raster import READ_BYTES, Request
from tiledthresh.source import Given, Storage
from tiledthresh.storage import Local, Location

_MAPPED_BYTES = 4 * READ_BYTES


def open_npy(location: Location, reading: Reading) -> Dataset:
    if not isinstance(location, Local):
        raise InputError(f"{location}: a .npy file is read by memory map, so download it first")
    mapped = np.load(location.path, mmap_mode="r")
    found = infer_axes(location, mapped.shape, mapped.dtype, (), reading.axes)
    return replace(found.dataset(location, "NPY", NpyRaster(location, found.axes, mapped)), files=(location,))


class NpyRaster(ArrayRaster):
    """A raster on a .npy file. It maps the file anew for each piece, since mapped pages count as our memory."""

    def __init__(self, location: Local, axes: AxisMap, mapped: np.memmap[Any, Any]) -> None:
        order = "F" if np.isfortran(mapped) else "C"
        self.map: Callable[[], Array] = partial(
            np.memmap, location.path, mapped.dtype, "r", mapped.offset, mapped.shape, order
        )
        self.strides = [max(mapped.strides[i], 1) for (i,) in (axes.dimensions.y, axes.dimensions.x)]
        super().__init__(
            str(location), axes, mapped.dtype, [1] * mapped.ndim, Storage(buffer=_MAPPED_BYTES + READ_BYTES)
        )

    def parts(self, request: Request) -> Iterator[Request]:
        """Cut the request so that each part touches a bounded number of the file's bytes."""
        # Whole lines of the file count, however little of each is wanted.
        down, across = self.strides
        lines = max(_MAPPED_BYTES // max(down, across), 1)
        height, width = request.region.shape
        if down >= across:  # the file's lines are the image's rows
            steps, wanted = (lines, MAX_SIDE), height
        else:
            steps, wanted = (MAX_SIDE, lines), width
        planes = max(lines // (wanted * len(request.bands)), 1)
        depths = min(planes, request.z.stop)
        return (part for layer in request.layers(planes // depths, depths) for part in layer.tiles(*steps))

    def fetch(self, index: Index, given: Given) -> Array:
        return np.array(self.map()[index])
