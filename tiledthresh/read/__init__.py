"""Opening a path, a URL or an array as a `Dataset`: a description of one image, and a `Raster` that reads its pixels.

`open_dataset` wraps a path in a `Probe` (probe.py) and asks each row of the table of formats (table.py) whether it
recognises it. The first that does opens it and returns a `Dataset` (dataset.py). No pixel is decoded until a task asks
the dataset's raster (rasters/raster.py) for a region. To add a format, start at table.py.

Each family of formats has a folder, and a file name means the same in all of them:

    recognise.py   tells the format from a name and the first bytes, and imports nothing heavy
    images.py      finds the images in a source, chooses one and builds its `Dataset`
    pixels.py      holds the `Raster` subclass that decodes pixels
    files.py       opens the files that an image consists of

A small format does all of that in one module, as in volume/mrc.py. The readers share rasters/ (the base class and its
wrappers), arrays/ (anything that is sliced like an array), cf/ (the CF metadata conventions), cubes/ (a variable
for each band), axes.py, archives.py, file_sets.py, line_scans.py and other_images.py. vectors.py stands apart: it
reads polygons, not pixels.
finding/ lists the images in folders and lists, for a batch or a mosaic.
"""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from tiledthresh.errors import InputError, TiledThreshError, cause
from tiledthresh.options import Reading
from tiledthresh.read.arrays.memory import open_array
from tiledthresh.read.arrays.xarray import is_xarray, open_xarray
from tiledthresh.read.cubes.xarray import is_xarray_dataset, open_xarray_dataset
from tiledthresh.read.dataset import Dataset, check_options
from tiledthresh.read.other_images import with_other_images_warning
from tiledthresh.read.own_results import as_written
from tiledthresh.read.probe import Probe
from tiledthresh.read.table import ARRAY_OPTIONS, READERS
from tiledthresh.storage import Location, Remote, locate, redact
from tiledthresh.storage.request_cache import caching_requests


def open_dataset(source: object, reading: Reading) -> Dataset:
    """Describe an image without reading any of its pixels.

    `source` is a path, a URL, an array or an xarray Dataset, and `reading` says which series, level or array to take.
    Raises InputError if it is missing, damaged or not an image, and UsageError if an option does not apply to it.
    """
    if isinstance(source, str | os.PathLike):
        return _open_file(locate(source), reading)
    if is_xarray_dataset(source):
        return open_xarray_dataset(source, reading)
    if "zarr" in sys.modules and isinstance(source, sys.modules["zarr"].Array):
        from tiledthresh.read.zarr.images import location_of, open_zarr_array

        if home := location_of(source):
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
    """Open a file or folder with the first reader that recognises it."""
    probe = Probe(location)

    def open_with_reader() -> Dataset:
        reader = next(each for each in READERS if each.recognises(probe))
        check_options(location, reading, reader.takes)
        dataset = _with_shared_warnings(reader.open(location, reading), reading)
        return dataset if reading.axes else as_written(dataset)

    return open_guarded(location, open_with_reader)


def _with_shared_warnings(dataset: Dataset, reading: Reading) -> Dataset:
    """Add the warnings about what the options leave open: which image is meant, and its pixel size."""
    sizes = dataset.size_warnings if reading.pixel_size is None else ()
    return with_other_images_warning(dataset, reading).with_warnings(*(f"{each}; see --pixel-size" for each in sizes))


def open_guarded(location: Location, open_source: Callable[[], Dataset]) -> Dataset:
    """Call a reader. Any failure, now or when a band is opened later, becomes an InputError that names `location`."""
    with _parsing(location):
        dataset = open_source()
    parts = tuple(replace(part, open=partial(_open_part, location, part.open)) for part in dataset.parts)
    return replace(dataset, parts=parts) if parts else dataset


def _open_part(location: Location, open_part: Callable[[], Dataset]) -> Dataset:
    """Open one band of the source at `location`, which may turn out to be damaged only now."""
    with _parsing(location):
        return open_part()


@contextmanager
def _parsing(location: Location) -> Iterator[None]:
    """Turn whatever goes wrong while a source's metadata is read into an InputError."""
    try:
        with caching_requests():
            yield
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"cannot open {location}: {redact(cause(error))}") from None
    except TiledThreshError:
        raise
    except Exception as error:  # a parser can fail in any way on damaged bytes
        problem = InputError(f"{location} is damaged or not a supported image: {redact(cause(error))}")
        raise problem from (None if isinstance(location, Remote) else error)
