"""The method `kohler`, which chooses the threshold whose boundaries have the most contrast."""

from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array, ImageInfo
from tiledthresh.kernels.histograms import neighbours
from tiledthresh.methods.base import Survey
from tiledthresh.methods.global_method import Choice
from tiledthresh.methods.levels import Levels, lowest_best
from tiledthresh.methods.neighbourhood.base import (
    NeighbourhoodMethod,
    Pixels,
    TableSurvey,
)


@dataclass(frozen=True)
class Kohler(NeighbourhoodMethod):
    """Maximise the mean contrast along the boundaries that the threshold draws (Kohler 1981).

    A pair of neighbours with lo <= t < hi has the contrast min(t - lo, hi - t). A t that cuts under 1% as many
    pairs as the busiest t is skipped.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.estimate(np.array([[0, 2, 0, 10, 90, 88, 90]]), Kohler()).thresholds
    (50,)
    """

    name = "kohler"

    def _surveys(self, info: ImageInfo) -> tuple[Survey, ...]:
        return (TableSurvey(_count_pairs),)

    def choose(self, levels: Levels, table: Array, image_levels: slice) -> Choice:
        # A pair's contrast is a tent over t. Its second difference is +1 at lo and at hi, and -2 at their
        # midpoint, shared between two levels if that is a half.
        lows, highs, sums = table[0], table[1], table[2:].ravel()
        bends = lows + highs - 2 * sums[::2] - sums[1::2] - np.r_[0, sums[1:-1:2]]
        contrast, pairs = np.r_[0, np.cumsum(np.cumsum(bends))][image_levels], np.cumsum(lows - highs)[image_levels]
        if not pairs.any():
            raise self.failure("no two neighbouring pixels differ")
        cuts = np.flatnonzero(100 * pairs >= pairs.max())
        means = contrast[cuts] / pairs[cuts]
        return Choice((int(cuts[lowest_best(means)]),), (cuts, means))


def _count_pairs(survey: TableSurvey, pixels: Pixels, size: int) -> Array:
    return neighbours.count_pairs(*pixels, size)
