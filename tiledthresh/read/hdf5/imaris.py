"""The reader of Imaris files, from version 5.5 on.

They are HDF5 files with a padded volume for each level, time and channel, described by attributes in text.
"""

import itertools
from dataclasses import replace

import h5py

from tiledthresh.errors import InputError
from tiledthresh.grid import Grid
from tiledthresh.read.arrays.chunked import Views, ViewsRaster
from tiledthresh.read.axes import long_axes
from tiledthresh.read.dataset import Dataset, check_index
from tiledthresh.read.hdf5.attributes import attribute_text
from tiledthresh.read.hdf5.files import Hdf5File
from tiledthresh.units import unit_name

_FIRST_VOLUME = "DataSet/ResolutionLevel {}/TimePoint 0/Channel 0"


def is_imaris(file: h5py.File) -> bool:
    return "DataSetInfo" in file and _FIRST_VOLUME.format(0) in file


def open_imaris(source: Hdf5File, file: h5py.File, level: int, series: int) -> Dataset:
    """Open one image of an Imaris file, at one level."""
    # A file of several images has DataSet1, DataSet2 and so on, after DataSet.
    suffixes = ["", *map(str, itertools.takewhile(lambda i: f"DataSet{i}" in file, itertools.count(1)))]
    suffix = suffixes[check_index(source.location, "series", series, len(suffixes))]
    data, info = file[f"DataSet{suffix}"], file[f"DataSetInfo{suffix}"]
    shapes = [_shape(source, data, info, each) for each in _numbers(data, "ResolutionLevel")]
    group = data[f"ResolutionLevel {check_index(source.location, 'level', level, len(shapes))}"]
    times, channels = _numbers(group, "TimePoint"), _numbers(group["TimePoint 0"], "Channel")
    views = Views(group.name + "/TimePoint {t}/Channel {c}/Data", times, channels)
    layout = source.layout(source.dataset(file, views.paths()[0]))
    if any(true > stored for true, stored in zip(shapes[level], layout.shape, strict=True)):
        raise InputError(f"{source.location} is damaged: it declares {shapes[level]} voxels and holds {layout.shape}")
    raster = ViewsRaster(source, views, replace(layout, shape=shapes[level]))
    files = (each for path in views.paths() for each in source.files(source.dataset(file, path)))
    return Dataset(
        str(source.location),
        "Imaris",
        raster,
        _with_voxel_size(Grid(raster.shape, long_axes(raster.shape)), _attributes(info, "Image")),
        names=tuple(_channel_name(info, channel) for channel in channels),
        levels=tuple((height, width) for _, height, width in shapes),
        series=tuple(f"DataSet{each}" for each in suffixes),
        chosen=series,
        files=tuple(dict.fromkeys(files)),
    )


def _numbers(group: h5py.Group, kind: str) -> range:
    """Return the numbers of a group's members of one kind, such as "TimePoint 0", "TimePoint 1" and so on."""
    return range(sum(name.startswith(f"{kind} ") for name in group))


def _attributes(group: h5py.Group, path: str) -> dict[str, str]:
    return {key: attribute_text(value) for key, value in group[path].attrs.items()} if path in group else {}


def _channel_name(info: h5py.Group, channel: int) -> str:
    name = _attributes(info, f"Channel {channel}").get("Name", "")
    return "" if name == "(name not specified)" else name


def _shape(source: Hdf5File, data: h5py.Group, info: h5py.Group, level: int) -> tuple[int, ...]:
    """Return a level's size along z, y, x, without its padding."""
    own = _attributes(data, f"ResolutionLevel {level}/TimePoint 0/Channel 0")
    whole = _attributes(info, "Image") if level == 0 else {}
    sizes = [own.get(f"ImageSize{axis}") or whole.get(axis, "") for axis in "ZYX"]
    if not all(sizes):
        raise InputError(f"{source.location}: this Imaris file does not give the size of level {level}")
    return tuple(int(float(size)) for size in sizes)


def _with_voxel_size(grid: Grid, image: dict[str, str]) -> Grid:
    """Return the grid with the voxel size that the image's extents imply."""
    # The extents run from the outer edge of the first voxel to that of the last, at every level.
    unit, sizes = unit_name(image.get("Unit") or "um"), {}
    for i, (axis, count) in enumerate(zip("xyz", reversed(grid.shape), strict=False)):
        low, high = image.get(f"ExtMin{i}"), image.get(f"ExtMax{i}")
        if axis in grid.axes and low and high and (extent := abs(float(high) - float(low))):
            sizes[axis] = (extent / count, unit)
    return replace(grid, pixel_size=dict(reversed(sizes.items())))
