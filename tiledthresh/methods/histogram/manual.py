"""The methods `manual`, `band` and `percentile`, whose threshold the user gives, as a value or a share of the image."""

import math
from collections.abc import Sequence
from dataclasses import MISSING, dataclass, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any, cast

import numpy as np

from tiledthresh.block import ImageInfo
from tiledthresh.errors import UsageError
from tiledthresh.limits import MAX_CLASSES
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.base import Measurements, Survey, param
from tiledthresh.methods.estimate import Estimate, describe
from tiledthresh.methods.global_method import Choice, GlobalMethod, HistogramMethod
from tiledthresh.methods.levels import Levels
from tiledthresh.methods.rules import Interval, Rule


@dataclass(frozen=True)
class Manual(HistogramMethod):
    """The threshold that you give, or several for more classes.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.threshold(np.array([[1, 5, 9]]), Manual(value=5)).compute().tolist()
    [[0, 0, 1]]
    >>> tt.threshold(np.array([[1, 5, 9]]), Manual(value=[2, 5])).compute().tolist()
    [[0, 1, 2]]
    """

    name = "manual"
    value: float | Sequence[float] = param(cast(float, MISSING), "the threshold, or several as A,B,C")

    def __post_init__(self) -> None:
        """Leave `value` as one number, or as a sorted tuple of two or more."""
        items = _listed(self.value)
        if items is None:
            super().__post_init__()
            return
        if not 0 < len(items) < MAX_CLASSES:
            raise UsageError(f"manual: value must be 1 to {MAX_CLASSES - 1} thresholds, not {len(items)}")
        if any(item == "" if isinstance(item, str) else _listed(item) is not None for item in items):
            raise UsageError(f"manual: value must be a finite number, or several as A,B,C, not {self.value}")
        cuts = sorted(Manual(item).cuts[0] for item in items)
        for lower, upper in pairwise(cuts):
            if lower == upper:
                raise UsageError(f"manual: value has {lower} twice, and the thresholds must differ")
        object.__setattr__(self, "value", tuple(cuts) if len(cuts) > 1 else cuts[0])

    @property
    def cuts(self) -> tuple[float, ...]:
        """The thresholds, in ascending order."""
        return tuple(self.value) if isinstance(self.value, Sequence) else (self.value,)

    @property
    def class_count(self) -> int:
        return len(self.cuts) + 1

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        return ()

    def estimate(self, measurements: Measurements, dark: bool) -> Estimate:
        return describe(measurements.histogram, self.cuts)

    def thresholds(self, histogram: Histogram, dark: bool) -> tuple[float, ...]:
        return self.cuts


def _listed(value: object) -> list[Any] | None:
    """Return the items of a list, or of text such as "1,2" or "[1, 2]". Return None for a single value."""
    if isinstance(value, str):
        text = value.strip()
        if text[:1] + text[-1:] in ("[]", "()"):
            return [item.strip() for item in text[1:-1].removesuffix(",").split(",")]
        return [item.strip() for item in text.split(",")] if "," in text else None
    return list(value) if isinstance(value, Sequence) or (isinstance(value, np.ndarray) and value.ndim) else None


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
