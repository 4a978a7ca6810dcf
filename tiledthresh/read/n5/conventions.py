"""Reading axes and voxel sizes from N5 attributes, by the conventions of the programs that write them.

N5 itself defines neither. Everything here is returned in N5's order of dimensions, which has x first.
"""

from collections.abc import Sequence
from typing import NamedTuple

from tiledthresh.read.n5.container import Attributes
from tiledthresh.read.zarr.ome import ome_axes, ome_placement

# The N5 Viewer and Neuroglancer take these from the groups above an array, too.
INHERITED = ("pixelResolution", "resolution", "units", "unit", "axes", "scales")
_IMAGEJ_COUNTS = {"c": "numChannels", "z": "numSlices", "t": "numFrames"}
_IMAGEJ_STEPS = {"x": "pixelWidth", "y": "pixelHeight", "z": "pixelDepth", "t": "frameInterval"}


class Level(NamedTuple):
    """One level of an image, with all the attributes that may describe it."""

    number: int
    own: Attributes
    shared: Attributes  # those of the groups above it, and then of level 0
    ratios: Sequence[int]  # of the sides of level 0 to its own


class Description(NamedTuple):
    """The name, step and unit of each dimension, as far as they are given."""

    names: Sequence[str] = ()
    sizes: Sequence[float] = ()
    units: Sequence[str | None] = ()


def multiscale_of(attributes: Attributes) -> Attributes:
    """Return a group's list of levels as OME-NGFF or COSEM has it, or nothing."""
    found = (attributes.get("ome") or attributes).get("multiscales")
    return found[0] if isinstance(found, list) and found and "datasets" in found[0] else {}


def describe(level: Level) -> Description:
    """Describe a level by the first convention that its attributes follow."""
    return _from_cosem(level) or _from_ngff(level) or _from_imagej(level) or _from_viewer(level)


def _factors(level: Level) -> Sequence[float]:
    """Return by how much a level is downsampled along each dimension."""
    stated = level.own.get("downsamplingFactors") or []
    for key in ("scales", "downsamplingFactors"):  # a group may list those of all its levels
        listed = level.shared.get(key) or []
        if not stated and level.number < len(listed) and isinstance(listed[level.number], list):
            stated = listed[level.number]
    return [*stated, *level.ratios[len(stated) :]]


def _scaled(sizes: Sequence[float], factors: Sequence[float]) -> list[float]:
    return [size * factor for size, factor in zip(sizes, factors, strict=False)]


def _from_cosem(level: Level) -> Description | None:
    """Follow COSEM's `transform`, which lists x last unless its `ordering` is F."""
    listed = multiscale_of(level.shared).get("datasets", [])[level.number : level.number + 1]
    own = next((each["transform"] for each in (level.own, *listed) if "transform" in each), None)
    transform = own or level.shared.get("transform")
    if not isinstance(transform, dict) or "scale" not in transform:
        return None
    order = slice(None, None, 1 if transform.get("ordering") == "F" else -1)
    sizes = transform["scale"][order]
    return Description(
        names=transform.get("axes", [])[order] or level.shared.get("axes", ()),
        sizes=sizes if own else _scaled(sizes, _factors(level)),
        units=transform.get("units", [None] * len(sizes))[order],
    )


def _from_ngff(level: Level) -> Description | None:
    """Follow OME-NGFF. Fiji lists its axes with x first, and other programs with x last, as in Zarr."""
    multiscale = multiscale_of(level.shared)
    axes = ome_axes(multiscale) if multiscale else []
    if len(axes) != len(level.ratios):
        return None
    names = [{"time": "t", "channel": "c"}.get(each.get("type", ""), str(each["name"])) for each in axes]
    order = slice(None, None, -1 if names[-1].lower() == "x" else 1)
    sizes = ome_placement(multiscale, level.number, len(axes)).scale
    return Description(names[order], sizes[order], [each.get("unit") for each in axes][order])


def _from_imagej(level: Level) -> Description | None:
    """Follow Fiji's ImageJ style: the axes are x, y, c, z, t, without those of length 1."""
    attributes = level.shared | level.own
    if "pixelWidth" not in attributes and "numChannels" not in attributes:
        return None
    rank = len(level.ratios)
    names = ["x", "y", *(axis for axis, key in _IMAGEJ_COUNTS.items() if rank == 5 or attributes.get(key, 1) > 1)]
    if len(names) != rank:  # the oldest files have no counts
        names = list("xyzt"[:rank])
    sizes = [attributes.get(_IMAGEJ_STEPS.get(axis, ""), 0) for axis in names]
    unit = attributes.get("pixelUnit") or attributes.get("unit")
    return Description(
        names,
        sizes if "pixelWidth" in level.own else _scaled(sizes, _factors(level)),
        [None if axis == "t" else unit for axis in names],  # the unit of time is not saved
    )


def _from_viewer(level: Level) -> Description:
    """Follow the N5 Viewer, Paintera and Neuroglancer, which give the full resolution and each level's factors."""
    sizes = level.shared.get("pixelResolution") or level.shared.get("resolution") or ()
    units = level.shared.get("units") or level.shared.get("unit")
    if isinstance(sizes, dict):
        sizes, units = sizes["dimensions"], sizes.get("unit")
    if not isinstance(units, list):
        units = [units] * min(len(sizes), 3) + [None] * (len(sizes) - 3)
    return Description(level.shared.get("axes", ()), _scaled(sizes, _factors(level)), units)
