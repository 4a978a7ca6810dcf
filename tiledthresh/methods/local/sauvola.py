"""The methods `sauvola` and `niblack`, whose threshold comes from the mean and deviation of each pixel's window."""

from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array, ImageInfo, Section, is_narrow
from tiledthresh.kernels.windows import integral
from tiledthresh.limits import MAX_WINDOW
from tiledthresh.measure.windows import window_moments
from tiledthresh.methods.base import param
from tiledthresh.methods.local.base import ROUNDING, WindowMethod
from tiledthresh.methods.rules import Rule


@dataclass(frozen=True)
class Sauvola(WindowMethod):
    """A threshold under each window's mean, lower where contrast is low (Sauvola and Pietikainen 2000).

    T = m (1 + k (s / r - 1)), for the window's mean m and standard deviation s. It suits dark text or thin lines
    under uneven lighting; pass `foreground="dark"` to mark them. `window` is an odd number of pixels.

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
        return DeviationRule(self.window // 2, (1.0 - self.k, 0.0, self.k / r), info.dark)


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
        return DeviationRule(self.window // 2, (1.0, -float(self.k), 0.0), info.dark)


@dataclass(frozen=True)
class DeviationRule(Rule):
    """Marks the pixels above a m + b s + c m s, for the window's mean m and deviation s, and `weights` a, b, c."""

    radius: int
    weights: tuple[float, float, float]
    dark: bool

    def __call__(self, section: Section) -> Array:
        if is_narrow(section.values.dtype):
            return integral.by_deviation(
                section.values, section.validity, self.radius, section.bounds, self.weights, self.dark
            )
        a, b, c = self.weights
        mean, deviation = window_moments(section, self.radius)
        with np.errstate(all="ignore"):
            threshold = a * mean + (b + c * mean) * deviation + np.abs(mean) * ROUNDING
            return ((section.values[section.core.within(section.region)] > threshold) != self.dark).view(np.uint8)
