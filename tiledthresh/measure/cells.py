"""The grid of Chow-Kaneko cells, and what is measured in each."""

import numpy as np

from tiledthresh.block import Array, Section, is_narrow
from tiledthresh.kernels import cells
from tiledthresh.measure.histogram import Binning


def owned_edges(section: Section, cell: int) -> tuple[Array, Array]:
    """The edges, in the block's arrays, of the cells whose first pixel lies in its core."""
    core, region = section.core, section.region
    rows, columns = (
        np.minimum(np.arange(-(-start // cell), -(-stop // cell) + 1) * cell, end) - origin
        for start, stop, origin, end in (
            (core.y0, core.y1, region.y0, region.y1),
            (core.x0, core.x1, region.x0, region.x1),
        )
    )
    return rows, columns


def otsu_splits(section: Section, rows: Array, columns: Array) -> tuple[Array, Array, Array]:
    """Each cell's Otsu threshold, distance between class means and separability; NaN without two values."""
    firsts: Array | int
    exponents: Array | int
    if is_narrow(section.values.dtype):
        binning = Binning.of_type(section.values.dtype)
        codes, firsts, exponents = binning.codes(section.values), binning.first, 0
    else:
        real = section.values.dtype.kind == "f"
        values = section.values if real else section.values.astype(np.float64)
        codes, firsts, exponents = cells.bin_cells(values, section.validity, rows, columns, -1074 if real else 0)
    levels, gaps, separability = cells.split_cells(codes, section.validity, rows, columns)
    with np.errstate(over="ignore"):
        return np.ldexp(levels + firsts, exponents), np.ldexp(gaps, exponents), separability


def between_centres(start: int, stop: int, size: int, cell: int) -> tuple[Array, Array]:
    """For pixels `start` to `stop` of an axis: the cell whose centre comes before, and the share of the way on."""
    at, last = np.arange(start, stop), (size - 1) // cell

    def centre(index: Array) -> Array:
        return (index * cell + np.minimum((index + 1) * cell, size) - 1) / 2

    before = np.maximum(at // cell - (at < centre(at // cell)), 0)
    span = centre(np.minimum(before + 1, last)) - centre(before)
    return before, np.where(span > 0, np.maximum(at - centre(before), 0) / np.maximum(span, 0.5), 0.0)
