"""What the first pass over an image always measures: its histogram, and that of its outermost pixels."""

import numpy as np

from tiledthresh.block import Array, Block, Region, as_rows
from tiledthresh.measure.histogram import Histogram

Profile = tuple[Histogram, Histogram]


def profile(block: Block, whole: Region) -> Profile:
    if len(block.planes) == 1:  # counted in place
        (section,) = block.sections()
        return Histogram.of(section.values, section.valid, section.bounds), _rim(block, whole)
    core = block.trimmed()
    valid = None if core.valid is None else as_rows(core.valid)
    return Histogram.of(as_rows(core.values), valid), _rim(core, whole)


def _rim(block: Block, whole: Region) -> Histogram:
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


def fill_warnings(found: Profile) -> tuple[str, ...]:
    """Warn of a value that looks like undeclared no-data."""
    histogram, rim = found
    notes = _collar_warnings(histogram, rim) or _gap_warnings(histogram)
    return notes if notes and np.count_nonzero(histogram.counts) >= 16 else ()


def _gap_warnings(histogram: Histogram) -> tuple[str, ...]:
    """A mosaic's gaps are zeros with hardly a value near them. A background that was clipped at 0 has many."""
    zero = -histogram.first
    if (
        histogram.counts.size < 16
        or not 0 <= zero < histogram.counts.size
        or histogram.counts[zero] < 0.02 * histogram.total
    ):
        return ()
    by_distance = np.bincount(np.abs(np.arange(histogram.counts.size) - zero), histogram.counts)[1:].cumsum()
    median = int(np.searchsorted(by_distance, by_distance[-1] / 2))
    if by_distance[median // 4] > 0.02 * by_distance[-1]:
        return ()
    return (
        f"the value 0 fills {histogram.counts[zero] / histogram.total:.0%} of the image and lies apart from the rest, "
        "as the gaps of a mosaic do; if it means no data, pass --nodata 0",
    )


def _collar_warnings(histogram: Histogram, rim: Histogram) -> tuple[str, ...]:
    """A collar is an extreme value that fills much of the image and of its edges."""
    if not rim.counts.size or not histogram.counts.size:
        return ()
    total = histogram.total
    return tuple(
        f"the value {value:g} fills {histogram.counts[end] / total:.0%} of the image and much of its "
        f"edge; if it means no data, pass --nodata {value!r}"
        for end, value, outermost in (
            (0, histogram.minimum, rim.minimum),
            (-1, histogram.maximum, rim.maximum),
        )
        if value == outermost and histogram.counts[end] >= 0.05 * total and rim.counts[end] >= 0.25 * rim.total
    )
