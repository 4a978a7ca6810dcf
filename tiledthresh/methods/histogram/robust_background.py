"""The method `robust-background`, for images that are mostly background, which looks at the background alone."""

import math
import sys
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tiledthresh.errors import UsageError
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.base import param
from tiledthresh.methods.global_method import Choice, HistogramMethod
from tiledthresh.methods.levels import Levels, exact_value

LARGEST = Fraction(sys.float_info.max)  # the largest threshold that a float holds


@dataclass(frozen=True)
class _UnboundedChoice(Choice):
    """A choice whose threshold is not kept within the pixels' range."""

    def thresholds(self, histogram: Histogram) -> tuple[float, ...]:
        value = min(max(exact_value(histogram, self.cuts[0]), -LARGEST), LARGEST)
        return (math.floor(value) if histogram.integer and abs(value) > 2**40 else float(value),)


@dataclass(frozen=True)
class RobustBackground(HistogramMethod):
    """The trimmed mean plus some standard deviations, as in CellProfiler; minus them for dark objects.

    It needs no second class, and T may lie beyond every pixel.

    >>> import tiledthresh as tt
    >>> tt.estimate(tt.Histogram.from_counts([5, 45, 0, 45, 0, 0, 0, 5]), RobustBackground()).thresholds
    (4.0,)
    """

    name = "robust-background"
    deviations: float = param(2.0, "how many standard deviations from the trimmed mean the threshold lies", 0, 1000)
    trim_low: float = param(0.05, "the share of the darkest pixels to leave out", 0, 1)
    trim_high: float = param(0.05, "the share of the brightest pixels to leave out", 0, 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.trim_low + self.trim_high >= 1:
            raise UsageError(f"{self.name}: trim_low and trim_high leave no pixel; their sum must be under 1")

    def choose(self, levels: Levels, dark: bool) -> Choice:
        kept = self._trimmed(levels)
        if kept.occupied.size == 1:  # a flat ground stays background, wherever in its bin it lies
            level = int(kept.occupied[0])
            return Choice((level - 1 if dark else level,))
        total, moment, squares = kept.total, int(kept.moment[-1]), int(kept.squares[-1])
        spread = self.deviations * math.sqrt(total * squares - moment**2)
        return _UnboundedChoice(((moment - spread if dark else moment + spread) / total,))

    def _trimmed(self, levels: Levels) -> Levels:
        """Return the levels without the darkest and brightest pixels. At least one pixel stays."""
        start = min(round(levels.total * self.trim_low), levels.total - 1)
        stop = max(levels.total - round(levels.total * self.trim_high), start + 1)
        return Levels(np.diff(np.clip(levels.below, start, stop)))
