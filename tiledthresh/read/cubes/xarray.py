"""Opening an xarray Dataset, whose variables are its bands."""

import sys
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeGuard

from tiledthresh.errors import InputError
from tiledthresh.options import Reading
from tiledthresh.read.arrays.xarray import open_xarray
from tiledthresh.read.cubes.bands import CubeVariable, choose_bands, cube_dataset
from tiledthresh.read.dataset import Dataset, check_index

if TYPE_CHECKING:
    import xarray as xr

_NAME = "the Dataset"


def is_xarray_dataset(source: object) -> "TypeGuard[xr.Dataset]":
    """Whether `source` is an xarray Dataset, found without importing xarray."""
    return "xarray" in sys.modules and isinstance(source, sys.modules["xarray"].Dataset)


def open_xarray_dataset(cube: "xr.Dataset", reading: Reading) -> Dataset:
    """Describe a Dataset, or the one variable of it that `reading` chooses, without loading any that is lazy."""
    check_index(_NAME, "level", reading.level, 1)
    arrays = _images(cube)
    chosen = _chosen(arrays, reading)
    if len(chosen) > 1:
        return cube_dataset(_NAME, "xarray", chosen)
    (only,) = chosen
    dataset = only.open()
    if dataset.grid.shape[1] == 1 and reading.array is None and reading.series is None:
        return cube_dataset(_NAME, "xarray", chosen)
    return replace(dataset, series=tuple(arrays), chosen=list(arrays).index(only.path))


def first_band(cube: "xr.Dataset", reading: Reading) -> "xr.DataArray":
    """Return the first variable that `reading` takes for a band. The others have the same dimensions."""
    arrays = _images(cube)
    return arrays[_chosen(arrays, reading)[0].path]


def _images(cube: "xr.Dataset") -> "dict[str, xr.DataArray]":
    """Return the variables that hold images, each with its grid mapping as a coordinate."""

    def listed(*keys: str) -> set[str]:
        places = [place for each in cube.variables.values() for place in (each.attrs, each.encoding)]
        return {word.rstrip(":") for place in places for key in keys for word in str(place.get(key, "")).split()}

    # Unless it is opened with decode_coords="all", xarray takes grid mappings and bounds for data.
    mappings = {name for name in ("spatial_ref", "crs") if name in cube.data_vars and not cube[name].ndim}
    helpers = mappings | listed("grid_mapping", "bounds", "coordinates")
    cube = cube.set_coords([name for name in cube.data_vars if name in helpers])
    # `to_dataset` leaves stackstac's attributes on the Dataset, and the common names along the former band dimension.
    shared = {key: cube.attrs[key] for key in ("crs", "transform", "spec") if key in cube.attrs}
    common = (
        cube["common_name"].values.tolist() if "common_name" in cube.coords and cube["common_name"].ndim == 1 else []
    )
    named = {name: {"common_name": each} for name, each in zip(cube.data_vars, common, strict=False)}
    if len(common) != len(cube.data_vars):
        named = {}
    arrays = {
        str(name): array.assign_attrs(shared | named.get(name, {}) | array.attrs)
        for name, array in cube.data_vars.items()
        if array.ndim > 1 and array.dtype.kind in "biufc"
    }
    if not arrays:
        raise InputError(f"{_NAME} holds no image: none of its variables has numbers on two axes")
    return arrays


def _chosen(arrays: "dict[str, xr.DataArray]", reading: Reading) -> list[CubeVariable]:
    """Return the variable that `array` or `series` names, or else the bands."""
    variables = {
        name: CubeVariable(
            path=name,
            dimensions=tuple(map(str, array.dims)),
            shape=array.shape,
            attributes=array.attrs,
            open=partial(open_xarray, array, reading.axes),
        )
        for name, array in arrays.items()
    }
    if reading.array is not None:
        if reading.array not in variables:
            raise InputError(f"{_NAME} has no array '{reading.array}'; it has {', '.join(variables)}")
        return [variables[reading.array]]
    listed = list(variables.values())
    if reading.series is not None:
        return [listed[check_index(_NAME, "series", reading.series, len(listed))]]
    return choose_bands(listed, reading.channel)
