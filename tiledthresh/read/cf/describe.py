"""Reading an array's axes, band names and dates from its CF attributes and coordinate variables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tiledthresh.grid import Times
from tiledthresh.read.axes import AxisMap, axis_letter
from tiledthresh.read.cf.coordinates import with_coordinates
from tiledthresh.read.cf.variables import Attributes, Variable, VariableLookup
from tiledthresh.read.dataset import Dataset

_MEANINGS = {
    "x": ("longitude", "grid_longitude", "projection_x_coordinate", "degrees_east", "degree_east"),
    "y": ("latitude", "grid_latitude", "projection_y_coordinate", "degrees_north", "degree_north"),
    "t": ("time",),
}


def axis_names(dimensions: Sequence[object], variable: VariableLookup) -> list[object]:
    """Return the dimensions' names, replacing each unknown one with the axis that its coordinate declares."""
    return [name if axis_letter(name) != "?" else _declared_axis(variable(str(name))) or name for name in dimensions]


def _declared_axis(coordinate: Variable | None) -> str | None:
    """Return the axis that a coordinate's `axis`, `standard_name` or `units` attribute implies, if any."""
    if coordinate is None:
        return None
    if (axis := coordinate.text("axis").lower()) in ("t", "z", "y", "x"):
        return axis
    if _holds_dates(coordinate):
        return "t"
    words = {coordinate.text("standard_name"), coordinate.text("units")}
    return next((axis for axis, meanings in _MEANINGS.items() if words.intersection(meanings)), None)


def _holds_dates(coordinate: Variable) -> bool:
    return coordinate.is_coordinate and " since " in coordinate.text("units")


def with_cf_description(
    dataset: Dataset, axes: AxisMap, dimensions: Sequence[object], attributes: Attributes, variable: VariableLookup
) -> Dataset:
    """Return the dataset with its band names, its dates, and its georeference or pixel size."""
    time, channel, z, y, x = (
        variable(str(dimensions[each[0]])) if len(each) == 1 and dimensions else None for each in axes.dimensions
    )
    names = _band_names(channel.load().tolist() if channel else [], attributes.get("long_name"))
    if len(names) == axes.shape[1]:
        dataset = replace(dataset, names=names)
    if time and _holds_dates(time) and time.values.shape == axes.shape[:1]:
        steps = tuple(time.load().astype(np.float64).tolist())
        times = Times(steps, time.text("units"), time.text("calendar") or "standard")
        dataset = replace(dataset, grid=replace(dataset.grid, times=times))
    x = x and x._replace(name=str(dimensions[axes.dimensions.x[0]]))
    return with_coordinates(dataset, attributes, variable, z=z, y=y, x=x)


def _band_names(labels: list[str | bytes | float], listed: object) -> tuple[str, ...]:
    """Return the bands' names: their coordinate's labels if those are text, or else the `listed` names."""
    # rioxarray numbers the bands from 1, and lists the names of the whole file even for a selection of them.
    names = listed if isinstance(listed, list | tuple) else ()
    if labels and all(isinstance(label, str | bytes) for label in labels):
        names = labels
    elif labels and len(set(labels) & set(range(1, len(names) + 1))) == len(labels):
        names = [names[int(label) - 1] for label in labels]
    return tuple(each.decode() if isinstance(each, bytes) else str(each) for each in names)
