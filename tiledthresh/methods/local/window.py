"""A threshold for each pixel, from the mean and deviation of its window."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tiledthresh.block import Array, ImageInfo, Section, is_narrow
from tiledthresh.kernels.windows import integral as windows
from tiledthresh.limits import MAX_WINDOW
from tiledthresh.measure.windows import window_counts, window_moments, window_sums
from tiledthresh.methods.base import Measurements, Method, param
from tiledthresh.methods.estimate import Estimate, describe
from tiledthresh.methods.rules import Rule

# A float sum carries rounding error. A pixel this close to its threshold, relatively, is on it; otherwise
# a flat area would turn into noise wherever the threshold is the mean itself.
ROUNDING = 2.0**-43


@dataclass(frozen=True)
class WindowMethod(Method):
    family = "local"

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        return describe(measurements.histogram, ()), self._rule(info)

    def _rule(self, info: ImageInfo) -> Rule:
        raise NotImplementedError

    def work(self, info: ImageInfo) -> float:
        return 4 if is_narrow(info.dtype) else 56


@dataclass(frozen=True)
class Bradley(WindowMethod):
    """A percentage under the window's mean, from an integral image (Bradley and Roth 2007).

    T = m - abs(m) percent / 100. Integer pixels are compared in integers.

    >>> import numpy as np, tiledthresh as tt
    >>> page = np.array([[100, 100, 60, 100, 200, 200, 120, 200]], np.uint8)
    >>> tt.threshold(page, Bradley(window=3, percent=25), foreground="dark").compute().tolist()
    [[0, 0, 1, 0, 0, 0, 1, 0]]
    """

    name = "bradley"
    window: int | None = param(None, "the window's side; an eighth of the width, 3 to 255", 1, MAX_WINDOW, odd=True)
    percent: float = param(15, "how far under the mean; negative for bright objects on a dark ground", -500, 100)

    def halo(self, info: ImageInfo) -> int:
        usual = min(max(info.shape[1] // 8, 3), 255)
        return (usual if self.window is None else self.window) // 2

    def _rule(self, info: ImageInfo) -> Rule:
        return BelowMean(self.halo(info), Fraction(self.percent).limit_denominator(10**4) / 100, info.dark)


@dataclass(frozen=True)
class Sauvola(WindowMethod):
    """Under the window's mean, and the more so the flatter the window is (Sauvola and Pietikainen 2000).

    T = m (1 + k (s / r - 1)), for the window's mean m and standard deviation s.

    >>> import numpy as np, tiledthresh as tt
    >>> page = np.array([[200, 198, 60, 201, 199]], np.uint8)
    >>> tt.threshold(page, Sauvola(window=3), foreground="dark").compute().tolist()
    [[0, 0, 1, 0, 0]]
    """

    name = "sauvola"
    window: int = param(15, "the window's side", 1, MAX_WINDOW, odd=True)
    k: float = param(0.2, "how far under the mean a flat window's threshold lies")
    r: float | None = param(None, "the deviation's range; half the type's range, or 1 for floats", 0, open=True)

    def halo(self, info: ImageInfo) -> int:
        return self.window // 2

    def _rule(self, info: ImageInfo) -> Rule:
        r = (info.limits[1] - info.limits[0]) / 2 if self.r is None else self.r
        return ByDeviation(self.window // 2, (1.0 - self.k, 0.0, self.k / r), info.dark)


@dataclass(frozen=True)
class Niblack(WindowMethod):
    """A number of deviations under the window's mean (Niblack 1986).

    T = m - k s, for the window's mean m and standard deviation s.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.threshold(np.array([[9, 5, 9, 20, 9]], np.uint8), Niblack(window=3)).compute().tolist()
    [[1, 0, 0, 1, 0]]
    """

    name = "niblack"
    window: int = param(15, "the window's side", 1, MAX_WINDOW, odd=True)
    k: float = param(0.2, "the number of deviations under the mean")

    def halo(self, info: ImageInfo) -> int:
        return self.window // 2

    def _rule(self, info: ImageInfo) -> Rule:
        return ByDeviation(self.window // 2, (1.0, -float(self.k), 0.0), info.dark)


@dataclass(frozen=True)
class BelowMean(Rule):
    """Whether value > m - |m| ratio; that is, whether (value n - sum) scale + |sum| part > 0."""

    radius: int
    ratio: Fraction
    dark: bool

    def __call__(self, section: Section) -> Array:
        part, scale = self.ratio.as_integer_ratio()
        if is_narrow(section.values.dtype):
            return windows.bradley(
                section.values, section.validity, self.radius, section.bounds, (part, scale), self.dark
            )
        values, counts = section.values[section.core.within(section.region)], window_counts(section, self.radius)
        sums = window_sums(section, section.values, self.radius)
        if values.dtype.kind == "f":
            return windows.above_mean(values, sums, counts, (scale, part, scale * ROUNDING), self.dark)
        excess = (np.multiply(values, counts, dtype=np.float64) - sums) * scale + np.abs(sums) * part
        # Wide integers overflow 64 bits. Arithmetic that wraps is still exact wherever the true result is
        # small, and the floats tell where it is not.
        wrapped = window_sums(section, section.values.astype(np.int64), self.radius, np.int64)
        negative = np.where(np.abs(sums) < 2.0**62, wrapped < 0, sums < 0)
        exact = (values.astype(np.int64) * counts - wrapped) * scale + np.where(negative, -wrapped, wrapped) * part
        return (np.where(np.abs(excess) < 2.0**62, exact > 0, excess > 0) != self.dark).view(np.uint8)


@dataclass(frozen=True)
class ByDeviation(Rule):
    """Whether value > a m + b s + c m s."""

    radius: int
    weights: tuple[float, float, float]
    dark: bool

    def __call__(self, section: Section) -> Array:
        if is_narrow(section.values.dtype):
            return windows.by_deviation(
                section.values, section.validity, self.radius, section.bounds, self.weights, self.dark
            )
        a, b, c = self.weights
        mean, deviation = window_moments(section, self.radius)
        with np.errstate(all="ignore"):
            threshold = a * mean + (b + c * mean) * deviation + np.abs(mean) * ROUNDING
            return ((section.values[section.core.within(section.region)] > threshold) != self.dark).view(np.uint8)
