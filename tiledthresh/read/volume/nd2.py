"""The reader of Nikon ND2 files, through the nd2 package. Each stage position is a series."""

import itertools
import math
import mmap
from collections.abc import Iterator

import numpy as np
from nd2 import ND2File

from tiledthresh.block import Array, working_dtype
from tiledthresh.errors import DamagedError
from tiledthresh.limits import MAX_SIDE
from tiledthresh.options import Reading
from tiledthresh.read.dataset import Dataset, check_dtype, check_size
from tiledthresh.read.line_scans import with_lines_as_rows
from tiledthresh.read.rasters.handles import Handles
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request
from tiledthresh.read.volume.common import choose_series, grid_of, reporting_damage, require_local
from tiledthresh.source import Storage
from tiledthresh.storage import Local, Location


def open_nd2(location: Location, reading: Reading) -> Dataset:
    file = require_local(location, "ND2")
    with ND2File(file.path) as nd2:
        loops = {axis: size for axis, size in nd2.sizes.items() if axis not in "CYXS"}
        others = {axis: size for axis, size in loops.items() if axis not in "TZ"}
        places = [dict(zip(others, place, strict=True)) for place in np.ndindex(*others.values())]
        chosen = choose_series(file, reading.series, [1] * len(places))
        raster = Nd2Raster(file, nd2, loops, places[chosen])
        names = tuple(each.channel.name for each in getattr(nd2.metadata, "channels", None) or ())
        dataset = Dataset(
            str(file),
            "ND2",
            raster,
            grid_of(raster.shape, _voxel_size(nd2), "micrometer", _interval(nd2)),
            names=names if len(names) == raster.shape[1] else (),
            rgb=raster.colour and raster.shape[1] == 3,
            series=tuple(f"position {index}" for index in range(len(places))),
            chosen=chosen,
            files=(file,),
        )
    return with_lines_as_rows(dataset)


def _voxel_size(nd2: ND2File) -> dict[str, float]:
    """Return the voxel's size in micrometres along the axes that are calibrated."""
    # The library gives 1 for an axis that is not calibrated.
    channels = getattr(nd2.metadata, "channels", None)
    calibrated = channels[0].volume.axesCalibrated if channels else (False, False, False)
    return {axis: size for axis, size, known in zip("xyz", nd2.voxel_size(), calibrated, strict=True) if known}


def _interval(nd2: ND2File) -> float:
    """Return the seconds between time points, or 0 if there is no time loop."""
    return next((loop.parameters.periodMs / 1000 for loop in nd2.experiment if loop.type == "TimeLoop"), 0)


class Nd2Raster(Raster):
    """A raster on one stage position.

    A frame holds every channel of one t and z. The library maps it, or decodes it whole if it is compressed.
    """

    def __init__(self, file: Local, nd2: ND2File, loops: dict[str, int], place: dict[str, int]) -> None:
        t, c, z, y, x, samples = (nd2.sizes.get(axis, 1) for axis in "TCZYXS")
        self.file, self.loops, self.place, self.colour = file, loops, place, samples == 3
        self.samples = nd2.components_per_channel
        self.shape, self.dtype = (t, c * samples, z, y, x), working_dtype(check_dtype(file, nd2.dtype))
        self.handles = Handles(ND2File, (file.path,), file.stamp())
        self.row_bytes = c * samples * x * nd2.dtype.itemsize
        if nd2.is_legacy or nd2.attributes.compressionType == "lossless":
            check_size(file, self.shape, y * self.row_bytes)
            self.storage = Storage((1, c * samples, 1, y, x), 3 * y * self.row_bytes + READ_BYTES, slow_to_decode=True)
        else:
            check_size(file, self.shape)
            self.storage = Storage(buffer=4 * READ_BYTES)

    def pieces(self, request: Request) -> Iterator[Piece]:
        rows = max(READ_BYTES // self.row_bytes, self.storage.unit[3])
        for t, z, region in itertools.product(request.t, request.z, request.region.tiles(rows, MAX_SIDE)):
            with reporting_damage(self.file, f"the frame t={t} z={z}"), self.handles.borrowed() as nd2:
                frame = nd2.read_frame(self._index(t, z))
                owner = _owner(frame)
                if owner is None and not nd2.is_legacy:  # the library makes up zeros
                    raise DamagedError(f"{self.file}: the frame t={t} z={z} is missing")
                inside = (slice(region.y0, region.y1), slice(region.x0, region.x1))
                values = np.stack([self._band(frame, band)[inside] for band in request.bands])
                if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
                    owner.madvise(mmap.MADV_DONTNEED)  # pages that stay mapped count as our memory
            yield Piece.flat(t, z, region, values.astype(self.dtype, copy=False))

    def _index(self, t: int, z: int) -> int:
        """Return the number of the frame at this t and z."""
        at, sizes = {"T": t, "Z": z, **self.place}, list(self.loops.values())
        return sum(at[axis] * math.prod(sizes[i + 1 :]) for i, axis in enumerate(self.loops))

    def _band(self, frame: Array, band: int) -> Array:
        """Return one band of a frame."""
        # Colour is stored as blue, green, red.
        channel, sample = divmod(band, self.samples)
        return frame.reshape(-1, *self.shape[3:], self.samples)[channel, ..., 2 - sample if self.colour else sample]


def _owner(values: object) -> object:
    """Return the memory map or the bytes that an array is a view of, or None."""
    while isinstance(values, np.ndarray):
        values = values.base
    return values
