"""The methods `valley` and `intermodes`, which smooth the histogram until two peaks remain and cut between them."""

from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array
from tiledthresh.methods.base import MAX_SLOW_BINS, bins_param
from tiledthresh.methods.global_method import Choice, HistogramMethod
from tiledthresh.methods.levels import Levels

MAX_SMOOTHINGS = 10_000  # after this many, the method gives up


@dataclass(frozen=True)
class Valley(HistogramMethod):
    """The mode method: the minimum between two peaks (Prewitt and Mendelsohn 1966).

    The histogram is smoothed by a mean of three until no more than two peaks remain.

    >>> import tiledthresh as tt
    >>> tt.estimate(tt.Histogram.from_counts([1, 6, 9, 6, 2, 1, 2, 7, 9, 7, 1]), Valley()).thresholds
    (5,)
    """

    name = "valley"
    bins: int = bins_param(256)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        groups = levels.grouped(self.bins)
        smooth = groups.counts.astype(float)
        for _ in range(MAX_SMOOTHINGS):
            padded = np.concatenate([smooth[:1], smooth, smooth[-1:]])
            smooth = (padded[:-2] + padded[2:] + smooth) / 3
            slopes = np.diff(smooth)
            moving = np.flatnonzero(slopes)
            rising = np.concatenate([[True], slopes[moving] > 0])
            peaks = moving[rising[:-1] & ~rising[1:]].tolist()
            if len(peaks) < 3:
                break
        else:
            raise self.failure(f"{len(peaks)} peaks remain after {MAX_SMOOTHINGS} smoothings (lower -p bins)")
        if len(peaks) == 1 and rising[-1]:  # the top end is a peak too, where saturation makes the second class
            peaks.append(smooth.size - 1)
        if len(peaks) < 2:
            raise self.failure("the histogram has a single mode")
        lowest = peaks[0] + int(np.argmin(smooth[peaks[0] : peaks[1] + 1]))
        return Choice((int(groups.tops[lowest]),), (groups.tops, smooth), converged=True)


@dataclass(frozen=True)
class Intermodes(HistogramMethod):
    """Midway between two peaks (Prewitt and Mendelsohn 1966).

    The histogram is smoothed by a mean of three, with zeros beyond its ends, until no more than two peaks remain.

    >>> import tiledthresh as tt
    >>> tt.estimate(tt.Histogram.from_counts([1, 9, 2, 1, 1, 1, 2, 9, 1]), Intermodes()).thresholds
    (4,)
    """

    name = "intermodes"
    bins: int = bins_param(256, MAX_SLOW_BINS)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        groups = levels.grouped(self.bins)
        smooth = np.pad(groups.counts.astype(float), 1)
        for _ in range(MAX_SMOOTHINGS):
            peaks = _peaks(smooth)
            if peaks.size < 2:
                raise self.failure("the histogram has a single mode")
            if peaks.size == 2:
                return Choice((int(groups.tops[peaks.sum() // 2]),), (groups.tops, smooth[1:-1]), converged=True)
            smooth[1:-1] = (smooth[:-2] + smooth[2:] + smooth[1:-1]) / 3
        raise self.failure(f"over two peaks remain after {MAX_SMOOTHINGS} smoothings (lower -p bins)")


def _peaks(padded: Array) -> Array:
    """Return the bins of the peaks of a histogram padded with zeros, not counting those. A flat top is at its first
    bin.
    """
    slopes = np.diff(padded)
    moving = np.flatnonzero(slopes)
    rising = slopes[moving] > 0
    return np.asarray(moving[:-1][rising[:-1] & ~rising[1:]])
