"""The reader of NIfTI 1 and 2, whose headers nibabel parses. Voxels stay in their stored order, with x fastest."""

import io
import math
import re

from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header

from tiledthresh.errors import InputError
from tiledthresh.grid import Grid
from tiledthresh.options import Reading
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.probe import Probe
from tiledthresh.read.rasters.colour import Scaled
from tiledthresh.read.volume.common import Shape, grid_of, require_local
from tiledthresh.read.volume.recognise import unzipped_head
from tiledthresh.read.volume.strided import StridedRaster, Strides
from tiledthresh.storage import Local, Location

_UNITS = {"meter": "meter", "mm": "millimeter", "micron": "micrometer"}
_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}


def open_nifti(location: Location, reading: Reading) -> Dataset:
    file = require_local(location, "NIfTI")
    head = unzipped_head(Probe(file))
    kind = Nifti2Header if head[4:7] in (b"n+2", b"ni2") else Nifti1Header
    header = kind.from_fileobj(io.BytesIO(head[: kind.sizeof_hdr]), check=False)  # without its extensions
    single = header["magic"].item() == kind.single_magic
    data = file if single else _image_file(file)
    start = header.get_data_offset() or (kind.single_vox_offset if single else 0)

    width, height, depths, times, *others = [int(size) for size in header.get_data_shape()] + [1, 1, 1, 1]
    dtype = header.get_data_dtype()
    colours = len(dtype.names or ())
    if colours and math.prod(others) > 1:
        raise InputError(f"{file}: NIfTI with both colour and a fifth axis is not read; save each volume alone")
    shape = (times, colours or math.prod(others), depths, height, width)
    if colours:
        dtype = dtype[0]  # a colour is a record of like samples
    raster = StridedRaster.maybe_gzipped(
        data, shape, dtype, Strides.packed(start, shape, dtype.itemsize, interleaved=colours > 0)
    )
    slope, intercept = header.get_slope_inter()
    scaled = slope is not None and (slope, intercept) != (1, 0) and not colours
    return Dataset(
        str(file),
        "NIfTI",
        raster,
        _grid(header, shape),
        model=Scaled(slope, intercept) if scaled else None,
        rgb=colours > 0,
        alpha=3 if colours == 4 else None,
        files=(file,) if single else (file, data),
    )


def _image_file(header: Local) -> Local:
    """Return the .img file that holds the voxels of a .hdr file."""
    stem = re.sub(r"\.hdr(\.gz)?$", "", header.path, flags=re.IGNORECASE)
    for suffix in (".img", ".img.gz", ".IMG"):
        if Local(stem + suffix).is_file():
            return Local(stem + suffix)
    raise InputError(f"{header} is a NIfTI header, and its pixels, {stem}.img, are missing")


def _grid(header: Nifti1Header, shape: Shape) -> Grid:
    x, y, z, t = (float(f"{abs(step):.7g}") for step in header["pixdim"][1:5])
    space, time = header.get_xyzt_units()
    return grid_of(shape, {"z": z, "y": y, "x": x}, _UNITS.get(space), t * _SECONDS.get(time, 0))
