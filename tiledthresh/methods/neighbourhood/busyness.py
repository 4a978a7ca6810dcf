"""The method `busyness`, which chooses the threshold that gives the least ragged mask."""

import math
from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array, ImageInfo
from tiledthresh.kernels.histograms import neighbours
from tiledthresh.methods.base import Survey
from tiledthresh.methods.class_variance import otsu_cut
from tiledthresh.methods.global_method import Choice
from tiledthresh.methods.levels import Levels
from tiledthresh.methods.neighbourhood.base import (
    NeighbourhoodMethod,
    Pixels,
    TableSurvey,
)


@dataclass(frozen=True)
class Busyness(NeighbourhoodMethod):
    """Minimise the share of pixels that have a neighbour in the other class (Weszka and Rosenfeld 1978).

    The search lies between Otsu's two class means, since the share falls to nothing at either end.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.estimate(np.array([[0, 9, 0, 9, 80, 90, 80, 90]]), Busyness()).thresholds
    (9,)
    """

    name = "busyness"

    def _surveys(self, info: ImageInfo) -> tuple[Survey, ...]:
        return (TableSurvey(_count_busy),)

    def choose(self, levels: Levels, table: Array, image_levels: slice) -> Choice:
        cut, _ = otsu_cut(levels)
        size, edge = levels.counts.size, cut + 1
        cuts = np.arange(math.ceil(levels.mean(0, edge)), min(math.floor(levels.mean(edge, size)) + 1, size - 1))
        busy = np.cumsum(table[image_levels])[cuts]
        return Choice((int(cuts[busy.argmin()]),), (cuts, busy / levels.total))


def _count_busy(survey: TableSurvey, pixels: Pixels, size: int) -> Array:
    return neighbours.count_busy(*pixels, size)
