"""Reading the axes and coordinates of an OME-Zarr image, as versions 0.1 to 0.6 of the specification spell them."""

from collections.abc import Iterator
from typing import NamedTuple

from tiledthresh.read.cf.variables import Attributes


class Placement(NamedTuple):
    """The pixel's size and the first pixel's position, along each stored dimension."""

    scale: list[float]
    shift: list[float]


def ome_axes(multiscale: Attributes) -> list[Attributes]:
    """Return the description of each axis: its name and, where given, its type and unit."""
    if "coordinateSystems" in multiscale:
        return list(
            _output_system(
                multiscale, [*_transformations(multiscale["datasets"][0]), *_shared_transformations(multiscale)]
            )["axes"]
        )
    return [each if isinstance(each, dict) else {"name": each} for each in multiscale.get("axes", [])]


def ome_placement(multiscale: Attributes, level: int, ndim: int) -> Placement:
    """Combine the transformations of one level into a scale and a shift."""
    scale, shift = [1.0] * ndim, [0.0] * ndim
    for step in _flatten([*_transformations(multiscale["datasets"][level]), *_shared_transformations(multiscale)]):
        for i, factor in enumerate(step.get("scale", ())):
            scale[i], shift[i] = scale[i] * factor, shift[i] * factor
        for i, distance in enumerate(step.get("translation", ())):
            shift[i] += distance
    return Placement(scale, shift)


def _transformations(owner: Attributes) -> list[Attributes]:
    """Return the transformations that a multiscale or one of its levels lists."""
    return owner.get("coordinateTransformations") or []


def _flatten(transformations: list[Attributes]) -> Iterator[Attributes]:
    """Yield the transformations, with nested sequences flattened."""
    for each in transformations:
        yield from _flatten(each["transformations"]) if each.get("type") == "sequence" else [each]


def _name(reference: str | Attributes | None) -> str | None:
    return reference if reference is None or isinstance(reference, str) else reference.get("name")


def _output_system(multiscale: Attributes, transformations: list[Attributes]) -> Attributes:
    """Return the coordinate system in which the transformations end."""
    systems = multiscale["coordinateSystems"]
    name = _name(transformations[-1].get("output")) if transformations else None
    return next((each for each in systems if each["name"] == name), systems[0])


def _shared_transformations(multiscale: Attributes) -> list[Attributes]:
    """Return the transformations that apply to every level, after its own."""
    # From 0.6 on these lead to other spaces, so one is followed only to gain units.
    if "coordinateSystems" not in multiscale:
        return _transformations(multiscale)
    intrinsic = _output_system(multiscale, _transformations(multiscale["datasets"][0]))
    if any(axis.get("unit") for axis in intrinsic["axes"]):
        return []
    for each in _transformations(multiscale):
        upright = all(step.get("type") in ("scale", "translation", "identity") for step in _flatten([each]))
        if upright and _name(each.get("input")) == intrinsic["name"]:
            return [each]
    return []
