"""An xarray DataArray, with its names and coordinates."""

from dataclasses import replace
from typing import TYPE_CHECKING, TypeGuard

from tiledthresh.read import cf
from tiledthresh.read.arrays.memory import open_array
from tiledthresh.read.arrays.pixels import ArrayRaster
from tiledthresh.read.dataset import Dataset

if TYPE_CHECKING:
    from xarray import DataArray


def is_xarray(source: object) -> "TypeGuard[DataArray]":
    return hasattr(source, "dims") and hasattr(source, "variable")


def is_loaded(array: "DataArray") -> bool:
    """xarray tells this only privately. Without that, a loaded array is chunked as a file's is, which is slower."""
    return bool(getattr(array.variable, "_in_memory", False))


def open_xarray(array: "DataArray", override: str | None) -> Dataset:
    if array.chunks is None and not is_loaded(array):
        array = array.chunk("16MiB")
    dataset = open_array(
        array.data, override, array.dims, "the array" if array.name is None else f"the array '{array.name}'"
    )

    def variable(name: str) -> cf.Variable | None:
        return cf.Variable(array.coords[name].variable, array.coords[name].attrs) if name in array.coords else None

    attributes = {"grid_mapping": array.encoding.get("grid_mapping"), **array.attrs}
    assert isinstance(dataset.raster, ArrayRaster)
    dataset = replace(cf.described(dataset, dataset.raster.axes, array.dims, attributes, variable), format="xarray")
    # Attributes outlive arithmetic and comparisons, so only integers can be trusted to be still packed.
    if array.dtype.kind == "b":
        return replace(dataset, model=None, nodata=())
    if array.dtype.kind == "f" and dataset.model:
        note = "it holds floats, so its scale_factor and add_offset are not applied"
        return replace(dataset, model=None).warned(note)
    return dataset
