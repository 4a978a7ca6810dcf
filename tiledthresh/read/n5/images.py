"""Finding the images in an N5 container, and describing one."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from tiledthresh.errors import InputError
from tiledthresh.options import Reading
from tiledthresh.read.arrays.axis_names import infer_axes
from tiledthresh.read.arrays.chunked import ChunkedRaster
from tiledthresh.read.dataset import Dataset, check_index
from tiledthresh.read.n5.container import Attributes, N5Container
from tiledthresh.storage import Location
from tiledthresh.units import unit_name

_MAX_DEPTH = 6


class N5Image(NamedTuple):
    """An image in the container: an array, or a group whose arrays s0, s1 and so on are its levels."""

    path: str
    levels: list[str]


class Spacing(NamedTuple):
    """A voxel's sizes and units along the dimensions, with x first."""

    sizes: Sequence[float] = ()
    units: Sequence[str | None] = ()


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
    dataset = _build_dataset(
        container, image, check_index(location, "level", first + reading.level, len(image.levels)), reading
    )
    if len(images) > 1 and reading.series is None:
        dataset = dataset.with_warnings(
            f"the container holds {len(images)} images and '{image.path}' was taken; see --series and --array"
        )
    return replace(dataset, name=str(location), series=tuple(each.path or "/" for each in images), chosen=chosen)


def _is_level(name: str) -> bool:
    return name.startswith("s") and name[1:].isdecimal()


def _images_at(container: N5Container, path: str) -> list[N5Image]:
    """Return the images at or below `path`, which may also name one level of an image."""
    if ".." in path.split("/"):
        return []
    folder, _, name = path.rpartition("/")
    if _is_level(name) and path in (levels := _level_paths(container, folder)):
        return [N5Image(folder, levels)]
    return list(_find_images(container, path))


def _level_paths(container: N5Container, group: str) -> list[str]:
    """Return the paths of a group's arrays s0, s1 and so on."""
    paths = (f"{group}/s{level}".lstrip("/") for level in itertools.count())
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
        for name in sorted((container.location / path).children(), key=lambda name: (len(name), name)):
            if name != "attributes.json":
                yield from _find_images(container, f"{path}/{name}".lstrip("/"))


def _build_dataset(container: N5Container, image: N5Image, level: int, reading: Reading) -> Dataset:
    """Build the `Dataset` of one level of an image."""
    path, layouts = image.levels[level], [container.layout(each) for each in image.levels]
    layout, attributes = layouts[level], container.attributes(image.path) | container.attributes(image.levels[0])
    found = infer_axes(container.location, layout.shape, layout.dtype, _axis_names(attributes), reading.axes)
    dataset = found.dataset(container.location, "N5", ChunkedRaster(container, path, layout, found.axes))
    ratios = [round(full / own) for full, own in zip(layouts[0].shape, layout.shape, strict=True)]
    own = container.attributes(path)
    factors = (own.get("downsamplingFactors") if level else None) or ratios[::-1]
    spacing = _spacing(attributes)
    if "transform" in own:
        spacing, factors = _spacing(own), [1] * len(ratios)
    sizes = {}
    for axis, dimensions in zip("zyx", found.axes.dimensions[2:], strict=True):
        if not dimensions:
            continue
        i = len(layout.shape) - 1 - dimensions[0]  # in N5's order
        if i < len(spacing.sizes) and spacing.sizes[i] > 0:
            sizes[axis] = (float(spacing.sizes[i] * factors[i]), unit_name(spacing.units[i]))
    return replace(
        dataset,
        grid=replace(dataset.grid, pixel_size=sizes),
        levels=tuple(found.axes.sizes(each.shape)[3:] for each in layouts),
        files=(container.location / path,),
    )


def _axis_names(attributes: Attributes) -> list[str]:
    """Return the dimensions' names in NumPy's order."""
    # Of N5's conventions, only COSEM's `transform` already lists them in that order.
    if "axes" in attributes:
        return list(reversed(attributes["axes"]))
    return list(attributes.get("transform", {}).get("axes", ()))


def _spacing(attributes: Attributes) -> Spacing:
    """Return the voxel size, by the conventions of COSEM, the N5 Viewer, Neuroglancer and ImageJ."""
    if "scale" in (transform := attributes.get("transform", {})):
        return Spacing(transform["scale"][::-1], transform.get("units", [None] * len(transform["scale"]))[::-1])
    sizes = attributes.get("pixelResolution") or attributes.get("resolution") or ()
    units = attributes.get("units") or attributes.get("unit")
    if isinstance(sizes, dict):
        sizes, units = sizes["dimensions"], sizes.get("unit")
    return Spacing(sizes, units if isinstance(units, list) else [units] * len(sizes))
