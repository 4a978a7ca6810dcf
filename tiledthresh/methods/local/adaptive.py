"""A threshold for each pixel, from the middle of its window: a mean, the median or the mid-range."""

import math
from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array, ImageInfo, Section, is_narrow
from tiledthresh.kernels.windows import integral as windows
from tiledthresh.kernels.windows import weighted as adaptive
from tiledthresh.limits import MAX_WINDOW
from tiledthresh.measure.windows import extreme, window_counts, window_sums
from tiledthresh.methods.base import param
from tiledthresh.methods.local.window import ROUNDING, WindowMethod
from tiledthresh.methods.rules import Rule


@dataclass(frozen=True)
class OffsetMethod(WindowMethod):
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
        return AboveGaussian(self.halo(info), (self.window - 1) / 6, float(self.offset), info.dark)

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
class Bernsen(WindowMethod):
    """Midway between the window's lowest and highest pixel (Bernsen 1986).

    Where they differ by no more than `contrast`, the window holds one class, and T is `fallback`.

    >>> import numpy as np, tiledthresh as tt
    >>> page = np.array([[200, 198, 120, 201, 199]], np.uint8)
    >>> tt.threshold(page, Bernsen(window=3), foreground="dark").compute().tolist()
    [[0, 0, 1, 0, 0]]
    """

    name = "bernsen"
    window: int = param(75, "the window's side", 1, MAX_WINDOW, odd=True)
    contrast: float | None = param(None, "the widest range of a flat window; 25/255 of the type's top, 1 for floats", 0)
    fallback: float | None = param(None, "the threshold in flat windows; 100/255 of the type's top, 1 for floats")

    def halo(self, info: ImageInfo) -> int:
        return self.window // 2

    def _rule(self, info: ImageInfo) -> Rule:
        top = info.limits[1]
        contrast = top * 25 / 255 if self.contrast is None else self.contrast
        fallback = top * 100 / 255 if self.fallback is None else self.fallback
        return AboveMidRange(self.halo(info), contrast, fallback, info.dark)

    def work(self, info: ImageInfo) -> float:
        return 6 + 7 * (8 if info.dtype.kind == "f" else info.dtype.itemsize)


@dataclass(frozen=True)
class AboveMean(Rule):
    """Whether value n - sum > -offset n."""

    radius: int
    offset: float
    dark: bool

    def __call__(self, section: Section) -> Array:
        if is_narrow(section.values.dtype):
            return windows.by_offset(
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
    radius: int
    sigma: float
    offset: float
    dark: bool

    def __call__(self, section: Section) -> Array:
        values = section.values.astype(np.float64)
        if section.valid is not None:
            values[~section.valid] = 0
        with np.errstate(all="ignore"):
            mean = adaptive.weighted_sums(values, self._weights(), section.bounds)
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
        if section.valid is not None:
            return adaptive.weighted_sums(section.valid.astype(np.float64), self._weights(), section.bounds)
        # All rows that are clear of the top and the bottom have the same weights, so one stands for them.
        (y0, y1, x0, x1), (height, width) = section.bounds, section.values.shape
        short, rows = min(height, 2 * self.radius + 1), np.arange(y0, y1)
        rows -= np.clip(rows - self.radius, 0, height - short)
        first, last = int(rows[0]), int(rows[-1])
        return adaptive.weighted_sums(np.ones((short, width)), self._weights(), (first, last + 1, x0, x1))[rows - first]


@dataclass(frozen=True)
class AboveMedian(Rule):
    """Whether at least half of the window lies under value + offset, which takes no sorting."""

    radius: int
    offset: float
    dark: bool

    def __call__(self, section: Section) -> Array:
        values, limits = self._as_floats(section.values)
        if section.valid is not None:
            values[~section.valid] = np.inf
        under = adaptive.count_under(values, limits, self.radius, section.bounds)
        return ((2 * under >= window_counts(section, self.radius)) != self.dark).view(np.uint8)

    def _as_floats(self, values: Array) -> tuple[Array, Array]:
        """Floats that compare as the values do with the values plus the offset."""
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


@dataclass(frozen=True)
class AboveMidRange(Rule):
    radius: int
    contrast: float
    fallback: float
    dark: bool

    def __call__(self, section: Section) -> Array:
        core = section.core.within(section.region)
        low, high = (extreme(section.values, section.valid, self.radius, highest)[core] for highest in (False, True))
        values = section.values[core]
        with np.errstate(all="ignore"):
            nearer_high = _distance(low, values) > _distance(values, high)
            varied = _exceeds(_distance(low, high), self.contrast)
        above = (varied & nearer_high) | (~varied & _exceeds(values, self.fallback))
        mask: Array = (above != self.dark).view(np.uint8)
        return mask


def _distance(low: Array, high: Array) -> Array:
    """`high - low`, in a type that holds it."""
    distance: Array
    if low.dtype.kind == "f":
        distance = np.subtract(high, low, dtype=np.float64)
    else:
        distance = (high - low).view(f"u{low.itemsize}")
    return distance


def _exceeds(values: Array, limit: float) -> Array:
    return values > (np.float64(limit) if values.dtype.kind == "f" else math.floor(limit))
