"""The grid of cells that `chow-kaneko` and `split` share, and what is measured in each."""

from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, Section, is_narrow
from tiledthresh.kernels.histograms import cells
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


class Splits(NamedTuple):
    """Otsu's split of each cell; NaN without two values. A pixel counts as the highest value of its bin."""

    thresholds: Array
    dark_means: Array
    bright_means: Array
    gaps: Array  # between the two means
    separability: Array

    def separable(self, least: float) -> Array:
        return self.separability >= least - 1e-12


def otsu_splits(section: Section, rows: Array, columns: Array, least: float) -> Splits:
    """Cells whose separability is under `least` may be NaN too."""
    firsts: Array | int
    exponents: Array | int
    if is_narrow(section.values.dtype):
        binning = Binning.of_type(section.values.dtype)
        codes, firsts, exponents = binning.codes(section.values), binning.first, 0
    else:
        real = section.values.dtype.kind == "f"
        values = section.values if real else section.values.astype(np.float64)
        codes, firsts, exponents = cells.bin_cells(values, section.validity, rows, columns, -1074 if real else 0)
    levels, lower, gaps, separability = cells.split_cells(codes, section.validity, rows, columns, least)
    with np.errstate(over="ignore"):
        thresholds, dark, bright = (np.ldexp(each + firsts, exponents) for each in (levels, lower, lower + gaps))
        return Splits(thresholds, dark, bright, np.ldexp(gaps, exponents), separability)


def valid_counts(section: Section, rows: Array, columns: Array) -> Array:
    """The number of valid pixels in each cell."""
    counts = np.outer(np.diff(rows), np.diff(columns))
    if section.valid is not None and counts.size:
        for i in range(rows.size - 1):
            by_column = section.valid[rows[i] : rows[i + 1], : columns[-1]].sum(0)
            counts[i] = np.add.reduceat(by_column, columns[:-1])
    return counts


def between_centres(start: int, stop: int, size: int, cell: int) -> tuple[Array, Array]:
    """For pixels `start` to `stop` of an axis: the cell whose centre comes before, and the share of the way on."""
    at, last = np.arange(start, stop), (size - 1) // cell

    def centre(index: Array) -> Array:
        return (index * cell + np.minimum((index + 1) * cell, size) - 1) / 2

    before = np.maximum(at // cell - (at < centre(at // cell)), 0)
    span = centre(np.minimum(before + 1, last)) - centre(before)
    return before, np.where(span > 0, np.maximum(at - centre(before), 0) / np.maximum(span, 0.5), 0.0)
