"""Opening an xarray DataArray, with its dimension names, coordinates and CF attributes."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from tiledthresh.read.arrays.axis_names import infer_axes
from tiledthresh.read.arrays.memory import open_array
from tiledthresh.read.arrays.pixels import ArrayRaster
from tiledthresh.read.axes import AxisMap
from tiledthresh.read.cf.describe import axis_names, with_cf_description
from tiledthresh.read.cf.repacked import Repacked, can_repack
from tiledthresh.read.cf.values import RANGE_KEYS, default_fill, with_cf_values
from tiledthresh.read.cf.variables import Attributes, Variable, as_numbers, packing
from tiledthresh.read.dataset import Dataset

if TYPE_CHECKING:
    from xarray import DataArray


def is_xarray(source: object) -> "TypeGuard[DataArray]":
    """Whether `source` is a DataArray, found without importing xarray."""
    return hasattr(source, "dims") and hasattr(source, "variable")


def is_loaded(array: "DataArray") -> bool:
    """Whether the array's values are already in memory."""
    # xarray tells this only privately. If it stops, a loaded array is chunked as a file's is, which is just slower.
    return bool(getattr(array.variable, "_in_memory", False))


def open_xarray(array: "DataArray", override: str | None) -> Dataset:
    """Describe a DataArray, without loading one that is lazy. `override` is --axes."""
    if array.chunks is None and not is_loaded(array):
        array = array.chunk("16MiB")
    variable = partial(_coordinate, array)
    name = "the array" if array.name is None else f"the array '{array.name}'"
    dataset = open_array(array.data, override, axis_names(array.dims, variable), name)
    listed = " ".join(map(str, array.coords))
    attributes = {"grid_mapping": array.encoding.get("grid_mapping"), "coordinates": listed, **array.attrs}
    assert isinstance(dataset.raster, ArrayRaster)
    axes = dataset.raster.axes
    dataset = replace(with_cf_description(dataset, axes, array.dims, attributes, variable), format="xarray")
    dataset = _with_common_names(dataset, array, [array.dims[each] for each in axes.dimensions[1]])
    if "grid_mapping" in array.attrs and not (dataset.grid.georeference and dataset.grid.georeference.crs):
        dataset = dataset.with_warnings(
            'xarray keeps a grid mapping with an array that is opened with decode_coords="all"'
        )
    return dataset if array.dtype.kind == "b" else _with_value_attributes(dataset, array)


def axis_map(array: "DataArray", override: str | None) -> AxisMap:
    """Return which of the array's dimensions `open_xarray` takes for each axis."""
    names = axis_names(array.dims, partial(_coordinate, array))
    return infer_axes("the array", array.shape, array.dtype, names, override).axes


def _with_common_names(dataset: Dataset, array: "DataArray", band_dimensions: list[object]) -> Dataset:
    """Give the bands the aliases in stackstac's coordinate `common_name`. A name goes to the first that claims it."""
    if "common_name" not in array.coords or list(array["common_name"].dims) != band_dimensions:
        return dataset
    aliases: dict[str, int] = {}
    for band, name in enumerate(array["common_name"].values.ravel().tolist()):
        if isinstance(name, str):
            aliases.setdefault(name.casefold(), band)
    if "nir08" in aliases:  # Landsat has no wider band
        aliases.setdefault("nir", aliases["nir08"])
    return replace(dataset, aliases=tuple(aliases.items()))


def _coordinate(array: "DataArray", name: str) -> Variable | None:
    """Return the coordinate of this name, if any, with dates encoded as CF numbers."""
    if name not in array.coords:
        return None
    found = array.coords[name]
    if found.ndim == 1 and found.size and (found.dtype.kind == "M" or hasattr(found.values[0], "calendar")):
        from xarray.coders import CFDatetimeCoder

        counted = CFDatetimeCoder().encode(found.variable.to_base_variable())
        return Variable(counted, counted.attrs)
    return Variable(found.variable, found.attrs)


def _with_value_attributes(dataset: Dataset, array: "DataArray") -> Dataset:
    """Apply the array's fill values, valid range and packing to the dataset."""
    # Attributes outlive arithmetic, so those of a float array count only while its values are still the file's.
    stored, encoding = np.dtype(array.encoding.get("dtype", array.dtype)), array.encoding
    attributes = {key: encoding[key] for key in ("_FillValue", "missing_value") if key in encoding} | array.attrs
    if str(encoding.get("source", "")).endswith((".nc", ".nc4")):
        attributes = default_fill(stored) | attributes
    if array.dtype.kind != "f":
        return with_cf_values(dataset, array.dtype, attributes)
    if stored.kind in "iu" and "rasterio_dtype" not in encoding and can_repack(_sample(array), encoding):
        repacked = replace(dataset, raster=Repacked(dataset.name, dataset.raster, encoding))
        return with_cf_values(repacked, stored, {**attributes, **encoding})
    if packing(attributes) != (1, 0):
        dataset = dataset.with_warnings("it holds floats, so its scale_factor and add_offset are not applied")
    # The values are floats that were never packed, or that have been changed since they were unpacked.
    own = attributes if stored.kind == "f" and packing(encoding) == (1, 0) else array.attrs
    own = _without(own, "scale_factor", "add_offset")
    ends = [end for key in RANGE_KEYS for end in as_numbers(own.get(key))]
    is_stale = packing(encoding) != (1, 0) or ("dtype" not in encoding and all(isinstance(end, int) for end in ends))
    if ends and is_stale:
        own = _without(own, *RANGE_KEYS)
        dataset = dataset.with_warnings(
            "its valid range is of stored values, which it no longer holds, and is not applied"
        )
    elif ends and "dtype" not in encoding:
        dataset = dataset.with_warnings(
            "values outside its valid range are no-data; drop that attribute if it is outdated"
        )
    return with_cf_values(dataset, array.dtype, own)


def _without(attributes: Attributes, *keys: str) -> Attributes:
    return {key: value for key, value in attributes.items() if key not in keys}


def _sample(array: "DataArray") -> np.ndarray:
    """Return up to 64 x 64 values from the middle of the array."""
    sides = [1] * (array.ndim - 2) + [64, 64]
    middle = tuple(slice(size // 2, size // 2 + side) for size, side in zip(array.shape, sides, strict=True))
    return np.asarray(array.variable[middle].compute(scheduler="synchronous"))
