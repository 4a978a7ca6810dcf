"""From a path, a URL or an array to a `Dataset`. `table.py` lists the formats."""

import os
import sys

from tiledthresh.errors import InputError, TiledThreshError, cause
from tiledthresh.options import Reading
from tiledthresh.read.arrays.memory import open_array
from tiledthresh.read.arrays.xarray import is_xarray, open_xarray
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.probe import Probe
from tiledthresh.read.table import ARRAY_OPTIONS, READERS, check_options
from tiledthresh.storage import Location, Remote, locate, redact
from tiledthresh.storage.request_cache import remembering


def open_dataset(source: object, reading: Reading) -> Dataset:
    """Read a source's description, and none of its pixels."""
    if isinstance(source, str | os.PathLike):
        return _open_file(locate(source), reading)
    if "zarr" in sys.modules and isinstance(source, sys.modules["zarr"].Array):
        from tiledthresh.read.zarr.images import home_of, open_zarr_array

        if home := home_of(source):
            return _open_file(home, reading)
        dataset = open_zarr_array(source, reading.axes)
    elif "h5py" in sys.modules and isinstance(source, sys.modules["h5py"].Dataset):
        from tiledthresh.read.hdf5.images import open_h5py

        dataset = open_h5py(source, reading.axes)
    elif is_xarray(source):
        dataset = open_xarray(source, reading.axes)
    else:
        dataset = open_array(source, reading.axes)
    check_options(dataset.name, reading, ARRAY_OPTIONS)
    return dataset


def _open_file(location: Location, reading: Reading) -> Dataset:
    probe = Probe(location)
    try:
        with remembering():
            reader = next(each for each in READERS if each.recognises(probe))
            check_options(location, reading, reader.takes)
            return reader.open(location, reading)
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"cannot open {location}: {redact(cause(error))}") from None
    except TiledThreshError:
        raise
    except Exception as error:  # a parser can fail in any way on damaged bytes
        problem = InputError(f"{location} is damaged or not a supported image: {redact(cause(error))}")
        raise problem from (None if isinstance(location, Remote) else error)
