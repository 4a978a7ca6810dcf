"""What the first pass over an image always measures: its histogram, and that of the pixels along its edge.

Between them they show a fill value that was not declared as no-data, which `nodata_warnings` reports.
"""

import numpy as np

from tiledthresh.block import Array, Block, Region, as_rows
from tiledthresh.measure.histogram import Histogram

Profile = tuple[Histogram, Histogram]  # of all the pixels, and of those along the image's edge

LEAST_VALUES = 16  # an image with fewer distinct values is probably a mask or a map of classes, and gets no warning
GAP_SHARE = 0.02  # the least share of the image that a mosaic's gaps fill
NEAR_GAP_SHARE = 0.02  # the most of the other pixels that lie within a quarter of their median distance from 0
BACKGROUND_SHARE = 0.5  # a value that fills more of a specimen's image than this is its background
COLLAR_SHARE = 0.05  # the least share of the image that a collar fills
COLLAR_EDGE_SHARE = 0.25  # the least share of the image's edge that it fills


def profile(block: Block, whole: Region) -> Profile:
    """Return one block's share of the profile of the image `whole`."""
    if len(block.planes) == 1:  # counted in place
        (section,) = block.sections()
        return Histogram.of(section.values, section.valid, section.bounds), _edge_histogram(block, whole)
    core = block.trimmed()
    valid = None if core.valid is None else as_rows(core.valid)
    return Histogram.of(as_rows(core.values), valid), _edge_histogram(core, whole)


def _edge_histogram(block: Block, whole: Region) -> Histogram:
    """Return the histogram of the block's pixels that lie on the image's edge."""
    core = block.core
    sides = (
        (core.y0 == 0, np.s_[:, 0]),
        (core.y1 == whole.y1, np.s_[:, -1]),
        (core.x0 == 0, np.s_[:, :, 0]),
        (core.x1 == whole.x1, np.s_[:, :, -1]),
    )
    outer = [index for touches, index in sides if touches]
    if not outer:
        return Histogram()

    def along(array: Array) -> Array:
        return np.concatenate([array[:, *core.within(block.region)][index].ravel() for index in outer])

    return Histogram.of(along(block.values), None if block.valid is None else along(block.valid))


def nodata_warnings(found: Profile, on_map: bool) -> tuple[str, ...]:
    """Return a warning for each value that looks like undeclared no-data, and not like the image's own background."""
    histogram, edge = found
    notes = _collar_warnings(histogram, edge, on_map) or _gap_warnings(histogram, on_map)
    return notes if notes and np.count_nonzero(histogram.counts) >= LEAST_VALUES else ()


def _gap_warnings(histogram: Histogram, on_map: bool) -> tuple[str, ...]:
    """Warn of zeros that look like the gaps of a mosaic: they are common, and hardly a value lies near them."""
    zero = -histogram.first
    if (
        histogram.counts.size < LEAST_VALUES
        or not 0 <= zero < histogram.counts.size
        or histogram.counts[zero] < GAP_SHARE * histogram.total
        or _may_be_background(histogram, zero, on_map)
    ):
        return ()
    within = _within_each_distance(histogram, zero)
    median = int(np.searchsorted(within, within[-1] / 2))
    if within[median // 4] > NEAR_GAP_SHARE * within[-1]:
        return ()
    return (
        f"the value 0 fills {histogram.counts[zero] / histogram.total:.0%} of the image and lies apart from the rest, "
        "as the gaps of a mosaic do; if nothing was recorded there, pass --nodata 0",
    )


def _collar_warnings(histogram: Histogram, edge: Histogram, on_map: bool) -> tuple[str, ...]:
    """Warn of a collar, which is an extreme value that fills much of the image and of its edge."""
    if not edge.counts.size or histogram.counts.size < LEAST_VALUES:
        return ()
    total = histogram.total
    return tuple(
        f"the value {value:g} fills {histogram.counts[end] / total:.0%} of the image and much of its "
        f"edge; if nothing was recorded there, pass --nodata {value!r}"
        for end, value, outermost in (
            (0, histogram.minimum, edge.minimum),
            (-1, histogram.maximum, edge.maximum),
        )
        if value == outermost
        and histogram.counts[end] >= COLLAR_SHARE * total
        and edge.counts[end] >= COLLAR_EDGE_SHARE * edge.total
        and not _may_be_background(histogram, end % histogram.counts.size, on_map)
    )


def _may_be_background(histogram: Histogram, at: int, on_map: bool) -> bool:
    """Whether the value in this bin may be the image's own background, which must not be called no-data."""
    within = _within_each_distance(histogram, at)
    occupied = np.flatnonzero(np.diff(within, prepend=0))
    if occupied.size < 2:
        return True
    # Noise that was clipped, and counts of photons, go on from the extreme value at their densest. A fill value is
    # followed by a gap, or by a tail that is much thinner than what comes after it.
    nearest, tenth = np.searchsorted(within, np.multiply(within[-1], (0.01, 0.1))) + 1
    step = int(np.diff(occupied).min())  # 12-bit values are often stored as multiples of 16
    if nearest <= max(step, tenth / 6):
        return True
    # Where the background was subtracted or masked out, the objects lie apart from it too. But a specimen's image is
    # never mostly fill, as the corner of a satellite's swath can be.
    return not on_map and histogram.counts[at] > BACKGROUND_SHARE * histogram.total


def _within_each_distance(histogram: Histogram, at: int) -> Array:
    """Return how many of the other pixels lie within 1, 2, 3 and more bins of this one."""
    return np.bincount(np.abs(np.arange(histogram.counts.size) - at), histogram.counts)[1:].cumsum()
