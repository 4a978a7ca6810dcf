"""The method `moments`, which chooses the mask that keeps the image's mean, variance and skewness."""

import math
from dataclasses import dataclass

import numpy as np

from tiledthresh.methods.global_method import Choice, HistogramMethod
from tiledthresh.methods.levels import Levels

ROUNDING = 1e-12  # a share that passes the target by less than this has only reached it


@dataclass(frozen=True)
class Moments(HistogramMethod):
    """Preserve the first three moments in an image of two values (Tsai 1985).

    With g the skewness, the lower value has the share (1 + g / sqrt(g^2 + 4)) / 2. T is the first level to pass it.

    >>> import tiledthresh as tt
    >>> tt.estimate(tt.Histogram.from_counts([4, 5, 4, 1, 1, 9, 8, 9]), Moments()).thresholds
    (5,)
    """

    name = "moments"

    def choose(self, levels: Levels, dark: bool) -> Choice:
        size = levels.counts.size
        shares, offsets = levels.counts / levels.total, np.arange(size) - levels.mean(0, size)
        skewness = (shares @ offsets**3) / (shares @ offsets**2) ** 1.5
        lower = (1 + skewness / math.hypot(skewness, 2)) / 2
        level = np.searchsorted(levels.below[1:] / levels.total, lower + ROUNDING)
        return Choice((int(min(level, levels.occupied[-2])),))
