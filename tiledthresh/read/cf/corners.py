"""Recognising coordinates that are the pixels' top left corners, as stackstac's are unless it is asked for centres.

stackstac leaves the transform of the whole stack in the attributes `transform` and `spec`, where it outlives slicing.
Corners lie a whole number of pixels from its origin, and centres half a pixel more.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tiledthresh.grid import Transform
from tiledthresh.read.cf.variables import Attributes, VariableLookup

Steps = tuple[float, float]  # the first coordinate along an axis, and the step

_SLACK = 0.01  # of a pixel


class Centres(NamedTuple):
    """The centres of the pixels along both axes, and any doubt about them."""

    rows: Steps
    columns: Steps
    warnings: tuple[str, ...] = ()


def stack_crs(variable: VariableLookup) -> str | None:
    """Return the CRS in stackstac's coordinate `epsg`, which outlives arithmetic, unlike the attributes."""
    code = variable("epsg")
    with suppress(TypeError, ValueError):
        return f"EPSG:{int(np.asarray(code.values))}" if code and not code.values.shape else None
    return None


def whole_stack_transform(attributes: Attributes, shape: tuple[int, ...]) -> Transform | None:
    """Return stackstac's transform if the array, of this height and width, has not been cut since."""
    return _stack_transform(attributes) if getattr(attributes.get("spec"), "shape", None) == shape else None


def as_centres(rows: Steps, columns: Steps, attributes: Attributes, has_epsg: bool, is_placed: bool) -> Centres:
    """Return the coordinates of the pixels' centres, given coordinates that are either those or corners.

    `has_epsg` says that the array has stackstac's coordinate of that name, and `is_placed` that it has a transform in
    GDAL's or GeoZarr's attribute.
    """
    unchanged = Centres(rows, columns)
    if (transform := _stack_transform(attributes)) is None:
        return _by_snapping(rows, columns) if has_epsg and not is_placed else unchanged
    wide, _, left, _, tall, top = transform
    strides = (rows[1] / tall, columns[1] / wide)
    is_thinned = any(round(abs(stride)) != 1 for stride in strides)
    if not all(map(_is_whole, strides)) or (is_thinned and is_placed):
        return unchanged  # it has been resampled, and the attribute is stale
    warnings: tuple[str, ...] = ()
    # The mean of an even number of corners is a centre, and that of centres is a corner.
    if any(round(stride) % 2 == 0 for stride in strides):
        if not (has_epsg or "spec" in attributes):
            return unchanged
        warnings = (
            "its pixels are larger than its transform attribute says, and it is taken to have been sliced with a step; "
            "if it was coarsened, the mask is off by half of an original pixel",
        )
    if _is_whole((rows[0] - top) / tall) and _is_whole((columns[0] - left) / wide):
        return Centres((rows[0] + tall / 2, rows[1]), (columns[0] + wide / 2, columns[1]), warnings)
    return Centres(rows, columns, warnings)


def _by_snapping(rows: Steps, columns: Steps) -> Centres:
    """Tell corners from centres without a transform, as stackstac puts the edges on multiples of the pixel size."""
    if not all(_is_whole(first / step) for first, step in (rows, columns)):
        return Centres(rows, columns)
    warning = (
        "it has stackstac's epsg coordinate but no transform attribute, and its x and y are taken for top left "
        "corners; keep the stack's attributes to be sure"
    )
    return Centres((rows[0] - abs(rows[1]) / 2, rows[1]), (columns[0] + abs(columns[1]) / 2, columns[1]), (warning,))


def _stack_transform(attributes: Attributes) -> Transform | None:
    """Return the unrotated transform in `transform` or `spec`. In a file it has become a list."""
    given = attributes.get("transform", getattr(attributes.get("spec"), "transform", None))
    with suppress(TypeError, ValueError):
        a, b, c, d, e, f = map(float, tuple(given)[:6])
        return (a, b, c, d, e, f) if a and e and not (b or d) else None
    return None


def _is_whole(number: float) -> bool:
    return abs(number - round(number)) < _SLACK
