"""The method `li`, which minimises the cross entropy between the image and its two class means."""

import math
from dataclasses import dataclass

from tiledthresh.methods.global_method import Choice, HistogramMethod
from tiledthresh.methods.histogram.isodata import Positions, class_means, cut_at_mean, iterate
from tiledthresh.methods.levels import Levels


@dataclass(frozen=True)
class Li(HistogramMethod):
    """Minimum cross entropy, by iteration (Li and Tam 1998).

    With values counted from the lowest, start at the mean and set T = (m0 - m1) / (log m0 - log m1) until it
    moves no more than half a level.

    >>> import numpy as np, tiledthresh as tt
    >>> round(tt.estimate(np.array([[0, 2, 4, 20]]), Li()).thresholds[0], 2)
    7.82
    """

    name = "li"

    def choose(self, levels: Levels, dark: bool) -> Choice:
        def step(cuts: Positions) -> Positions:
            low, high = class_means(levels, cuts)
            return cuts if low == 0 else ((low - high) / (math.log(low) - math.log(high)),)

        return iterate(step, cut_at_mean(levels), tolerance=0.5)
