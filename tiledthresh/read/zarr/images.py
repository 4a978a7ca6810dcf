"""Finding the images in a Zarr store, and describing one."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import zarr

from tiledthresh.errors import InputError
from tiledthresh.grid import AXES
from tiledthresh.options import Reading
from tiledthresh.read.arrays.axis_names import infer_axes
from tiledthresh.read.arrays.pixels import ArrayRaster
from tiledthresh.read.axes import AxisMap
from tiledthresh.read.cf import describe
from tiledthresh.read.cf.values import with_cf_values
from tiledthresh.read.cf.variables import Attributes, Variable, VariableLookup
from tiledthresh.read.cubes.bands import CubeVariable, as_cube, other_bands_advice
from tiledthresh.read.dataset import Dataset, Scene, check_index, check_options
from tiledthresh.read.other_images import BY_ARRAY, is_ancillary
from tiledthresh.read.probe import ZARR_MARKERS
from tiledthresh.read.zarr.archive import ZipPath
from tiledthresh.read.zarr.ome import ome_axes, ome_placement
from tiledthresh.read.zarr.pixels import ZarrRaster
from tiledthresh.read.zarr.store import LocationStore, StoreLocation
from tiledthresh.storage import Location, locate
from tiledthresh.units import unit_name


class ZarrImage(NamedTuple):
    """An image in a store: its group, the paths of its levels there, and its OME description if any."""

    group: zarr.Group
    paths: list[str]
    multiscale: Attributes | None = None

    @property
    def name(self) -> str:
        return str(self.group.path or "/") if self.multiscale else self.path(0)

    def path(self, level: int) -> str:
        return f"{self.group.path}/{self.paths[level]}".strip("/")


def is_zarr(location: Location) -> bool:
    return any((location / name).is_file() for name in ZARR_MARKERS)


def open_zipped_zarr(location: Location, reading: Reading) -> Dataset:
    """Open the Zarr store in a zip file. If it holds several, --array has to name one."""
    top, wanted = ZipPath(location, location.stamp()), (reading.array or "").strip("/")
    stores = top.stores()
    if named := [store for store in stores if store and f"{wanted}/".startswith(f"{store}/")]:
        stores, reading = named, replace(reading, array=wanted.removeprefix(named[0]).strip("/") or None)
    if len(stores) > 1:
        raise InputError(f"{location} holds several Zarr stores; name one with --array: {', '.join(stores[:20])}")
    return open_zarr(location, reading, top / stores[0])


def open_zarr(location: Location, reading: Reading, zipped: ZipPath | None = None) -> Dataset:
    """Open the image that `reading` chooses in a store. With `zipped`, the store lies in the zip at `location`."""
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "(?s).*stored chunk shape")  # zarr would guess another
        return _open(location, reading, zipped)


def _open(location: Location, reading: Reading, zipped: ZipPath | None) -> Dataset:
    root, inside = zipped or location, ""
    node = zarr.open(LocationStore(root), mode="r")
    if isinstance(node, zarr.Array) and not zipped and is_zarr(location.parent):  # its coordinates lie beside it
        with suppress(ValueError, OSError, KeyError):
            parent = zarr.open_group(LocationStore(location.parent), mode="r")
            if location.name in parent:
                root, inside, node = location.parent, location.name, parent
    if isinstance(node, zarr.Array):
        check_options(location, reading, takes=("axes", "array"))
        if reading.array:
            raise InputError(f"{location} is a single array, so it has no '{reading.array}' inside")
        return replace(open_zarr_array(node, reading.axes, location, zipped), files=(location,))
    images = [] if inside else list(_find_images(node))
    wanted = inside or (reading.array or "").strip("/")
    image, level = _image_at(location, node, wanted, images) if wanted else (None, 0)
    candidates = _candidates(images, wanted)
    if wanted and reading.series in candidates:  # one of the fields of a well, say
        image = images[reading.series]
    chosen = images.index(image) if image in images else 0
    if image is None:
        if not images:
            raise InputError(f"{location} is a Zarr group in which no image was found; name one with --array")
        chosen = check_index(location, "series", reading.series or 0, len(images))
        image = images[chosen]
    level = check_index(location, "level", level + reading.level, len(image.paths))
    dataset = _open_image(root, image, level, reading.axes, location)
    advice = _advice(node, images)
    if not wanted and reading.series is None:
        plain = [] if image.multiscale else [each for each in images if not each.multiscale]
        variables = [_as_variable(root, each, reading.axes, location) for each in plain]
        if cube := as_cube(dataset, image.name, variables, reading):
            return cube
        advice += other_bands_advice(variables, image.name) if len(images) > 1 else ""
    series = tuple(each.name for each in images)
    scenes = tuple(_scenes(node, images, candidates, is_folder=not zipped)) if image.multiscale else ()
    return replace(dataset, series=series, chosen=chosen, candidates=candidates, held_scenes=scenes, advice=advice)


def _open_image(root: StoreLocation, image: ZarrImage, level: int, override: str | None, location: Location) -> Dataset:
    """Return the `Dataset` of one level of an image, with the file or folder that holds its pixels."""
    stored = location if isinstance(root, ZipPath) else root / image.path(level)
    return replace(_build_dataset(root, image, level, override, location), files=(stored,))


def _as_variable(root: StoreLocation, image: ZarrImage, override: str | None, location: Location) -> CubeVariable:
    """Describe a plain array as a variable that may be one of a cube's bands."""
    array = image.group[image.paths[0]]
    return CubeVariable(
        path=image.name,
        dimensions=tuple(name or "" for name in _dimensions(array)),
        shape=array.shape,
        attributes=dict(array.attrs),
        open=partial(_open_image, root, image, 0, override, location),
    )


def _candidates(images: list[ZarrImage], wanted: str) -> tuple[int, ...]:
    """Return the indices of the images in the group `wanted`, such as a plate's well, without a slide's label."""
    return tuple(
        index
        for index, each in enumerate(images)
        if f"{each.name}/".startswith(f"{wanted}/" if wanted else "")
        and not is_ancillary((each.multiscale or {}).get("name"))
    )


def _scenes(root: zarr.Group, images: list[ZarrImage], candidates: Sequence[int], is_folder: bool) -> Iterator[Scene]:
    """Yield the candidates that are OME images and not labels, each with its well and field if it has them."""
    ome, per_group = _ome(root), Counter(each.group.path for each in images)
    for index in candidates:
        path = images[index].group.path
        *well, field = path.split("/")
        if images[index].multiscale and "labels" not in well:
            is_alone = per_group[path] == 1
            scene = Scene(index, group=path if is_folder and is_alone else "")
            if is_alone and ("plate" in ome or "well" in ome):
                # Row A and column 1 make A1. Rows that are numbers need a sign between the two.
                scene = scene._replace(well=("" if well and well[0].isalpha() else "-").join(well), field=field)
            yield scene


def _advice(root: zarr.Group, images: list[ZarrImage]) -> str:
    """Return how else than by --series one of several images is chosen."""
    if "plate" not in _ome(root) or len(images) == 1:
        return BY_ARRAY
    return f". They are the fields of a plate, so --array {images[1].name} (row/column/field) names one too"


def _ome(node: zarr.Group) -> Attributes:
    """Return a group's OME metadata, which newer versions keep under the key "ome"."""
    attributes = dict(node.attrs)
    return attributes.get("ome") or attributes


def _find_images(group: zarr.Group, depth: int = 0) -> Iterator[ZarrImage]:
    """Yield a group's OME images or else its arrays of two axes or more, largest first, and those of its subgroups."""
    ome = _ome(group)
    if isinstance(ome.get("multiscales"), list):
        for multiscale in ome["multiscales"]:
            yield ZarrImage(group, [level["path"] for level in multiscale["datasets"]], multiscale)
        return
    nodes = {name: node for name in _members(group) if (node := group.get(name)) is not None}
    arrays = {name: node for name, node in nodes.items() if isinstance(node, zarr.Array)}
    helpers = " ".join(
        str(node.attrs.get(key, "")) for node in (group, *arrays.values()) for key in ("coordinates", "bounds")
    ).split()
    pictures = [
        name for name, node in arrays.items() if node.ndim > 1 and node.dtype.kind in "biufc" and name not in helpers
    ]
    yield from (ZarrImage(group, [name]) for name in sorted(pictures, key=lambda name: -math.prod(arrays[name].shape)))
    for name, node in nodes.items():
        if name not in arrays and depth < 4:
            yield from _find_images(node, depth + 1)


def _members(group: zarr.Group) -> list[str]:
    """Return the names below a group, with numbers in numerical order."""
    ome = _ome(group)
    plate_or_well = ome.get("plate") or ome.get("well") or {}
    listed = plate_or_well.get("wells" if "plate" in ome else "images", [])
    names = [each["path"] for each in listed]
    if not names:
        names = list(getattr(group.metadata.consolidated_metadata, "metadata", ()))
    if not names:
        names = (group.store.location / group.path).children()
    if "bioformats2raw.layout" in ome:  # its images are numbered, and a web server does not list folders
        while (number := str(sum(name.isdigit() for name in names))) in group and number not in names:
            names.append(number)
    shown = (name for name in names if name not in ZARR_MARKERS and not name.startswith("."))
    return sorted(shown, key=lambda name: (len(name) if name.isdigit() else 0, name))


def _image_at(location: Location, root: zarr.Group, path: str, images: list[ZarrImage]) -> tuple[ZarrImage, int]:
    """Return the image, and the level of it, that a path inside the store names."""
    node = None if ".." in path.split("/") else root.get(path)
    if node is None or (not isinstance(node, zarr.Array) and not (inner := list(_find_images(node)))):
        raise InputError(
            f"{location} has no image '{path}'; it has {', '.join(each.name for each in images[:20]) or 'none'}"
        )
    if not isinstance(node, zarr.Array):
        return inner[0], 0
    folder, _, name = path.rpartition("/")
    group = root[folder] if folder else root
    for image in images + (list(_find_images(group)) if "multiscales" in _ome(group) else []):
        for level in range(len(image.paths)):
            if image.path(level) == path:
                return image, level
    return ZarrImage(group, [name]), 0


def _build_dataset(root: StoreLocation, image: ZarrImage, level: int, override: str | None, name: Location) -> Dataset:
    """Build the `Dataset` of one level of an image. `override` is --axes."""
    arrays = [image.group[path] for path in image.paths]
    array, multiscale = arrays[level], image.multiscale
    described = ome_axes(multiscale or {})
    letters = [{"time": "t", "channel": "c"}.get(each.get("type", ""), each["name"]) for each in described]
    if multiscale and not letters:
        letters = list(AXES[-array.ndim :])

    @cache
    def variable(key: str) -> Variable | None:
        node = image.group.get(key) if key else None
        return Variable(node, dict(node.attrs)) if isinstance(node, zarr.Array) else None

    names = letters or describe.axis_names(_dimensions(array), variable)
    found = infer_axes(name, array.shape, array.dtype, names, override)
    axes, raster = found.axes, ZarrRaster(str(name), found.axes, array, root / image.path(level))
    dataset = found.dataset(name, f"Zarr {array.metadata.zarr_format}", raster)
    dataset = replace(dataset, levels=tuple(axes.sizes(each.shape)[3:] for each in arrays))

    if not multiscale:
        return _with_cf(dataset, array, variable)
    dataset = _with_ome(dataset, axes, image, level, described)
    if "tiledthresh" in image.group.attrs:
        declared = image.group.attrs["tiledthresh"].get("options", {}).get("values", "mask") == "mask"
        dataset = replace(dataset, nodata=(255,) if declared else ())
    if "grid_mapping" in arrays[0].attrs or ("tiledthresh" in image.group.attrs and "t" in dataset.grid.axes):
        # A label image that is a CF dataset too, as ours are.
        full = replace(dataset, grid=dataset.grid.resized(*dataset.levels[0]))
        at_full = describe.with_cf_description(full, axes, _dimensions(arrays[0]), dict(arrays[0].attrs), variable).grid
        place = at_full.georeference and at_full.georeference.scaled(2**level, 2**level)
        dataset = replace(dataset, grid=replace(dataset.grid, georeference=place, times=at_full.times))
    return dataset


def _dimensions(array: zarr.Array) -> list[str | None]:
    return list(getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS") or ())


def _with_cf(dataset: Dataset, array: zarr.Array, variable: VariableLookup) -> Dataset:
    """Apply the CF attributes of an array that xarray wrote."""
    # Only xarray's format-2 stores mean no-data by the fill value; format 3 has `_FillValue` for that.
    if "_ARRAY_DIMENSIONS" in array.attrs and array.metadata.fill_value is not None and array.dtype.kind != "b":
        dataset = replace(dataset, nodata=(array.metadata.fill_value.item(),))
    if not _dimensions(array):
        return dataset
    assert isinstance(dataset.raster, ArrayRaster)
    dataset = describe.with_cf_description(
        dataset, dataset.raster.axes, _dimensions(array), dict(array.attrs), variable
    )
    return with_cf_values(dataset, array.dtype, dict(array.attrs))


def _with_ome(
    dataset: Dataset, axes: AxisMap, image: ZarrImage, level: int, described: Sequence[Attributes]
) -> Dataset:
    """Add the pixel size, offset and channel names from an image's OME metadata."""
    assert image.multiscale
    scale, shift = ome_placement(image.multiscale, level, len(axes.stored))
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


def open_zarr_array(
    array: zarr.Array, override: str | None, location: Location | None = None, zipped: ZipPath | None = None
) -> Dataset:
    """Describe an array on its own, with no coordinates or other levels beside it."""
    name = location or "the Zarr array"
    found = infer_axes(name, array.shape, array.dtype, _dimensions(array), override)
    raster = ZarrRaster(str(name), found.axes, array, zipped or location)
    dataset = found.dataset(name, f"Zarr {array.metadata.zarr_format}", raster)
    return _with_cf(dataset, array, lambda _: None)


def location_of(array: zarr.Array) -> Location | None:
    """Return the location of an open array if it lies in a local folder, and otherwise None."""
    return locate(array.store.root / array.path) if isinstance(array.store, zarr.storage.LocalStore) else None
