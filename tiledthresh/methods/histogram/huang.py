"""The method `huang`, which treats the classes as fuzzy sets and makes them as crisp as it can."""

from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array
from tiledthresh.methods.base import MAX_SLOW_BINS, bins_param
from tiledthresh.methods.global_method import Choice, HistogramMethod, choose_best
from tiledthresh.methods.histogram.entropy import both_sides
from tiledthresh.methods.levels import Levels


@dataclass(frozen=True)
class Huang(HistogramMethod):
    """Minimise the fuzziness of the two classes (Huang and Wang 1995).

    A pixel belongs to its class by u = 1 / (1 + its distance from the class's mean over the image's range).
    Its fuzziness is -u log u - (1 - u) log(1 - u).

    >>> import tiledthresh as tt
    >>> tt.estimate(tt.Histogram.from_counts([4, 5, 4, 0, 0, 9, 8, 9]), Huang()).thresholds
    (2,)
    """

    name = "huang"
    bins: int = bins_param(256, MAX_SLOW_BINS)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        groups = levels.grouped(self.bins)
        shares, at = groups.counts / levels.total, np.arange(groups.counts.size)
        below, above = np.divide(both_sides(shares * at), both_sides(shares))
        distances = (np.abs(at - np.where(at <= cut, below[cut], above[cut])) / at[-1] for cut in at[:-1])
        return choose_best(groups, -np.array([shares @ _fuzziness(each) for each in distances]))


def _fuzziness(distances: Array) -> Array:
    """Return the entropy of a membership of 1 / (1 + distance)."""
    logs = np.log(distances, out=np.zeros_like(distances), where=distances > 0)
    return np.asarray(np.log1p(distances) - distances * logs / (1 + distances))
