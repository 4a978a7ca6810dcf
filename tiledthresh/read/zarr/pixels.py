"""Reading a Zarr array's chunks, and naming the damaged one if that fails."""

import zarr

from tiledthresh.block import Array
from tiledthresh.errors import DamagedError, InputError, TiledThreshError, cause
from tiledthresh.read.arrays.pixels import ArrayRaster, Index
from tiledthresh.read.axes import AxisMap
from tiledthresh.read.zarr.archive import ZipPath
from tiledthresh.read.zarr.store import LocationStore, StoreLocation
from tiledthresh.source import Given, Storage
from tiledthresh.storage import Local


class ZarrRaster(ArrayRaster):
    """A raster on a Zarr array. If its `location` is known, the chunks are read through our own store."""

    def __init__(self, name: str, axes: AxisMap, array: zarr.Array, location: StoreLocation | None) -> None:
        if min(array.chunks) < 1:
            raise InputError(f"{name} is damaged: its chunks have no size")
        last = array.compressors[-1] if array.compressors and not array.shards else None
        if location is not None:
            store = LocationStore(location, blosc="blosc" in type(last).__name__.lower())
            array = zarr.Array(zarr.AsyncArray(array.metadata, zarr.storage.StorePath(store)))
        self.array = array
        local = isinstance(location.archive if isinstance(location, ZipPath) else location, Local)
        super().__init__(name, axes, array.dtype, array.chunks, Storage(slow_to_decode=not local))

    def fetch(self, index: Index, given: Given) -> Array:
        try:
            values: Array = self.array[index]
        except TiledThreshError:
            raise
        except Exception as error:
            if isinstance(error, OSError) and (error.errno or isinstance(error, PermissionError)):  # not a codec's
                raise InputError(f"cannot read {self.name}: {cause(error)}") from error
            raise DamagedError(
                f"{self.name} is damaged: {self._find_damaged_chunk(index)} cannot be read: {cause(error)}"
            ) from error
        return values

    def _find_damaged_chunk(self, index: Index) -> str:
        """Find the chunk that failed by halving the selection, and describe it."""
        spans = [(at.start // step, -(-at.stop // step)) for at, step in zip(index, self.array.chunks, strict=True)]
        for axis, (low, high) in enumerate(spans):
            while high - low > 1:
                middle = (low + high) // 2
                spans[axis] = (low, middle)
                steps = zip(spans, self.array.chunks, strict=True)
                first_half = tuple(slice(start * step, stop * step) for (start, stop), step in steps)
                try:
                    self.array[first_half]
                    low = middle
                except Exception:
                    high = middle
            spans[axis] = (low, high)
        corner = tuple(low * step for (low, _), step in zip(spans, self.array.chunks, strict=True))
        return f"chunk {'.'.join(str(low) for low, _ in spans)} (from pixel {corner})"
