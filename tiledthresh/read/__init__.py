"""The readers, a file for each format. The format is told from the content, never from the name."""

import sys
import warnings
from typing import Any

from tiledthresh.errors import InputError, TiledThreshError, UsageError, cause
from tiledthresh.location import Location, Remote, locate, redact
from tiledthresh.options import Reading, is_path
from tiledthresh.read.arrays import open_array, open_npy, open_xarray
from tiledthresh.read.raster import Dataset, pick

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ARCHIVES = (b"\x1f\x8b", b"PK\3\4")


def open_dataset(source: Any, reading: Reading) -> Dataset:
    """Read a source's description, and none of its pixels."""
    if "zarr" in sys.modules and isinstance(source, sys.modules["zarr"].Array):
        from tiledthresh.read.zarr import home_of, open_zarr_array

        home = home_of(source)
        if home is None:
            return _single(open_zarr_array(source, reading.axes), reading)
        source = home.path
    if not is_path(source):
        opener = open_xarray if hasattr(source, "dims") and hasattr(source, "variable") else open_array
        return _single(opener(source, reading.axes), reading)
    location = locate(source)
    try:
        return _open_file(location, reading)
    except TiledThreshError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"cannot open {location}: {redact(cause(error))}") from None
    except Exception as error:  # a parser can fail in any way on damaged bytes
        problem = InputError(f"{location} is damaged or not a supported image: {redact(cause(error))}")
        raise problem from (None if isinstance(location, Remote) else error)


def _open_file(location: Location, reading: Reading) -> Dataset:
    head = location.read(0, 16) if (is_file := location.is_file()) else b""
    if not is_file or (isinstance(location, Remote) and head.lstrip().startswith(b"<")):  # a folder's index page
        if any((location / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup")):
            from tiledthresh.read.zarr import open_zarr

            with warnings.catch_warnings():
                warnings.filterwarnings("error", "(?s).*stored chunk shape")  # zarr would guess another
                return open_zarr(location, reading)
        if not is_file:
            if not location.exists():
                location.read(0, 1)  # to raise the system's or the server's own reason
            raise InputError(f"{location} is a folder that is not a Zarr store; name an image in it")
    if head.startswith(b"\x93NUMPY"):
        return _single(open_npy(location, reading.axes), reading)
    if head.startswith(_ARCHIVES):
        raise InputError(f"{location} is an archive; unpack it first")
    if head.startswith(b'{"tiledthresh"'):
        raise InputError(f"{location} is a saved histogram, not an image; open it in Python with Histogram.load")
    if reading.axes is not None and not head.startswith(_TIFF):
        raise UsageError(f"--axes is for arrays, TIFF, .npy and Zarr; {location} names its own axes")
    if head.startswith(_TIFF):
        from tiledthresh.read.tiff import open_tiff

        dataset = open_tiff(location, reading)
    else:
        from tiledthresh.read.gdal import open_gdal

        dataset = open_gdal(location, reading)
    if reading.array is not None and reading.array not in dataset.series:
        raise UsageError(f"{location} has no arrays to choose from with --array; see --series")
    return dataset


def _single(dataset: Dataset, reading: Reading) -> Dataset:
    pick(dataset.name, "series", reading.series or 0, 1)
    pick(dataset.name, "level", reading.level, 1)
    return dataset
