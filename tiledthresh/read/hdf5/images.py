"""Finding the images in an HDF5 file, and describing one."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, NoReturn

import h5py
import numpy as np

from tiledthresh.errors import InputError, UsageError
from tiledthresh.options import Reading
from tiledthresh.read.arrays.axis_names import infer_axes
from tiledthresh.read.arrays.chunked import ArrayLayout, ChunkedRaster
from tiledthresh.read.arrays.memory import open_array
from tiledthresh.read.dataset import Dataset, check_index, check_options
from tiledthresh.read.hdf5.attributes import attribute_number, attribute_text, axis_names, voxel_size
from tiledthresh.read.hdf5.files import Hdf5File
from tiledthresh.read.hdf5.imaris import is_imaris, open_imaris
from tiledthresh.read.other_images import BY_ARRAY
from tiledthresh.read.table import Deferred
from tiledthresh.storage import Local, Location

_NETCDF_SUFFIXES = (".nc", ".nc2", ".nc3", ".nc4", ".cdf", ".grd", ".gmac")
# Names of attributes or members by which GDAL may find a place on Earth: those of HDF-EOS, BAG, KEA, S-100,
# COSMO-SkyMed, ODIM and swaths.
_GEOREFERENCE_SIGNS = {
    "HDFEOS", "HDFEOS INFORMATION", "BAG_root", "BAND1", "productSpecification", "Mission ID", "where", "Latitude",
}  # fmt: skip
_BIGDATAVIEWER_PYRAMID = re.compile(r"s\d+/(resolutions|subdivisions)|t\d+/s\d+/[1-9]\d*/cells")
_open_netcdf = Deferred("netcdf.images:open_netcdf4")
_open_gdal = Deferred("gdal.images:open_gdal")


class Member(NamedTuple):
    """A dataset or group in the file."""

    path: str
    ndim: int
    pixels: int  # 0 unless it holds numbers


def open_hdf5(location: Location, reading: Reading) -> Dataset:
    """Open an HDF5 file as netCDF-4 or Imaris if it is one of those, and otherwise as plain datasets."""
    if location.name.lower().endswith(_NETCDF_SUFFIXES):
        return _open_netcdf(location, reading)
    source = Hdf5File.at(location)
    with source.open() as file:
        if "_NCProperties" in file.attrs or "_nc3_strict" in file.attrs:
            return _open_netcdf(location, reading)
        if is_imaris(file) and reading.array is None:
            check_options(location, reading, ("series", "level"))
            return open_imaris(source, file, reading.level, reading.series or 0)
        return _open_plain(source, file, reading)


def _open_plain(source: Hdf5File, file: h5py.File, reading: Reading) -> Dataset:
    """Open the dataset that `reading` chooses, through GDAL if that finds a georeference for it."""
    members = list(_members(file, "", {file.id}))
    images = sorted((each for each in members if each.ndim > 1), key=lambda each: each.ndim > 3)  # GDAL's numbering
    earthly = _may_be_georeferenced(source.location, file, members) and reading.axes is None
    if earthly and (placed := _try_gdal(source.location, reading)):
        return placed
    chosen = _choose_image(source.location, images, reading)
    path = images[chosen].path
    if earthly and (placed := _try_gdal(source.location, replace(reading, array=path.replace(" ", "_")))):
        return placed
    check_index(source.location, "level", reading.level, 1)
    stored = source.dataset(file, path)
    dataset = _build_dataset(source, stored, path, override=reading.axes)
    if reading.axes is None and stored.ndim == 3 and "c" not in dataset.grid.axes and _picks_planes(reading, stored):
        dataset = _build_dataset(source, stored, path, override="cyx").with_warnings(
            "it has no channels, so --channel chose among its planes; leave that out to threshold the volume"
        )
    if (attribute_number(stored, "scale_factor") or 1) != 1 or attribute_number(stored, "add_offset"):
        dataset = dataset.with_warnings("it declares a scale or offset, which is not applied: values are as stored")
    series = tuple(each.path for each in images) if len(images) > 1 else ()
    real = tuple(index for index, each in enumerate(images) if _is_real_image(each))
    return replace(
        dataset,
        series=series,
        chosen=chosen,
        candidates=real if reading.array is None else (),
        held_scenes=(),
        advice=BY_ARRAY,
        nodata=_fill_value(stored),
    )


def _is_real_image(member: Member) -> bool:
    """Whether a dataset is more than a table of text, a thumbnail, or a part of another image's pyramid."""
    is_thumbnail = member.path.rpartition("/")[2].lower() in ("thumbnail", "preview")
    return member.pixels > 0 and not is_thumbnail and not _BIGDATAVIEWER_PYRAMID.fullmatch(member.path)


def _fill_value(stored: h5py.Dataset) -> tuple[float, ...]:
    value = attribute_number(stored, "_FillValue")
    return () if value is None else (value,)


def _members(group: h5py.Group, prefix: str, seen: set[object]) -> Iterator[Member]:
    """Yield everything below a group, by name and depth first. `seen` guards against links that run in circles."""
    for name in sorted(group):
        node, path = group.get(name), prefix + name
        if isinstance(node, h5py.Dataset):
            yield Member(path, node.ndim, (node.size or 0) if node.dtype.kind in "biufc" else 0)
        elif node is None and isinstance(link := group.get(name, getlink=True), h5py.ExternalLink):
            # A link to a missing file. With four axes it is listed last, and it is refused by name if it is chosen.
            yield Member(f"{path} (in {link.filename})", ndim=4, pixels=0)
        else:
            yield Member(path, ndim=0, pixels=0)
        if isinstance(node, h5py.Group) and node.id not in seen:
            seen.add(node.id)
            yield from _members(node, f"{path}/", seen)


def _choose_image(location: Location, images: list[Member], reading: Reading) -> int:
    """Return the index of the image that --array or --series names, or else of the largest."""
    if not images:
        raise InputError(f"{location} holds no image: none of its HDF5 datasets has two axes")
    if reading.array is not None:
        wanted, paths = reading.array.strip("/"), [each.path for each in images]
        for spellings in (paths, [path.replace(" ", "_") for path in paths]):  # the second is GDAL's
            if wanted in spellings:
                return spellings.index(wanted)
        raise InputError(f"{location} has no array '{reading.array}'; it has {', '.join(paths[:20])}")
    if reading.series is not None:
        return check_index(location, "series", reading.series, len(images))
    return max(range(len(images)), key=lambda i: images[i].pixels)


def _may_be_georeferenced(location: Location, file: h5py.File, members: list[Member]) -> bool:
    """Whether the file shows any sign that GDAL could find a georeference in it."""
    names = {*file.attrs, *(each.path.rpartition("/")[2] for each in members)}
    has_sidecar = isinstance(location, Local) and Local(f"{location.path}.aux.xml").is_file()
    return has_sidecar or not names.isdisjoint(_GEOREFERENCE_SIGNS)


def _try_gdal(location: Location, reading: Reading) -> Dataset | None:
    """Return GDAL's reading of the file if it has a georeference or comes from a driver for this very product."""
    with suppress(InputError, UsageError, OSError):
        dataset = _open_gdal(location, reading)
        if dataset.grid.georeference or not dataset.format.startswith("HDF5"):
            return dataset
    return None


def _picks_planes(reading: Reading, stored: h5py.Dataset) -> bool:
    """Whether --channel makes sense only if the planes are channels: it has numbers, or wants three colours."""
    spec = "all" if reading.channel is None else str(reading.channel).strip().lower()
    return spec[-1:].isdecimal() or (len(stored) == 3 and spec not in ("", "all", "counterstain", "water-index"))


def stored_layout(source: Hdf5File, stored: h5py.Dataset, setup: str | None = None) -> ArrayLayout:
    """Return how a dataset is stored. `setup` names its BigDataViewer setup, if it belongs to one."""
    # BigDataViewer stores unsigned values as int16, unless the setup states their type.
    layout = source.layout(stored)
    if setup is None or layout.dtype.kind != "i" or layout.dtype.itemsize != 2:
        return layout
    signed = setup in stored.file and attribute_text(stored.file[setup].attrs.get("dataType", "")).lower() == "int16"
    return layout if signed else replace(layout, dtype=np.dtype(np.uint16))


def _build_dataset(source: Hdf5File, stored: h5py.Dataset, path: str, override: str | None) -> Dataset:
    """Build the `Dataset` of the HDF5 dataset at `path`. `override` is --axes."""
    # BigDataViewer's volumes lie at time/setup/level/cells.
    setup = path.split("/")[1] if path.endswith("/cells") and path.count("/") == 3 else None
    layout = stored_layout(source, stored, setup if f"{setup}/resolutions" in stored.file else None)
    found = infer_axes(source.location, layout.shape, layout.dtype, axis_names(stored), override)
    dataset = found.dataset(source.location, "HDF5", ChunkedRaster(source, path, layout, found.axes))
    sizes = {axis: size for axis, size in voxel_size(stored).items() if axis in dataset.grid.axes}
    grid = replace(dataset.grid, pixel_size=sizes)
    return replace(dataset, grid=grid, levels=(grid.shape[3:],), files=tuple(source.files(stored)))


def open_h5py(stored: h5py.Dataset, override: str | None) -> Dataset:
    """Describe an open h5py dataset that the caller passes in."""
    # It cannot be pickled, so tasks open its file themselves wherever they can.
    file = stored.file
    if not (stored.name and stored.ndim > 1 and _can_be_reopened(file)):
        return open_array(_ProcessLocalDataset(stored), override, axis_names(stored))
    if file.mode != "r":
        file.flush()
    return _build_dataset(Hdf5File.at(Local(os.path.abspath(file.filename))), stored, stored.name.lstrip("/"), override)


def _can_be_reopened(file: h5py.File) -> bool:
    """Whether another process that opens the file's path will get this same file."""
    # Newer superblocks mark a file that is open for writing, and other processes then refuse it.
    if file.driver != "sec2" or file.swmr_mode or not os.path.isfile(file.filename):
        return False
    if file.mode != "r" and file.id.get_create_plist().get_version()[0] >= 3:
        return False
    return os.path.samestat(os.fstat(file.id.get_vfd_handle()), os.stat(file.filename))


class _ProcessLocalDataset:
    """Wraps an h5py dataset that only this process can read, so that pickling it gives a clear error."""

    def __init__(self, stored: h5py.Dataset) -> None:
        self.stored, self.shape, self.dtype, self.ndim = stored, stored.shape, stored.dtype, stored.ndim
        self.chunks = stored.chunks

    def __getitem__(self, index: tuple[slice, ...]) -> object:
        return self.stored[index]

    def __dask_tokenize__(self) -> int:
        return id(self.stored)

    def __reduce__(self) -> NoReturn:
        raise UsageError(
            "other processes cannot open the file of this h5py dataset; "
            'close the file and pass its path, or use scheduler="threads"'
        )
