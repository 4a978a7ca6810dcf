"""Listing the variables of a netCDF-4 file, which is HDF5 with dimension scales."""

from collections.abc import Iterator

import h5py

from tiledthresh.read.arrays.chunked import ArrayLayout, unchunked_layout
from tiledthresh.read.hdf5.files import Hdf5File
from tiledthresh.read.netcdf.variable import StoredVariable, plain_attribute
from tiledthresh.storage import Location

_LINKS = ("DIMENSION_LIST", "REFERENCE_LIST")
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def variables(location: Location) -> list[StoredVariable]:
    source = Hdf5File.at(location)
    with source.open() as file:
        return list(_group_variables(source, file, {file.id}))


def _group_variables(source: Hdf5File, group: h5py.Group, seen: set[object]) -> Iterator[StoredVariable]:
    """Yield a group's variables in the order in which they were made, and then those of its subgroups."""
    nodes = [group.get(name) for name in group]
    for node in nodes:
        if isinstance(node, h5py.Dataset) and node.shape is not None:
            attributes = {key: plain_attribute(node.attrs[key]) for key in node.attrs if key not in _LINKS}
            if not str(attributes.get("NAME")).startswith(_BARE_DIMENSION):
                layout = (
                    ArrayLayout(node.shape, node.chunks, node.dtype)
                    if node.chunks
                    else unchunked_layout(node.shape, node.dtype)
                )
                yield StoredVariable(
                    container=source,
                    path=node.name.lstrip("/"),
                    dimensions=_dimensions(node),
                    layout=layout,
                    attributes=attributes,
                )
    for node in nodes:
        if isinstance(node, h5py.Group) and node.id not in seen:
            seen.add(node.id)
            yield from _group_variables(source, node, seen)


def _dimensions(node: h5py.Dataset) -> tuple[str, ...]:
    """Return the names of a variable's dimensions, with "" for one that has none."""
    if "DIMENSION_LIST" not in node.attrs:
        return ("",) * node.ndim
    scales = (node.file[links[0]].name if len(links) else "" for links in node.attrs["DIMENSION_LIST"])
    return tuple(name.rpartition("/")[2] for name in scales)
