"""What the first pass over an image always measures: its histogram, and that of its outermost pixels."""

import numpy as np

from tiledthresh.block import Region, Section
from tiledthresh.measure.histogram import Histogram

Profile = tuple[Histogram, Histogram]


def profile(block: Section, whole: Region) -> Profile:
    core, at = block.core, block.core.within(block.region)
    sides = (
        (core.y0 == 0, np.s_[0]),
        (core.y1 == whole.y1, np.s_[-1]),
        (core.x0 == 0, np.s_[:, 0]),
        (core.x1 == whole.x1, np.s_[:, -1]),
    )
    rim = Histogram()
    if outer := [index for touches, index in sides if touches]:
        valid = None if block.valid is None else np.concatenate([block.valid[at][index] for index in outer])
        rim = Histogram.of(np.concatenate([block.values[at][index] for index in outer]), valid)
    return Histogram.of(block.values, block.valid, block.bounds), rim


def fill_warnings(found: Profile) -> tuple[str, ...]:
    """Warn when an extreme value fills much of the image and its edges, as a collar of no-data does."""
    histogram, rim = found
    if np.count_nonzero(histogram.counts) < 16 or not rim.total:
        return ()
    return tuple(
        f"the value {value:g} fills {histogram.counts[end] / histogram.total:.0%} of the image and much of its "
        f"edge; if it means no data, pass --nodata {value!r}"
        for end, value, outermost in (
            (0, histogram.minimum, rim.minimum),
            (-1, histogram.maximum, rim.maximum),
        )
        if value == outermost
        and histogram.counts[end] >= 0.05 * histogram.total
        and rim.counts[end] >= 0.25 * rim.total
    )
