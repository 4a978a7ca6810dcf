"""Opening an array that the caller passes in: NumPy, masked, Dask, or anything that Dask can wrap."""

import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast
from uuid import uuid4

import numpy as np

from tiledthresh.block import (
    Array,
    portable,
)
from tiledthresh.errors import InputError
from tiledthresh.read.arrays.axis_names import infer_axes
from tiledthresh.read.arrays.chunked import shape_of
from tiledthresh.read.arrays.pixels import ArrayRaster, Index
from tiledthresh.read.axes import AxisMap
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.raster import Request
from tiledthresh.source import Dependencies, Given, Storage

if TYPE_CHECKING:
    import dask.array as da

_CHUNK_SIDE = 2048


def open_array(source: object, override: str | None, names: Sequence[object] = (), name: str = "the array") -> Dataset:
    """Describe the caller's array. `names` are its dimensions' names, if any, and `override` is --axes."""
    array = _as_array(source)
    found = infer_axes(name, array.shape, array.dtype, names, override)
    dataset = found.dataset(name, "array", CallerArrayRaster(name, found.axes, array))
    return replace(dataset, masks=("masked pixels",)) if dataset.raster.storage.may_be_invalid else dataset


def _as_array(source: object) -> "Array | da.Array":
    """Return `source` as a NumPy or Dask array, without loading one that is lazy."""
    if isinstance(source, np.ndarray) or hasattr(source, "dask"):
        return source
    if type(source).__module__.startswith("nibabel."):
        return _from_nibabel(source)
    if hasattr(source, "dtype") and hasattr(source, "__getitem__") and len(getattr(source, "shape", ())) > 1:
        import dask.array as da

        return da.from_array(source, chunks="16MiB", name=False, lock=True)
    if isinstance(source, list | tuple) or hasattr(source, "__array_interface__"):
        try:
            return np.asarray(source)
        except ValueError:
            raise InputError("the rows of the image differ in length") from None
    raise InputError(f"a {type(source).__name__} is not an image; pass a path, a URL or an array")


def _from_nibabel(source: object) -> "Array | da.Array":
    """Return the voxels of a nibabel image or array proxy."""
    # A proxy states the type that is stored, but gives scaled values of another type.
    import dask.array as da

    proxy = cast(Array, getattr(source, "dataobj", source))
    if isinstance(proxy, np.ndarray):
        return proxy
    meta = np.empty((0,) * len(proxy.shape), proxy[(slice(1),) * len(proxy.shape)].dtype)
    array = da.from_array(proxy, chunks=da.core.normalize_chunks("16MiB", proxy.shape, dtype=meta.dtype), name=False)
    return array.map_blocks(np.asarray, meta.dtype, meta=meta)


def _overlap(index: Index, outer: Index) -> Index:
    """Return what `index` has in common with `outer`, as an index into an array that covers `outer`."""
    pairs = zip(index, outer, strict=True)
    return tuple(slice(max(a.start, b.start) - b.start, min(a.stop, b.stop) - b.start) for a, b in pairs)


def _chunk_shape(axes: AxisMap) -> list[int]:
    """Choose chunks of a few million pixels for a NumPy array. Up to four channels stay together, as colours must."""
    t, c, z, y, x = axes.dimensions
    steps = [1] * len(axes.stored)
    for i in (*y, *x):
        steps[i] = min(axes.stored[i], _CHUNK_SIDE)
    for i in c:
        if axes.stored[i] <= 4:
            steps[i] = axes.stored[i]
    for dimensions in (z, c, t):
        if len(dimensions) == 1:
            (i,) = dimensions
            room = max(_CHUNK_SIDE**2 // max(math.prod(steps), 1), 1)
            steps[i] = min(steps[i] * room, axes.stored[i])
    return steps


class CallerArrayRaster(ArrayRaster):
    """A raster on the caller's array. Its chunks are part of the Dask graph, and reach each task as arguments."""

    def __init__(self, name: str, axes: AxisMap, array: "Array | da.Array") -> None:
        self.graph: dict[Hashable, object]
        if isinstance(array, np.ndarray):
            self.key, steps, masked = f"array-{uuid4().hex}", _chunk_shape(axes), np.ma.isMaskedArray(array)
            self.edges = [[*range(0, size, max(step, 1)), size] for size, step in zip(array.shape, steps, strict=True)]
            places = np.ndindex(*(len(cuts) - 1 for cuts in self.edges))
            self.graph = {(self.key, *at): portable(array[self._extent(at)]) for at in places}
        else:
            from dask.array.utils import meta_from_array

            self.key, self.graph, steps = array.name, dict(array.__dask_graph__()), array.chunksize
            self.edges = [[0, *itertools.accumulate(sizes)] for sizes in array.chunks]
            masked = np.ma.isMaskedArray(meta_from_array(array))
        super().__init__(name, axes, array.dtype, steps, Storage(is_callers_array=True, may_be_invalid=masked))

    def _extent(self, chunk: tuple[int, ...]) -> Index:
        """Return the slices that the chunk with this number covers."""
        return tuple(slice(cuts[i], cuts[i + 1]) for cuts, i in zip(self.edges, chunk, strict=True))

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "graph": {}}

    def parts(self, request: Request) -> Iterator[Request]:
        """Cut the request along the edges of the chunks."""
        # A part inside one chunk is a view, which costs no copy. Only tiny chunks are cheaper to join first.
        times, _, depths, tall, wide = self.storage.unit
        if times * depths * tall * wide < 2**16:
            return super().parts(request)
        return (part for layer in request.layers(times, depths) for part in layer.tiles(tall, wide))

    def _chunks(self, index: Index) -> Iterator[tuple[int, ...]]:
        """Return the numbers of the chunks that `index` touches."""
        spans = zip(self.edges, index, strict=True)
        return itertools.product(
            *(range(bisect_right(cuts, at.start) - 1, bisect_left(cuts, at.stop)) for cuts, at in spans)
        )

    def dependencies(self, request: Request) -> Dependencies:
        indices = [index for _, runs in self._indices(request) for index in runs]
        return {(self.key, *at): self.graph for index in indices for at in self._chunks(index)}

    def fetch(self, index: Index, given: Given) -> Array:
        parts = []
        for at in self._chunks(index):
            extent, chunk = self._extent(at), np.asanyarray(given[self.key, *at])
            parts.append((_overlap(extent, index), chunk[_overlap(index, extent)]))
        if len(parts) == 1:
            [(_, only)] = parts
            return only
        out: Array = np.empty(shape_of(index), self.dtype)
        out = np.ma.MaskedArray(out) if any(np.ma.isMaskedArray(chunk) for _, chunk in parts) else out
        for place, chunk in parts:
            out[place] = chunk
        return out
