"""Counts a mask's pixels in the spans of regions, for the table of areas.

The mask comes as runs of pixels, laid out as `kernels/components.py` describes.
"""

from tiledthresh.block import Array
from tiledthresh.kernels.compiler.jit import bare_kernel


@bare_kernel
def add_overlaps(
    firsts: Array, runs: Array, columns: Array, rows: Array, spans: Array, owners: Array, weights: Array, out: Array
) -> None:
    """For each pixel that a span and a run share, add the span's weight to `out[span's owner, run's column]`."""
    for span in range(rows.size):
        start, stop, end = spans[span, 0], spans[span, 1], firsts[rows[span] + 1]
        run, beyond = firsts[rows[span]], end
        while run < beyond:  # bisect for the first run that ends after the span starts
            middle = (run + beyond) // 2
            if runs[middle, 1] <= start:
                run = middle + 1
            else:
                beyond = middle
        while run < end and runs[run, 0] < stop:
            out[owners[span], columns[run]] += (min(runs[run, 1], stop) - max(runs[run, 0], start)) * weights[span]
            run += 1
