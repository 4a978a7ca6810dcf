"""Zarr 2 and 3: a bare array, OME-Zarr, or an xarray store."""

import math
from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import zarr

from tiledthresh.block import Array
from tiledthresh.errors import InputError, TiledThreshError, cause
from tiledthresh.grid import AXES, Grid
from tiledthresh.location import Local, Location, locate
from tiledthresh.options import Reading
from tiledthresh.read import cf
from tiledthresh.read.arrays import ArrayRaster, Index, labelled
from tiledthresh.read.axes import AxisMap, unit_name
from tiledthresh.read.raster import Dataset, pick
from tiledthresh.read.zarr_store import LocationStore

MARKERS = ("zarr.json", ".zarray", ".zgroup")


class Found(NamedTuple):
    """An image in a store: its group, the paths of its levels there, and its OME description if any."""

    group: Any
    paths: list[str]
    multiscale: Mapping[str, Any] | None = None

    @property
    def name(self) -> str:
        return str(self.group.path or "/") if self.multiscale else self.path(0)

    def path(self, level: int) -> str:
        return f"{self.group.path}/{self.paths[level]}".strip("/")


def is_zarr(location: Location) -> bool:
    return any((location / name).is_file() for name in MARKERS)


def open_zarr(location: Location, reading: Reading) -> Dataset:
    root, inside = location, ""
    node = zarr.open(LocationStore(location), mode="r")
    if isinstance(node, zarr.Array) and is_zarr(location.parent):  # its coordinates or scale lie beside it
        with suppress(ValueError, OSError, KeyError):
            parent = zarr.open_group(LocationStore(location.parent), mode="r")
            if location.name in parent:
                root, inside, node = location.parent, location.name, parent
    if isinstance(node, zarr.Array):
        _no_choice(location, reading)
        return replace(open_zarr_array(node, reading.axes, location), files=(location,))
    images = [] if inside else list(_images(node))
    wanted = inside or (reading.array or "").strip("/")
    image, level = _named(location, node, wanted, images) if wanted else (None, 0)
    chosen = images.index(image) if image in images else 0
    if image is None:
        if not images:
            raise InputError(f"{location} is a Zarr group in which no image was found; name one with --array")
        image = images[chosen := pick(location, "series", reading.series or 0, len(images))]
    level = pick(location, "level", level + reading.level, len(image.paths))
    dataset = _dataset(root, image, level, reading.axes, location)
    unasked = len(images) > 1 and not wanted and reading.series is None
    note = f"the store holds {len(images)} images and '{image.name}' was taken; see --series and --array"
    return replace(
        dataset,
        series=tuple(each.name for each in images),
        chosen=chosen,
        warnings=dataset.warnings + (note,) * unasked,
        files=(root / image.path(level),),
    )


def _no_choice(name: object, reading: Reading) -> None:
    pick(name, "series", reading.series or 0, 1)
    pick(name, "level", reading.level, 1)
    if reading.array:
        raise InputError(f"{name} is a single array, so it has no '{reading.array}' inside")


def _ome(node: Any) -> Mapping[str, Any]:
    attributes = dict(node.attrs)
    return attributes.get("ome") or attributes


def _images(group: Any, depth: int = 0) -> Iterator[Found]:
    """OME images, or else the arrays of two axes or more, largest first; then those of the groups below."""
    ome = _ome(group)
    if isinstance(ome.get("multiscales"), list):
        for multiscale in ome["multiscales"]:
            yield Found(group, [level["path"] for level in multiscale["datasets"]], multiscale)
        return
    names = [
        each["path"]
        for each in (ome.get("plate") or ome.get("well") or {}).get("wells" if "plate" in ome else "images", [])
    ]
    names = (
        names
        or list(getattr(group.metadata.consolidated_metadata, "metadata", ()))
        or (group.store.location / group.path).children()
    )
    while (
        "bioformats2raw.layout" in ome
        and str(number := sum(name.isdigit() for name in names)) in group
        and str(number) not in names
    ):
        names.append(str(number))  # a web server does not list folders
    ordered = sorted(
        (name for name in names if name not in MARKERS and not name.startswith(".")),
        key=lambda name: (len(name) * name.isdigit(), name),
    )
    nodes = {name: node for name in ordered if (node := group.get(name)) is not None}
    arrays = {name: node for name, node in nodes.items() if isinstance(node, zarr.Array)}
    helpers = " ".join(
        str(node.attrs.get(key, "")) for node in (group, *arrays.values()) for key in ("coordinates", "bounds")
    ).split()
    pictures = [
        name for name, node in arrays.items() if node.ndim > 1 and node.dtype.kind in "biufc" and name not in helpers
    ]
    yield from (Found(group, [name]) for name in sorted(pictures, key=lambda name: -math.prod(arrays[name].shape)))
    for name, node in nodes.items():
        if name not in arrays and depth < 4:
            yield from _images(node, depth + 1)


def _named(location: Location, root: Any, path: str, images: list[Found]) -> tuple[Found, int]:
    """The image, and the level of it, that a path inside the store names."""
    node = None if ".." in path.split("/") else root.get(path)
    if node is None or (not isinstance(node, zarr.Array) and not (inner := list(_images(node)))):
        raise InputError(
            f"{location} has no image '{path}'; it has {', '.join(each.name for each in images[:20]) or 'none'}"
        )
    if not isinstance(node, zarr.Array):
        return inner[0], 0
    folder, _, name = path.rpartition("/")
    group = root[folder] if folder else root
    for image in images + (list(_images(group)) if "multiscales" in _ome(group) else []):
        for level in range(len(image.paths)):
            if image.path(level) == path:
                return image, level
    return Found(group, [name]), 0


def _dataset(root: Location, image: Found, level: int, override: str | None, name: Location) -> Dataset:
    arrays = [image.group[path] for path in image.paths]
    array, multiscale = arrays[level], image.multiscale
    described = [each if isinstance(each, dict) else {"name": each} for each in (multiscale or {}).get("axes", [])]
    letters = [{"time": "t", "channel": "c"}.get(each.get("type", ""), each["name"]) for each in described]
    if multiscale and not letters:
        letters = list(AXES[-array.ndim :])
    axes, fields = labelled(name, array.shape, array.dtype, letters or _dimensions(array), override)
    raster = ZarrRaster(str(name), axes, array, root / image.path(level))
    dataset = Dataset(str(name), f"Zarr {array.metadata.zarr_format}", raster, Grid(axes.shape, axes.axes), **fields)
    dataset = replace(dataset, levels=tuple(axes.sizes(each.shape)[3:] for each in arrays))

    def variable(key: str) -> tuple[Any, Mapping[str, Any]] | None:
        node = image.group.get(key) if key else None
        return (node, dict(node.attrs)) if isinstance(node, zarr.Array) else None

    if not multiscale:
        return _with_cf(dataset, array, variable)
    dataset = _with_ome(dataset, axes, image, level, described)
    if "tiledthresh" in image.group.attrs:
        declared = image.group.attrs["tiledthresh"].get("options", {}).get("values", "mask") == "mask"
        dataset = replace(dataset, nodata=(255,) * declared)
    if "grid_mapping" in arrays[0].attrs:  # a label image that is a CF dataset too, as ours are
        full = replace(dataset, grid=dataset.grid.resized(*dataset.levels[0]))
        placed = cf.described(full, axes, _dimensions(arrays[0]), dict(arrays[0].attrs), variable).grid.georeference
        dataset = replace(
            dataset, grid=replace(dataset.grid, georeference=placed and placed.scaled(2**level, 2**level))
        )
    return dataset


def _dimensions(array: Any) -> list[Any]:
    return list(getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS") or ())


def _with_cf(dataset: Dataset, array: Any, variable: cf.Variables) -> Dataset:
    """Only xarray's format-2 stores mean no-data by the fill value; format 3 has `_FillValue` for that."""
    if "_ARRAY_DIMENSIONS" in array.attrs and array.metadata.fill_value is not None and array.dtype.kind != "b":
        dataset = replace(dataset, nodata=(array.metadata.fill_value.item(),))
    if not _dimensions(array):
        return dataset
    assert isinstance(dataset.raster, ArrayRaster)
    return cf.described(dataset, dataset.raster.axes, _dimensions(array), dict(array.attrs), variable)


def _with_ome(dataset: Dataset, axes: AxisMap, image: Found, level: int, described: list[dict[str, Any]]) -> Dataset:
    assert image.multiscale
    scale, shift = [1.0] * len(axes.stored), [0.0] * len(axes.stored)
    for owner in (image.multiscale["datasets"][level], image.multiscale):
        for step in owner.get("coordinateTransformations") or []:
            for i, factor in enumerate(step.get("scale", ())):
                scale[i], shift[i] = scale[i] * factor, shift[i] * factor
            for i, distance in enumerate(step.get("translation", ())):
                shift[i] += distance
    stored = {axis: each[0] for axis, each in zip(AXES, axes.dimensions, strict=True) if each and axis != "c"}
    units = {axis: described[i].get("unit") if described else None for axis, i in stored.items()}
    sizes = {
        axis: (scale[i], unit_name(units[axis]) or units[axis])
        for axis, i in stored.items()
        if units[axis] or scale[i] != 1
    }
    channels = (_ome(image.group).get("omero") or {}).get("channels") or []
    names = tuple(str(each.get("label") or "") for each in channels) if len(channels) == axes.shape[1] else ()
    return replace(
        dataset,
        format=f"OME-{dataset.format}",
        grid=replace(dataset.grid, pixel_size=sizes, offset={axis: shift[i] for axis, i in stored.items() if shift[i]}),
        names=names,
    )


def open_zarr_array(array: Any, override: str | None, location: Location | None = None) -> Dataset:
    """An array on its own, with nothing beside it."""
    name = location or "the Zarr array"
    axes, fields = labelled(name, array.shape, array.dtype, _dimensions(array), override)
    raster = ZarrRaster(str(name), axes, array, location)
    dataset = Dataset(str(name), f"Zarr {array.metadata.zarr_format}", raster, Grid(axes.shape, axes.axes), **fields)
    return _with_cf(dataset, array, lambda _: None)


def home_of(array: Any) -> Location | None:
    """Where an open array lies, if that is a folder."""
    return locate(array.store.root / array.path) if isinstance(array.store, zarr.storage.LocalStore) else None


class ZarrRaster(ArrayRaster):
    def __init__(self, name: str, axes: AxisMap, array: Any, location: Location | None) -> None:
        if min(array.chunks) < 1:
            raise InputError(f"{name} is damaged: its chunks have no size")
        last = array.compressors[-1] if array.compressors and not array.shards else None
        if location is not None:
            store = LocationStore(location, blosc="blosc" in type(last).__name__.lower())
            array = zarr.Array(zarr.AsyncArray(array.metadata, zarr.storage.StorePath(store)))
        self.array = array
        super().__init__(name, axes, array.dtype, array.chunks, costly=not isinstance(location, Local))

    def fetch(self, index: Index, given: Mapping[Hashable, Any]) -> Array:
        try:
            values: Array = self.array[index]
        except TiledThreshError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.name} is damaged: {self._culprit(index)} cannot be read: {cause(error)}"
            ) from error
        return values

    def _culprit(self, index: Index) -> str:
        """Find the chunk that failed, by halving."""
        spans = [(at.start // step, -(-at.stop // step)) for at, step in zip(index, self.array.chunks, strict=True)]
        for axis, (low, high) in enumerate(spans):
            while high - low > 1:
                spans[axis] = (low, middle := (low + high) // 2)
                try:
                    self.array[
                        tuple(slice(a * step, b * step) for (a, b), step in zip(spans, self.array.chunks, strict=True))
                    ]
                    low = middle
                except Exception:
                    high = middle
            spans[axis] = (low, high)
        corner = tuple(low * step for (low, _), step in zip(spans, self.array.chunks, strict=True))
        return f"chunk {'.'.join(str(low) for low, _ in spans)} (from pixel {corner})"
