"""The range in which a threshold is plausible, and what stands in where none is found."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from tiledthresh.block import Array
from tiledthresh.errors import UsageError
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.global_method import HistogramMethod


@dataclass(frozen=True)
class Bounds:
    """From `low` to `high`, both included. None leaves an end open."""

    low: float | None = None
    high: float | None = None

    @property
    def _ends(self) -> tuple[float, float]:
        return -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high

    def check(self, owner: str) -> None:
        low, high = self._ends
        if low > high:
            raise UsageError(f"{owner}: low ({low:g}) is above high ({high:g})")

    def holds(self, thresholds: Array) -> Array:
        low, high = self._ends
        return (low <= thresholds) & (thresholds <= high)

    def nearest(self, threshold: float) -> float:
        low, high = self._ends
        return min(max(threshold, low), high)

    def notes(self, threshold: float) -> tuple[str, ...]:
        """A warning if `nearest` moves the threshold."""
        used = self.nearest(threshold)
        if used == threshold:
            return ()
        end = "lower" if used > threshold else "upper"
        return (f"the threshold {threshold:g} is outside the plausible range, so its {end} bound {used:g} is used",)

    @property
    def clause(self) -> str:
        """Words to follow what was looked for; none for an open range."""
        if self.low is None:
            return "" if self.high is None else f" with a threshold of at most {self.high:g}"
        if self.high is None:
            return f" with a threshold of at least {self.low:g}"
        return f" with a threshold from {self.low:g} to {self.high:g}"


class Fallback(NamedTuple):
    """The threshold for an image in which no cell counts."""

    value: float
    origin: str

    @classmethod
    def of(
        cls, given: float | None, bounds: Bounds, method: HistogramMethod, histogram: Histogram, dark: bool
    ) -> "Fallback":
        """The `given` one as it is, or else the whole image's, kept within the bounds."""
        if given is not None:
            return cls(given, "the fallback")
        (overall,) = method.thresholds(histogram, dark)
        used = bounds.nearest(overall)
        return cls(used, "the global threshold" if used == overall else "the bound")

    def __str__(self) -> str:
        return f"{self.origin} {self.value:g}"
