"""The range in which a threshold is plausible, and the threshold that is used when a method finds none in it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from tiledthresh.block import Array
from tiledthresh.errors import UsageError
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.global_method import HistogramMethod


@dataclass(frozen=True)
class ThresholdRange:
    """The plausible range of a threshold: from `low` to `high`, both included. None leaves an end open."""

    low: float | None = None
    high: float | None = None

    @property
    def _ends(self) -> tuple[float, float]:
        return -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high

    def check(self, owner: str) -> None:
        """Raise a UsageError that names `owner` if the range is empty."""
        low, high = self._ends
        if low > high:
            raise UsageError(f"{owner}: low ({low:g}) is above high ({high:g})")

    def holds(self, thresholds: Array) -> Array:
        """Return whether each threshold is in the range."""
        low, high = self._ends
        return (low <= thresholds) & (thresholds <= high)

    def nearest(self, threshold: float) -> float:
        """Return the threshold, moved into the range if it is outside."""
        low, high = self._ends
        return min(max(threshold, low), high)

    def notes(self, threshold: float) -> tuple[str, ...]:
        """Return a warning if `nearest` moves the threshold."""
        used = self.nearest(threshold)
        if used == threshold:
            return ()
        end = "lower" if used > threshold else "upper"
        return (f"the threshold {threshold:g} is outside the plausible range, so its {end} bound {used:g} is used",)

    @property
    def clause(self) -> str:
        """The range as words for a warning, such as " with a threshold of at most 5"; empty if both ends are open."""
        if self.low is None:
            return "" if self.high is None else f" with a threshold of at most {self.high:g}"
        if self.high is None:
            return f" with a threshold of at least {self.low:g}"
        return f" with a threshold from {self.low:g} to {self.high:g}"


class Fallback(NamedTuple):
    """The threshold for an image in which no cell is bimodal, with words that say where it came from."""

    value: float
    origin: str

    @classmethod
    def of(
        cls, given: float | None, bounds: ThresholdRange, method: HistogramMethod, histogram: Histogram, dark: bool
    ) -> "Fallback":
        """Return the `given` threshold as it is, or else `method`'s for the whole image, kept within the bounds."""
        if given is not None:
            return cls(given, "the fallback")
        (overall,) = method.thresholds(histogram, dark)
        used = bounds.nearest(overall)
        return cls(used, "the global threshold" if used == overall else "the bound")

    def __str__(self) -> str:
        return f"{self.origin} {self.value:g}"
