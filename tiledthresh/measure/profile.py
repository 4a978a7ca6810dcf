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
