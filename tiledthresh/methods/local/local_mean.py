"""The methods `local-mean`, `local-gaussian` and `local-median`: an average of each pixel's window, less an offset.

OpenCV calls this adaptive thresholding.
"""

import math
from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array, ImageInfo, Section, is_narrow
from tiledthresh.kernels.windows import integral, weighted
from tiledthresh.limits import MAX_WINDOW
from tiledthresh.measure.windows import window_counts, window_sums
from tiledthresh.methods.base import param
from tiledthresh.methods.local.base import ROUNDING, WindowMethod
from tiledthresh.methods.rules import Rule


@dataclass(frozen=True)
class OffsetMethod(WindowMethod):
    """The parameters that the three methods share."""

    window: int = param(15, "the window's side", 1, MAX_WINDOW, odd=True)
    offset: float = param(0, "subtracted from the threshold; negative for bright objects on a dark ground")

    def halo(self, info: ImageInfo) -> int:
        return self.window // 2


@dataclass(frozen=True)
class LocalMean(OffsetMethod):
    """The window's mean, less an offset.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.threshold(np.array([[9, 10, 9, 30, 9]], np.uint8), LocalMean(window=3, offset=-2)).compute().tolist()
    [[0, 0, 0, 1, 0]]
    """

    name = "local-mean"

    def _rule(self, info: ImageInfo) -> Rule:
        return AboveMean(self.halo(info), float(self.offset), info.dark)


@dataclass(frozen=True)
class LocalGaussian(OffsetMethod):
    """A mean with Gaussian weights, less an offset.

    Sigma is (window - 1) / 6, and the weights reach four sigmas.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.threshold(np.array([[9, 10, 9, 30, 9]], np.uint8), LocalGaussian(window=7, offset=-2)).compute().tolist()
    [[0, 0, 0, 1, 0]]
    """

    name = "local-gaussian"
    window: int = param(15, "six sigmas, plus one", 1, MAX_WINDOW * 3 // 4, odd=True)

    def halo(self, info: ImageInfo) -> int:
        return round(4 * (self.window - 1) / 6)

    def _rule(self, info: ImageInfo) -> Rule:
        return AboveGaussian(self.halo(info), sigma=(self.window - 1) / 6, offset=float(self.offset), dark=info.dark)

    def work(self, info: ImageInfo) -> float:
        return 56


@dataclass(frozen=True)
class LocalMedian(OffsetMethod):
    """The window's median, less an offset.

    Of an even number of pixels, the median is the lower of the middle two.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.threshold(np.array([[9, 10, 9, 30, 9]], np.uint8), LocalMedian(window=3, offset=-2)).compute().tolist()
    [[0, 0, 0, 1, 0]]
    """

    name = "local-median"

    def _rule(self, info: ImageInfo) -> Rule:
        return AboveMedian(self.halo(info), self.offset, info.dark)

    def work(self, info: ImageInfo) -> float:
        if info.dtype.kind == "f":
            return 56
        return 36 if is_narrow(info.dtype) else 160


@dataclass(frozen=True)
class AboveMean(Rule):
    """Marks the pixels above their window's mean less `offset`. For n pixels, the test is value n - sum > -offset n."""

    radius: int
    offset: float
    dark: bool

    def __call__(self, section: Section) -> Array:
        if is_narrow(section.values.dtype):
            return integral.by_offset(
                section.values, section.validity, self.radius, section.bounds, self.offset, self.dark
            )
        values, counts = section.values[section.core.within(section.region)], window_counts(section, self.radius)
        with np.errstate(all="ignore"):
            sums = window_sums(section, section.values, self.radius)
            excess = np.multiply(values, counts, dtype=np.float64) - sums
            if values.dtype.kind == "f":
                excess -= np.abs(sums) * ROUNDING
            else:  # arithmetic that wraps is exact wherever the true result is small
                wrapped = window_sums(section, section.values.astype(np.int64), self.radius, np.int64)
                np.copyto(excess, values.astype(np.int64) * counts - wrapped, where=np.abs(excess) < 2.0**62)
            return ((excess > -self.offset * counts) != self.dark).view(np.uint8)


@dataclass(frozen=True)
class AboveGaussian(Rule):
    """Marks the pixels above their window's Gaussian-weighted mean less `offset`."""

    radius: int
    sigma: float
    offset: float
    dark: bool

    def __call__(self, section: Section) -> Array:
        values = section.values.astype(np.float64)
        if section.valid is not None:
            values[~section.valid] = 0
        with np.errstate(all="ignore"):
            mean = weighted.weighted_sums(values, self._weights(), section.bounds)
            mean /= self._valid_weight(section)
            excess = values[section.core.within(section.region)] - mean
            excess += self.offset
            mean *= ROUNDING
            return ((excess > np.abs(mean, out=mean)) != self.dark).view(np.uint8)

    def _weights(self) -> Array:
        if self.radius == 0:
            return np.ones(1)
        weights: Array = np.exp(-0.5 * (np.arange(-self.radius, self.radius + 1) / self.sigma) ** 2)
        weights /= weights.sum()
        return weights

    def _valid_weight(self, section: Section) -> Array:
        """Return, for each core pixel, the sum of the weights of its window's valid pixels."""
        if section.valid is not None:
            return weighted.weighted_sums(section.valid.astype(np.float64), self._weights(), section.bounds)
        # All rows that are clear of the top and the bottom have the same weights, so one stands for them.
        (y0, y1, x0, x1), (height, width) = section.bounds, section.values.shape
        short, rows = min(height, 2 * self.radius + 1), np.arange(y0, y1)
        rows -= np.clip(rows - self.radius, 0, height - short)
        first, last = int(rows[0]), int(rows[-1])
        return weighted.weighted_sums(np.ones((short, width)), self._weights(), (first, last + 1, x0, x1))[rows - first]


@dataclass(frozen=True)
class AboveMedian(Rule):
    """Marks the pixels above their window's median less `offset`.

    It tests whether at least half of the window lies under value + offset, which takes no sorting.
    """

    radius: int
    offset: float
    dark: bool

    def __call__(self, section: Section) -> Array:
        values, limits = self._as_floats(section.values)
        if section.valid is not None:
            values[~section.valid] = np.inf
        under = weighted.count_under(values, limits, self.radius, section.bounds)
        return ((2 * under >= window_counts(section, self.radius)) != self.dark).view(np.uint8)

    def _as_floats(self, values: Array) -> tuple[Array, Array]:
        """Return two arrays of floats that compare as the values do with the values plus the offset."""
        if values.dtype.kind == "f":
            floats = values.astype(np.float64)
            with np.errstate(all="ignore"):
                limits = floats + self.offset
                return floats, np.nextafter(limits, np.inf, out=limits, where=limits - floats < self.offset)
        step = math.ceil(self.offset)
        if is_narrow(values.dtype):
            floats = values.astype(np.float32)
            return floats, floats + min(max(step, -(2**16)), 2**16)
        levels, ranks = np.unique(values, return_inverse=True)
        limits = np.searchsorted(levels.astype(object), levels.astype(object) + step)
        return ranks.astype(np.float64), limits.astype(np.float64)[ranks]
