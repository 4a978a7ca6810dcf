"""Window sums of any type, a row at a time, in time that does not depend on the window.

This is van Herk's scheme: rows fall into segments as long as the window, so a window is the *tail* of one segment
and the *head* of the next; and likewise along a row. Segments are counted from the image's origin and nothing is ever
subtracted, so a float sum depends on its window's pixels alone, and not on where the block starts.
"""

import numpy as np
from numpy.typing import DTypeLike

from tiledthresh.block import Array, Section
from tiledthresh.kernels import CoreBounds
from tiledthresh.kernels.compiler.jit import bare_kernel


def sums(section: Section, terms: Array, radius: int, dtype: DTypeLike) -> Array:
    """Return, for each core pixel, the sum of `terms` over its window, clipped at the array's edge."""
    return _sum_windows(section, terms, radius, dtype, np.empty(section.core.shape, dtype), np.empty(0))


def means(section: Section, radius: int, dtype: DTypeLike) -> Array:
    """Return the mean of each core pixel's window, summed in float64. Validity is ignored."""
    _, _, x0, x1 = section.bounds
    widths = extents(x0, x1, section.values.shape[1], radius).astype(float)
    return _sum_windows(section, section.values, radius, np.float64, np.empty(section.core.shape, dtype), widths)


def extents(start: int, stop: int, size: int, radius: int) -> Array:
    """Return the length of the clipped window around each place from `start` to `stop` on an axis."""
    at = np.arange(start, stop)
    return np.asarray(np.minimum(at + radius + 1, size) - np.maximum(at - radius, 0))


def _sum_windows(section: Section, terms: Array, radius: int, dtype: DTypeLike, out: Array, widths: Array) -> Array:
    """Set up the buffers, and fill `out` with the sums; or with the means, if the windows' `widths` are given."""
    (height, width), window = terms.shape, 2 * radius + 1
    margin = radius + (section.region.x0 - radius) % window  # so that the line starts with a segment
    lines = np.zeros((3, (margin + width + radius) // window * window + window), dtype)
    rows = np.empty((min(window, height) + 2, width), dtype)
    _sums(terms, radius, section.region.y0, section.bounds, rows, lines, margin, widths, out)
    return out


@bare_kernel
def _sums(
    terms: Array,
    radius: int,
    top: int,
    bounds: CoreBounds,
    rows: Array,
    lines: Array,
    margin: int,
    widths: Array,
    out: Array,
) -> None:
    """Fill `out` a row at a time.

    `rows` is room for a head and the tails of a segment, and `lines` for a row of sums, its tails and its heads.
    """
    (y0, y1, x0, _), height, window = bounds, terms.shape[0], 2 * radius + 1
    head, tails = rows[0], rows[1:]
    for y in range(y0, y1):
        first = y - radius
        phase = (first + top) % window
        start, stop = max(first - phase, 0), min(max(first - phase + window, 0), height)
        if y == y0 or phase == 0:
            for x in range(head.size):
                head[x] = tails[stop - start, x] = 0
            for at in range(stop - 1, max(first, 0) - 1, -1):
                _add(tails[at + 1 - start], terms[at], tails[at - start])
            for at in range(stop, min(y + radius, height)):
                _add_in_place(head, terms[at])
        if phase and y + radius < height:
            _add_in_place(head, terms[y + radius])
        _add(tails[max(first, 0) - start], head, lines[0, margin:])
        _sum_segments(lines[0], window, lines[1], lines[2])
        left, right, target = lines[1, margin + x0 - radius :], lines[2, margin + x0 + radius :], out[y - y0]
        if widths.size:
            tall = min(y + radius + 1, height) - max(first, 0)
            for x in range(target.size):
                target[x] = (left[x] + right[x]) / (tall * widths[x])
        else:
            for x in range(target.size):
                target[x] = left[x] + right[x]


@bare_kernel
def _add(sums: Array, terms: Array, out: Array) -> None:
    for x in range(terms.size):
        out[x] = sums[x] + terms[x]


@bare_kernel
def _add_in_place(sums: Array, terms: Array) -> None:
    """Add `terms` to `sums`. Given one array twice, `_add` would use no vectors."""
    for x in range(terms.size):
        sums[x] += terms[x]


@bare_kernel
def _sum_segments(line: Array, window: int, tails: Array, heads: Array) -> None:
    """Fill in the sum from each place to its segment's end (`tails`), and from the segment's start (`heads`).

    A whole segment is a tail, so the head that ends on its last place stays 0.
    """
    zero = line.dtype.type(0)
    for start in range(0, line.size, window):
        tail = head = zero
        for step in range(window - 1):
            back, ahead = np.uint64(start + window - 1 - step), np.uint64(start + step)
            tail, head = tail + line[back], head + line[ahead]
            tails[back], heads[ahead] = tail, head
        tails[start] = tail + line[start]
