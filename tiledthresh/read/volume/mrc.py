"""The reader of MRC and CCP4 maps, tomograms and image stacks, whose headers mrcfile parses."""

import warnings
from typing import Any

import mrcfile
import numpy as np

from tiledthresh.options import Reading
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.volume.common import grid_of, require_local
from tiledthresh.read.volume.strided import StridedRaster, Strides
from tiledthresh.storage import Location

Header = np.recarray[Any, Any]
_IMOD_STAMP, _IMOD_STAMP_AT = 1146047817, 152  # the next word holds flags, of which the lowest means signed bytes


def open_mrc(location: Location, reading: Reading) -> Dataset:
    file = require_local(location, "MRC")
    with warnings.catch_warnings(action="ignore"), mrcfile.open(file.path, permissive=True, header_only=True) as mrc:
        header = mrc.header
    stored = mrcfile.utils.data_shape_from_header(header)
    times, depths, height, width = (1, 1, *map(int, stored))[-4:]
    shape, dtype = (times, 1, depths, height, width), _dtype(header)
    strides = Strides.packed(header.nbytes + int(header.nsymbt), shape, dtype.itemsize)
    grid = grid_of(shape, _voxel_size(header), "angstrom")
    return Dataset(str(file), "MRC", StridedRaster.maybe_gzipped(file, shape, dtype, strides), grid, files=(file,))


def _dtype(header: Header) -> np.dtype[Any]:
    """Return the type of the pixels, deciding whether bytes are signed."""
    # The standard's bytes are signed. IMOD says whether its own are, and other programs show it by their range.
    dtype = mrcfile.utils.data_dtype_from_header(header)
    if dtype != np.int8:
        return dtype
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_STAMP_AT)
    unsigned = not flags & 1 if stamp == _IMOD_STAMP else header.dmin >= 0 and 127 < header.dmax <= 255
    return np.dtype(np.uint8) if unsigned else dtype


def _voxel_size(header: Header) -> dict[str, float]:
    """Return the voxel's size along x, y and z, in angstroms."""
    # Columns, rows and sections may each lie along any edge of the cell.
    edges = zip(header.cella.item(), (header.mx, header.my, header.mz), strict=True)
    sizes = [float(f"{length / int(count):.7g}") if count else 0.0 for length, count in edges]
    order = [int(header.mapc), int(header.mapr), int(header.maps)]
    if sorted(order) != [1, 2, 3]:
        order = [1, 2, 3]
    return {axis: sizes[edge - 1] for axis, edge in zip("xyz", order, strict=True)}
