"""Turning an array's coordinate variables into a georeference or, if they are not a map's, a pixel size."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tiledthresh.block import Array
from tiledthresh.grid import Georeference, Transform
from tiledthresh.read.cf.corners import as_centres, stack_crs, whole_stack_transform
from tiledthresh.read.cf.crs import crs_of, grid_mapping, is_called_longitude, is_longitude, unit_factor
from tiledthresh.read.cf.variables import Attributes, Variable, VariableLookup
from tiledthresh.read.dataset import Dataset
from tiledthresh.units import unit_name


def with_coordinates(
    dataset: Dataset,
    own: Attributes,
    variable: VariableLookup,
    z: Variable | None,
    y: Variable | None,
    x: Variable | None,
) -> Dataset:
    """Return the dataset with the georeference or pixel size that its coordinates give, or a warning of why not.

    `own` holds the array's attributes, and `variable` looks up the variables beside it.
    """
    attributes = {**own, **grid_mapping(own, variable)}
    transform = _declared_transform(attributes)
    epsg = stack_crs(variable)
    crs = crs_of(attributes, x) or crs_of({"crs": epsg}, x)
    gcps = _gcps(attributes.get("gcps", {}))
    if not (crs or transform or gcps) and (name := attributes.get("grid_mapping_name") or own.get("grid_mapping")):
        dataset = dataset.with_warnings(
            f"its grid mapping '{name}' is missing or not understood, so the mask has no CRS"
        )
    elif not (crs or gcps) and x and is_longitude(x) and "grid_mapping_name" not in attributes:
        crs = crs_of({"crs": "EPSG:4326"}, x)
    if not (crs or gcps or _is_on_earth(x, bool(transform))):
        return _with_pixel_size(dataset, {"z": z, "y": y, "x": x}).with_warnings(*_swath_warning(own, variable))
    if y and x and y.is_coordinate and x.is_coordinate and min(y.values.shape + x.values.shape) > 1:
        y_factor, x_factor = unit_factor(y, crs, attributes), unit_factor(x, crs, attributes)
        if y_factor is None or x_factor is None:
            note = f"its coordinates in '{x.text('units')}' do not fit its CRS, so the mask has no georeference"
            return dataset.with_warnings(note)
        rows, columns = _even_steps(y.load(), y_factor), _even_steps(x.load(), x_factor)
        if not (rows and columns):
            return dataset.with_warnings("its x and y coordinates are not evenly spaced, so the mask carries none")
        centres = as_centres(rows, columns, own, has_epsg=bool(epsg), is_placed=bool(transform))
        dataset = dataset.with_warnings(*centres.warnings)
        transform = _transform(centres.rows, centres.columns, transform)
    elif not (y or x):
        transform = transform or whole_stack_transform(own, dataset.grid.whole.shape)
    if not (transform or gcps):
        dataset = dataset.with_warnings("it has no x and y coordinates that place it, so the mask carries none")
    if not (transform or crs or gcps):
        return dataset
    from tiledthresh.read.gdal.geography import with_georeference

    place = Georeference(crs, None if gcps else transform, gcps)
    return replace(dataset, grid=with_georeference(dataset.grid, place))


def _transform(rows: tuple[float, float], columns: tuple[float, float], declared: Transform | None) -> Transform:
    """Return the affine transform that the coordinates imply, or the declared one if it agrees with them."""
    # The declared transform is more precise than the coordinates, but goes stale when the array is sliced.
    (top, tall), (left, wide) = rows, columns
    measured = (wide, 0.0, left - wide / 2, 0.0, tall, top - tall / 2)
    slack = np.array([1e-6, 1e-6, 1e-2] * 2) * max(abs(wide), abs(tall))
    return declared if declared and (np.abs(np.subtract(declared, measured)) <= slack).all() else measured


def _swath_warning(attributes: Attributes, variable: VariableLookup) -> list[str]:
    """Return a warning if the array is a swath, which has a longitude and latitude for every pixel."""
    listed = filter(None, map(variable, str(attributes.get("coordinates", "")).split()))
    if any(is_longitude(each) and len(each.values.shape) > 1 for each in listed):
        return ["it is placed by a longitude and latitude for each pixel, which the mask cannot carry"]
    return []


def _is_on_earth(x: Variable | None, declared: bool) -> bool:
    """Whether coordinates without a CRS are a map's all the same. `declared` says that a transform comes with them."""
    unit, meaning = (str(x.attributes.get(key, "")) if x else "" for key in ("units", "standard_name"))
    if unit_name(unit) in ("nanometer", "micrometer", "millimeter"):
        return False
    if x and (is_called_longitude(x) or (x.text("axis") == "X" and unit_name(unit) in ("meter", "kilometer"))):
        return True
    return declared or unit.startswith("degree") or meaning.startswith("projection_")


def _with_pixel_size(dataset: Dataset, coordinates: Mapping[str, Variable | None]) -> Dataset:
    """Return the dataset with a pixel size from coordinates that are not a map's, and an offset where they rise."""
    sizes, offset = dict(dataset.grid.pixel_size), dict(dataset.grid.offset)
    for axis, each in coordinates.items():
        if each is None or not each.is_coordinate or each.values.shape[0] < 2:
            continue
        if (even := _even_steps(each.load())) is None:
            dataset = dataset.with_warnings(f"its {axis} coordinates are not evenly spaced, so the mask carries none")
            continue
        first, step = even
        sizes[axis] = abs(step), unit_name(each.attributes.get("units", ""))
        if first and step > 0:
            offset[axis] = first
    return replace(dataset, grid=replace(dataset.grid, pixel_size=sizes, offset=offset))


def _even_steps(centres: Array, factor: float = 1) -> tuple[float, float] | None:
    """Return the first coordinate and the step, both times `factor`, or None if the steps are uneven."""
    if centres.size < 2:
        return None
    exact = centres.astype(np.float64)
    step = float(exact[-1] - exact[0]) / (exact.size - 1)
    slack = 0.05 * abs(step) + 2 * float(np.spacing(np.abs(centres).max()))
    even = step != 0 and np.abs(exact[0] + step * np.arange(exact.size) - exact).max() <= slack
    return (float(exact[0]) * factor, step * factor) if even else None


def _declared_transform(attributes: Attributes) -> Transform | None:
    """Return the affine transform in GDAL's or GeoZarr's attribute, if there is one."""
    with suppress(KeyError, ValueError, TypeError):
        c, a, b, f, d, e = map(float, str(attributes["GeoTransform"]).split())
        return a, b, c, d, e, f
    with suppress(KeyError, ValueError, TypeError):
        a, b, c, d, e, f = map(float, attributes["spatial:transform"][:6])
        return a, b, c, d, e, f
    return None


def _gcps(collection: str | Attributes) -> tuple[tuple[float, float, float, float, float], ...]:
    """Parse ground control points as rioxarray keeps them: in GeoJSON, perhaps as text."""
    with suppress(KeyError, TypeError, ValueError):
        features = (json.loads(collection) if isinstance(collection, str) else collection)["features"]
        points = ((each["properties"], [*each["geometry"]["coordinates"], 0]) for each in features)
        return tuple((at["row"], at["col"], xyz[0], xyz[1], xyz[2] or 0.0) for at, xyz in points)
    return ()
