"""The colour table and the resolution that TIFF and PNG outputs both need."""

import numpy as np

from tiledthresh.block import NODATA, Array
from tiledthresh.units import in_micrometres
from tiledthresh.write.pyramid import Pyramid


def greys(classes: int) -> Array:
    """Return a colour table with the classes from black to white, and dark grey for no data."""
    table = np.zeros(256, np.uint8)
    table[:classes], table[NODATA] = np.linspace(0, 255, classes).round(), 64
    return np.tile(table, (3, 1))


def pixels_per_centimetre(pyramid: Pyramid, level: int) -> tuple[float, ...] | None:
    """Return a level's resolution along x and y, or None if the pixel size is not a known length."""
    sizes = [pyramid.grid.pixel_size.get(axis, (0, None)) for axis in "xy"]
    lengths = [in_micrometres(step * 2**level, unit) / 1e4 for step, unit in sizes]
    return tuple(1 / length for length in lengths) if all(1e-9 < length < 1e9 for length in lengths) else None
