"""Reading axis names and voxel sizes from an HDF5 dataset's attributes, as various programs write them."""

import json
import re
from contextlib import suppress

import h5py
import numpy as np

from tiledthresh.read.axes import axis_letter

_AXIS_ATTRIBUTES = ("DIMENSION_LABELS", "axes", "axis_order", "dimension_names", "_ARRAY_DIMENSIONS")
_INTERLACES = {"INTERLACE_PIXEL": "yxs", "INTERLACE_PLANE": "syx"}  # of HDF5's own image convention


def attribute_text(value: object) -> str:
    """Return an attribute as text, even if it is stored as an array of single letters."""
    if isinstance(value, np.ndarray) and value.dtype.kind == "S":
        value = value.tobytes()
    elif isinstance(value, np.ndarray):
        return "".join(map(attribute_text, value.ravel()))
    if isinstance(value, bytes):
        try:
            return attribute_text(value.decode())
        except UnicodeDecodeError:
            return attribute_text(value.decode("latin-1"))
    return str(value).replace("\0", "").strip()


def axis_names(dataset: h5py.Dataset) -> list[str]:
    """Return the dimensions' names from the first attribute that names them all and is understood, or none."""
    namings = [_names(dataset.attrs[key]) for key in _AXIS_ATTRIBUTES if key in dataset.attrs]
    with suppress(KeyError, TypeError, ValueError):  # ilastik's and VIGRA's
        namings.insert(0, [axis["key"] for axis in json.loads(attribute_text(dataset.attrs["axistags"]))["axes"]])
    namings.append(list(_INTERLACES.get(attribute_text(dataset.attrs.get("INTERLACE_MODE", "")), "")))
    fitting = (names for names in namings if len(names) == dataset.ndim)
    return next((names for names in fitting if any(axis_letter(name) != "?" for name in names)), [])


def _names(value: object) -> list[str]:
    """Split an attribute such as "zyx", "z, y, x" or an array of strings into names."""
    if isinstance(value, np.ndarray) and value.size > 1:
        return [attribute_text(each) for each in value.ravel()]
    words = re.findall(r"\w+", attribute_text(value))
    return list(words[0]) if len(words) == 1 else words


def voxel_size(dataset: h5py.Dataset) -> dict[str, tuple[float, str | None]]:
    """Return the voxel's size and unit along each axis, from the attribute `element_size_um`."""
    # It runs z, y, x, whatever the order of the dimensions.
    sizes = np.ravel(dataset.attrs.get("element_size_um", ()))
    if sizes.dtype.kind not in "iuf" or len(sizes) not in (2, 3):
        return {}
    pairs = zip("zyx"[-len(sizes) :], sizes, strict=True)
    return {axis: (float(str(size)), "micrometer") for axis, size in pairs if 0 < size < np.inf}


def attribute_number(dataset: h5py.Dataset, key: str) -> float | None:
    """Return an attribute if it is a single number, and otherwise None."""
    values = np.ravel(dataset.attrs.get(key, ()))
    return values.item() if values.size == 1 and values.dtype.kind in "iuf" else None
