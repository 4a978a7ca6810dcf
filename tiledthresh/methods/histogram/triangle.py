"""The method `triangle`, which finds the foot of the histogram's one large peak."""

from dataclasses import dataclass

import numpy as np

from tiledthresh.methods.base import bins_param
from tiledthresh.methods.global_method import Choice, HistogramMethod
from tiledthresh.methods.levels import Levels


@dataclass(frozen=True)
class Triangle(HistogramMethod):
    """The foot of one dominant peak (Zack, Rogers and Latt 1977).

    T is the level that lies farthest under the line from the peak to the end of the longer tail.

    >>> import tiledthresh as tt
    >>> tt.estimate(tt.Histogram.from_counts([20, 90, 30, 6, 4, 3, 3, 2, 1]), Triangle()).thresholds
    (3,)
    """

    name = "triangle"
    bins: int | None = bins_param(None)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        groups = levels.grouped(self.bins)
        counts, peak, last = groups.counts, int(groups.counts.argmax()), groups.counts.size - 1
        if peak < last - peak:
            end, tail = last, np.arange(peak + 1, last + 1)
        else:
            end, tail = 0, np.arange(peak)
        # How far each level lies under the line, times a factor that is the same for all.
        depths = counts[peak] * np.abs(tail - end).astype(float) - abs(peak - end) * counts[tail].astype(float)
        deepest = min(tail[depths.argmax()], last - 1)
        return Choice((int(groups.tops[deepest]),), (groups.tops[tail], depths))
