"""Finding the images in an N5 container, and describing one."""

import itertools
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from tiledthresh.errors import InputError
from tiledthresh.grid import AXES
from tiledthresh.options import Reading
from tiledthresh.read.arrays.axis_names import infer_axes
from tiledthresh.read.arrays.chunked import ArrayLayout, ChunkedRaster
from tiledthresh.read.axes import AxisMap
from tiledthresh.read.dataset import Dataset, PixelSize, check_index, check_size
from tiledthresh.read.n5.container import Attributes, N5Container
from tiledthresh.read.n5.conventions import INHERITED, Description, Level, describe, multiscale_of
from tiledthresh.read.other_images import BY_ARRAY
from tiledthresh.read.rasters.colour import PackedRgb
from tiledthresh.read.slices.pixels import SliceRaster
from tiledthresh.storage import Location
from tiledthresh.units import unit_name

_MAX_DEPTH = 6
_IMAGEJ_RGB = 4  # ImagePlus.COLOR_RGB


class N5Image(NamedTuple):
    """An image in the container: an array, or a group whose arrays, usually s0, s1 and so on, are its levels."""

    path: str
    levels: list[str]  # of the first channel, if each has a group
    channels: tuple[list[str], ...] = ()  # the levels of each of the groups c0, c1 and so on


def open_n5(location: Location, reading: Reading) -> Dataset:
    """Open the image that `reading` chooses in an N5 container, or else the largest."""
    container, wanted = N5Container(location), (reading.array or "").strip("/")
    if not wanted and _is_level(location.name) and "dimensions" in container.attributes(""):
        container, wanted = N5Container(location.parent), location.name  # its voxel size may lie above it
    images = _images_at(container, wanted) if wanted else list(_find_images(container, ""))
    images.sort(key=lambda image: -math.prod(container.attributes(image.levels[0])["dimensions"]))
    if not images:
        others = ", ".join(each.path for each in itertools.islice(_find_images(container, ""), 20))
        problem = f"no image '{wanted}'; it has {others or 'none'}" if wanted else "no image; name one with --array"
        raise InputError(f"the N5 container {location} has {problem}")
    chosen = check_index(location, "series", reading.series or 0, len(images))
    image = images[chosen]
    first = image.levels.index(wanted) if wanted in image.levels else 0
    level = check_index(location, "level", first + reading.level, len(image.levels))
    return replace(
        _build_dataset(container, image, level, reading),
        name=str(location),
        series=tuple(each.path or "/" for each in images),
        chosen=chosen,
        candidates=tuple(range(len(images))),  # --array has narrowed the list already
        held_scenes=(),
        advice=BY_ARRAY,
    )


def _is_level(name: str) -> bool:
    return name.startswith("s") and name[1:].isdecimal()


def _join(group: str, name: str) -> str:
    return f"{group}/{name}".strip("/")


def _images_at(container: N5Container, path: str) -> list[N5Image]:
    """Return the images at or below `path`, which may also name one level of an image."""
    if ".." in path.split("/"):
        return []
    folder = path.rpartition("/")[0]
    if path in (levels := _level_paths(container, folder)):
        return [N5Image(folder, levels)]
    return list(_find_images(container, path))


def _level_paths(container: N5Container, group: str) -> list[str]:
    """Return the paths of the arrays that a group lists as its levels, or else of s0, s1 and so on."""
    listed = [each["path"] for each in multiscale_of(container.attributes(group)).get("datasets", ())]
    paths = (_join(group, name) for name in listed or (f"s{level}" for level in itertools.count()))
    return list(itertools.takewhile(lambda path: "dimensions" in container.attributes(path), paths))


def _find_images(container: N5Container, path: str) -> Iterator[N5Image]:
    """Yield the images at or below `path`."""
    attributes = container.attributes(path)
    if "dimensions" in attributes and "dataType" in attributes:
        if len(attributes["dimensions"]) > 1:
            yield N5Image(path, [path])
    elif levels := _level_paths(container, path):
        yield N5Image(path, levels)
    elif path.count("/") < _MAX_DEPTH:
        names = sorted(set((container.location / path).children()) - {"attributes.json"}, key=lambda n: (len(n), n))
        images = [image for name in names for image in _find_images(container, _join(path, name))]
        yield from _with_channels_joined(container, path, images)


def _with_channels_joined(container: N5Container, group: str, images: list[N5Image]) -> list[N5Image]:
    """Join the images c0, c1 and so on of a group, which is how the N5 Viewer keeps channels, if they are alike."""
    channels = [each for each in images if re.fullmatch(re.escape(_join(group, "c")) + r"\d+", each.path)]

    def storage(image: N5Image) -> str:
        arrays = map(container.attributes, image.levels)
        return str([(each["dimensions"], each["blockSize"], each["dataType"]) for each in arrays])

    if len(channels) < 2 or any(each.channels for each in channels) or len(set(map(storage, channels))) > 1:
        return images
    joined = N5Image(group, channels[0].levels, tuple(each.levels for each in channels))
    return [joined, *(each for each in images if each not in channels)]


def _shared_attributes(container: N5Container, image: N5Image) -> Attributes:
    """Return the attributes that hold for all of an image's levels: those of its groups, and then of level 0."""
    first = image.levels[0]
    group = image.path if not image.channels else "/".join(first.split("/")[: len(_join(image.path, "c").split("/"))])
    shared = container.attributes(group) | container.attributes(first)
    above, attributes = container.location / group, container.attributes(group)
    with suppress(OSError, ValueError):  # what lies above the named folder may be closed to us
        for _ in range(_MAX_DEPTH):
            # Some writers state N5's version in every group, so it marks the root only from the named folder up.
            if "n5" in attributes and not group:
                break
            above, attributes = above.parent, N5Container(above.parent).attributes("")
            if not (group or attributes):
                break
            group = group.rpartition("/")[0]
            shared = {key: attributes[key] for key in INHERITED if key in attributes} | shared
    return shared


def _build_dataset(container: N5Container, image: N5Image, level: int, reading: Reading) -> Dataset:
    """Build the `Dataset` of one level of an image."""
    path, layouts = image.levels[level], [container.layout(each) for each in image.levels]
    layout, shared = layouts[level], _shared_attributes(container, image)
    ratios = [round(full / own) for full, own in zip(layouts[0].shape, layout.shape, strict=True)]
    described = describe(Level(level, container.attributes(path), shared, ratios[::-1]))
    found = infer_axes(container.location, layout.shape, layout.dtype, described.names[::-1], reading.axes)
    dataset = found.dataset(container.location, "N5", ChunkedRaster(container, path, layout, found.axes))
    size = _pixel_size(described, found.axes)
    dataset = replace(
        dataset,
        grid=replace(dataset.grid, pixel_size=size.sizes),
        levels=tuple(found.axes.sizes(each.shape)[3:] for each in layouts),
        files=(container.location / path,),
        size_warnings=size.warnings,
    )
    if image.channels:
        return _with_channels(dataset, container, [each[level] for each in image.channels], layout, found.axes)
    is_packed = shared.get("ImagePlusType") == _IMAGEJ_RGB and layout.dtype.itemsize == 4
    return replace(dataset, model=PackedRgb()) if is_packed and dataset.grid.shape[1] == 1 else dataset


def _with_channels(
    first: Dataset, container: N5Container, paths: list[str], layout: ArrayLayout, axes: AxisMap
) -> Dataset:
    """Extend the dataset of the first channel to the arrays of all of them, which are stored alike."""
    opener = partial(_channel_raster, layout=layout, axes=axes)
    raster = SliceRaster(container.location, paths, {"c": len(paths)}, opener, [first.raster])
    check_size(container.location, raster.shape)
    grid = replace(first.grid, shape=raster.shape, axes="".join(a for a in AXES if a in f"c{first.grid.axes}"))
    files = tuple(container.location / path for path in paths)
    return replace(first, raster=raster, grid=grid, rgb=False, alpha=None, files=files)


def _channel_raster(array: Location, layout: ArrayLayout, axes: AxisMap) -> ChunkedRaster:
    return ChunkedRaster(N5Container(array), "", layout, axes)


def _pixel_size(described: Description, axes: AxisMap) -> PixelSize:
    """Return the steps along the image's axes. Without a unit, a step of time and steps of 1 say nothing."""
    sizes = {}
    for axis, dimensions in zip(AXES, axes.dimensions, strict=True):
        if axis == "c" or len(dimensions) != 1:
            continue
        i = len(axes.stored) - 1 - dimensions[0]  # in N5's order
        if i < len(described.sizes) and described.sizes[i] > 0:
            unit = unit_name(described.units[i]) if i < len(described.units) else None
            if unit or axis != "t":
                sizes[axis] = (float(described.sizes[i]), unit)
    if all(size == (1, None) for size in sizes.values()):
        return PixelSize({})
    if any(unit is None for _, unit in sizes.values()):
        return PixelSize(sizes, ("its voxel size has no known unit, so sizes in it are not physical",))
    return PixelSize(sizes)
