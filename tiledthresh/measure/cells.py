"""Measures the cells of a square grid over the image, for the methods `chow-kaneko` and `split`.

Cells start at the image's origin. Each is measured whole by the block in whose core its first pixel lies.
"""

from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, Section, is_narrow
from tiledthresh.kernels.histograms import cells
from tiledthresh.measure.histogram import FINEST_EXPONENT, Binning


def owned_edges(section: Section, cell: int) -> tuple[Array, Array]:
    """Return the row and column edges, in the block's arrays, of the cells whose first pixel lies in its core."""
    core, region = section.core, section.region
    rows, columns = (
        np.minimum(np.arange(-(-start // cell), -(-stop // cell) + 1) * cell, end) - origin
        for start, stop, origin, end in (
            (core.y0, core.y1, region.y0, region.y1),
            (core.x0, core.x1, region.x0, region.x1),
        )
    )
    return rows, columns


class Splits(NamedTuple):
    """Otsu's split of each cell; NaN without two values. A pixel counts as the highest value of its bin."""

    thresholds: Array
    dark_means: Array
    bright_means: Array
    gaps: Array  # between the two means
    separability: Array

    def separable(self, least: float) -> Array:
        """Return whether each cell's separability reaches `least`."""
        return self.separability >= least - 1e-12  # the margin allows for rounding


def otsu_splits(section: Section, rows: Array, columns: Array, least: float) -> Splits:
    """Return Otsu's split of each cell between the edges. A cell whose separability is under `least` may be NaN."""
    firsts: Array | int
    exponents: Array | int
    if is_narrow(section.values.dtype):
        binning = Binning.of_type(section.values.dtype)
        codes, firsts, exponents = binning.codes(section.values), binning.first, 0
    else:
        real = section.values.dtype.kind == "f"
        values = section.values if real else section.values.astype(np.float64)
        codes, firsts, exponents = cells.bin_cells(
            values, section.validity, rows, columns, FINEST_EXPONENT if real else 0
        )
    levels, lower, gaps, separability = cells.split_cells(codes, section.validity, rows, columns, least)
    with np.errstate(over="ignore"):
        thresholds, dark, bright = (np.ldexp(each + firsts, exponents) for each in (levels, lower, lower + gaps))
        return Splits(thresholds, dark, bright, np.ldexp(gaps, exponents), separability)


def valid_counts(section: Section, rows: Array, columns: Array) -> Array:
    """Return the number of valid pixels in each cell."""
    counts = np.outer(np.diff(rows), np.diff(columns))
    if section.valid is not None and counts.size:
        for i in range(rows.size - 1):
            by_column = section.valid[rows[i] : rows[i + 1], : columns[-1]].sum(0)
            counts[i] = np.add.reduceat(by_column, columns[:-1])
    return counts


def between_centres(start: int, stop: int, size: int, cell: int) -> tuple[Array, Array]:
    """Locate the pixels from `start` to `stop` of an axis between the centres of the cells, for interpolation.

    Returns for each the cell whose centre comes before it, and its share of the way to the next centre.
    """
    at, last = np.arange(start, stop), (size - 1) // cell

    def centre(index: Array) -> Array:
        return (index * cell + np.minimum((index + 1) * cell, size) - 1) / 2

    before = np.maximum(at // cell - (at < centre(at // cell)), 0)
    span = centre(np.minimum(before + 1, last)) - centre(before)
    return before, np.where(span > 0, np.maximum(at - centre(before), 0) / np.maximum(span, 0.5), 0.0)
