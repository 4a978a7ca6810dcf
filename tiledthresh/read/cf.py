"""The CF conventions of xarray arrays and stores: fill values, packing, coordinates and the CRS."""

import base64
import json
import struct
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, SupportsFloat

import numpy as np

from tiledthresh.block import Array
from tiledthresh.grid import Georeference, Transform
from tiledthresh.read.axes import AxisMap, unit_name
from tiledthresh.read.colour import Scaled
from tiledthresh.read.dataset import Dataset

Attributes = Mapping[str, Any]  # as the file has them


class Lazy(Protocol):
    """An array that is read when it is sliced."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, index: slice, /) -> object: ...


class Variable(NamedTuple):
    values: Lazy
    attributes: Attributes

    def load(self) -> Array:
        return np.asarray(self.values[:])

    @property
    def is_coordinate(self) -> bool:
        return self.values.dtype.kind in "iuf" and len(self.values.shape) == 1


Variables = Callable[[str], Variable | None]  # by name


def described(
    dataset: Dataset,
    axes: AxisMap,
    dimensions: Sequence[object],
    attributes: Attributes,
    variable: Variables,
) -> Dataset:
    """The dataset with what its attributes and the variables beside it say."""
    fills = (_number(attributes.get(key)) for key in ("_FillValue", "missing_value", "nodata"))
    fill = next((value for value in fills if value is not None), None)
    scale, offset = _number(attributes.get("scale_factor")) or 1, _number(attributes.get("add_offset")) or 0
    dataset = replace(
        dataset,
        nodata=dataset.nodata if fill is None else (fill,),
        model=None if (scale, offset) == (1, 0) else Scaled(float(scale), float(offset)),
    )
    channel, z, y, x = (
        variable(str(dimensions[each[0]])) if each and dimensions else None for each in axes.dimensions[1:]
    )
    names = _band_names(channel.load().tolist() if channel else [], attributes.get("long_name"))
    if len(names) == axes.shape[1]:
        dataset = replace(dataset, names=names)
    mapping = variable(str(attributes.get("grid_mapping") or "spatial_ref")) or variable("crs")
    return _placed(dataset, {**attributes, **(mapping.attributes if mapping else {})}, z, y, x)


def _band_names(labels: list[str | bytes | float], listed: object) -> tuple[str, ...]:
    """The bands' labels if they are text. rioxarray numbers them from 1, and lists the whole file's names."""
    names = listed if isinstance(listed, list | tuple) else ()
    if labels and all(isinstance(label, str | bytes) for label in labels):
        names = labels
    elif labels and len(set(labels) & set(range(1, len(names) + 1))) == len(labels):
        names = [names[int(label) - 1] for label in labels]
    return tuple(each.decode() if isinstance(each, bytes) else str(each) for each in names)


def _placed(
    dataset: Dataset, attributes: Attributes, z: Variable | None, y: Variable | None, x: Variable | None
) -> Dataset:
    transform, crs = _declared_transform(attributes), _crs(attributes)
    if not (crs or "gcps" in attributes or _is_on_earth(x, bool(transform))):
        return _with_steps(dataset, {"z": z, "y": y, "x": x})
    if y and x and y.is_coordinate and x.is_coordinate:
        steps = [_even_steps(each.load()) for each in (y, x)]
        if steps[0] and steps[1]:
            (top, tall), (left, wide) = steps[0], steps[1]
            measured = (wide, 0.0, left - wide / 2, 0.0, tall, top - tall / 2)
            # The declared transform is more precise, but goes stale when the array is sliced.
            slack = np.array([1e-6, 1e-6, 1e-2] * 2) * max(abs(wide), abs(tall))
            if not transform or (np.abs(np.subtract(transform, measured)) > slack).any():
                transform = measured
        elif min(each.values.shape[0] for each in (y, x)) > 1:
            note = "its x and y coordinates are not evenly spaced, so the mask carries none"
            return dataset.warned(note)
        if crs is None and str(x.attributes.get("units", "")).startswith("degree"):
            crs = _crs({"crs": "EPSG:4326"})
    gcps = _gcps(attributes.get("gcps", {}))
    if not (transform or crs or gcps):
        return dataset
    from tiledthresh.read.gdal.geography import with_georeference

    place = Georeference(crs, None if gcps else transform, gcps)
    return replace(dataset, grid=with_georeference(dataset.grid, place))


def _is_on_earth(x: Variable | None, declared: bool) -> bool:
    """Whether coordinates without a CRS are a map's all the same. `declared` says that a transform comes with them."""
    unit, meaning = (str(x.attributes.get(key, "")) if x else "" for key in ("units", "standard_name"))
    if unit_name(unit) in ("nanometer", "micrometer", "millimeter"):
        return False
    return declared or unit.startswith("degree") or meaning.startswith("projection_")


def _with_steps(dataset: Dataset, coordinates: Mapping[str, Variable | None]) -> Dataset:
    """Coordinates that are not a map's give the pixel size, and where they rise, the first pixel's place."""
    sizes, offset = dict(dataset.grid.pixel_size), dict(dataset.grid.offset)
    for axis, each in coordinates.items():
        if each is None or not each.is_coordinate or each.values.shape[0] < 2:
            continue
        if (even := _even_steps(each.load())) is None:
            dataset = dataset.warned(f"its {axis} coordinates are not evenly spaced, so the mask carries none")
            continue
        first, step = even
        sizes[axis] = abs(step), unit_name(each.attributes.get("units", ""))
        if first and step > 0:
            offset[axis] = first
    return replace(dataset, grid=replace(dataset.grid, pixel_size=sizes, offset=offset))


def _even_steps(centres: Array) -> tuple[float, float] | None:
    """The first coordinate and the step, if the rest follow from them."""
    if centres.size < 2:
        return None
    exact = centres.astype(np.float64)
    step = float(exact[-1] - exact[0]) / (exact.size - 1)
    slack = 0.05 * abs(step) + 2 * float(np.spacing(np.abs(centres).max()))
    even = step != 0 and np.abs(exact[0] + step * np.arange(exact.size) - exact).max() <= slack
    return (float(exact[0]), step) if even else None


def _declared_transform(attributes: Attributes) -> Transform | None:
    with suppress(KeyError, ValueError, TypeError):
        c, a, b, f, d, e = map(float, str(attributes["GeoTransform"]).split())
        return a, b, c, d, e, f
    with suppress(KeyError, ValueError, TypeError):
        a, b, c, d, e, f = map(float, attributes["spatial:transform"][:6])
        return a, b, c, d, e, f
    return None


def _crs(attributes: Attributes) -> str | None:
    keys = ("crs_wkt", "spatial_ref", "proj:wkt2", "proj:code", "_CRS", "crs")
    for text in filter(None, (attributes.get(key) for key in keys)):
        from rasterio import CRS, Env

        with suppress(ValueError), Env():
            return str(
                CRS.from_user_input(text.get("wkt") or text.get("url") if isinstance(text, dict) else text).to_wkt()
            )
    return None


def _gcps(collection: str | Attributes) -> tuple[tuple[float, float, float, float, float], ...]:
    """Control points as rioxarray keeps them: GeoJSON, perhaps as text."""
    with suppress(KeyError, TypeError, ValueError):
        features = (json.loads(collection) if isinstance(collection, str) else collection)["features"]
        points = ((each["properties"], [*each["geometry"]["coordinates"], 0]) for each in features)
        return tuple((at["row"], at["col"], xyz[0], xyz[1], xyz[2] or 0.0) for at, xyz in points)
    return ()


def _number(value: object) -> float | None:
    """An attribute as a number. In Zarr 3, xarray writes a float fill value as base64."""
    if isinstance(value, list | tuple | np.ndarray):
        value = np.ravel(value)[0] if np.size(value) else None
    if isinstance(value, int | np.integer):
        return int(value)
    if isinstance(value, str | bytes | SupportsFloat):
        with suppress(TypeError, ValueError):
            return float(value)
    if isinstance(value, str | bytes):
        with suppress(ValueError, struct.error):
            return float(struct.unpack("<d", base64.b64decode(value))[0])
    return None
