"""The method `watanabe`, which cuts at the level whose pixels have the most gradient between them."""

from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array, ImageInfo
from tiledthresh.kernels.histograms import neighbours
from tiledthresh.methods.base import Survey, bins_param
from tiledthresh.methods.global_method import Choice, choose_best
from tiledthresh.methods.levels import Levels
from tiledthresh.methods.neighbourhood.base import (
    NeighbourhoodMethod,
    Pixels,
    TableSurvey,
)


@dataclass(frozen=True)
class Watanabe(NeighbourhoodMethod):
    """The difference histogram: the level whose pixels have the largest summed gradient (Watanabe 1974).

    >>> import numpy as np, tiledthresh as tt
    >>> tt.estimate(np.array([[0, 0, 0, 40, 90, 90, 90]]), Watanabe()).thresholds
    (40,)
    """

    name = "watanabe"
    bins: int | None = bins_param(None)

    def _surveys(self, info: ImageInfo) -> tuple[Survey, ...]:
        return (TableSurvey(_sum_gradients),)

    def choose(self, levels: Levels, table: Array, image_levels: slice) -> Choice:
        groups = levels.grouped(self.bins)
        return choose_best(groups, np.add.reduceat(table[image_levels], groups.starts)[:-1].astype(np.longdouble))


def _sum_gradients(survey: TableSurvey, pixels: Pixels, size: int) -> Array:
    return neighbours.sum_gradients(*pixels, size)
