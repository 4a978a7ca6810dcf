"""The methods `manual`, `band` and `percentile`, whose threshold the user gives, as a value or a share of the image."""

import math
from dataclasses import MISSING, dataclass, replace
from fractions import Fraction
from typing import cast

import numpy as np

from tiledthresh.block import ImageInfo
from tiledthresh.errors import UsageError
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.base import Measurements, Survey, param
from tiledthresh.methods.estimate import Estimate, describe
from tiledthresh.methods.global_method import Choice, GlobalMethod, HistogramMethod
from tiledthresh.methods.levels import Levels
from tiledthresh.methods.rules import Interval, Rule


@dataclass(frozen=True)
class Manual(HistogramMethod):
    """The threshold that you give.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.threshold(np.array([[1, 5, 9]]), Manual(value=5)).compute().tolist()
    [[0, 0, 1]]
    """

    name = "manual"
    value: float = param(cast(float, MISSING), "the threshold")

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        return ()

    def estimate(self, measurements: Measurements, dark: bool) -> Estimate:
        return describe(measurements.histogram, (self.value,))

    def thresholds(self, histogram: Histogram, dark: bool) -> tuple[float, ...]:
        return (self.value,)


@dataclass(frozen=True)
class Band(GlobalMethod):
    """Foreground is every value from `low` to `high`, both included.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.threshold(np.array([[1, 5, 7, 9]]), Band(low=5, high=7)).compute().tolist()
    [[0, 1, 1, 0]]
    """

    name = "band"
    family = "histogram"
    pools_any_types = True
    low: float | None = param(None, "the lowest foreground value; no limit if left out")
    high: float | None = param(None, "the highest foreground value; no limit if left out")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low is None and self.high is None:
            raise UsageError("band needs low, high or both, as in -p low=NUMBER")
        if self.low is not None and self.high is not None and self.low > self.high:
            raise UsageError(f"band: low ({self.low}) must not be above high ({self.high})")

    @property
    def has_one_threshold(self) -> bool:
        return False

    def estimate(self, measurements: Measurements, dark: bool) -> Estimate:
        under_low = None if self.low is None else math.nextafter(self.low, -math.inf)  # `low` itself is foreground
        evidence = describe(measurements.histogram, tuple(cut for cut in (under_low, self.high) if cut is not None))
        return replace(evidence, thresholds=tuple(end for end in (self.low, self.high) if end is not None))

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        low, high = -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high
        return self.estimate(measurements, info.dark), Interval(low, high, info.dark)


@dataclass(frozen=True)
class Percentile(HistogramMethod):
    """The p-tile method, for objects that cover a known share of the image (Doyle 1962).

    T is the lowest level whose cumulative share reaches 1 - fraction, or fraction for dark objects.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.estimate(np.arange(100).reshape(10, 10), Percentile(fraction=0.3)).thresholds
    (69,)
    """

    name = "percentile"
    fraction: float = param(0.5, "the share of the valid pixels that the objects cover", 0, 1)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        share = Fraction(str(self.fraction))
        needed = math.ceil((share if dark else 1 - share) * levels.total)
        return Choice((int(np.searchsorted(levels.below[1:], needed)),))
