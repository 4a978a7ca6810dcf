"""The method `bradley`, whose threshold lies a percentage under the mean of each pixel's window."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tiledthresh.block import Array, ImageInfo, Section, is_narrow
from tiledthresh.kernels.windows import integral, per_pixel
from tiledthresh.limits import MAX_WINDOW
from tiledthresh.measure.windows import window_counts, window_sums
from tiledthresh.methods.base import param
from tiledthresh.methods.local.base import ROUNDING, WindowMethod
from tiledthresh.methods.rules import Rule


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
        return BradleyRule(self.halo(info), Fraction(self.percent).limit_denominator(10**4) / 100, info.dark)


@dataclass(frozen=True)
class BradleyRule(Rule):
    """Marks the pixels above m - |m| ratio, for the window's mean m.

    For a ratio of part / scale and a window of n pixels, the test is (value n - sum) scale + |sum| part > 0.
    """

    radius: int
    ratio: Fraction
    dark: bool

    def __call__(self, section: Section) -> Array:
        part, scale = self.ratio.as_integer_ratio()
        if is_narrow(section.values.dtype):
            return integral.bradley(
                section.values, section.validity, self.radius, section.bounds, (part, scale), self.dark
            )
        values, counts = section.values[section.core.within(section.region)], window_counts(section, self.radius)
        sums = window_sums(section, section.values, self.radius)
        if values.dtype.kind == "f":
            return per_pixel.above_mean(values, sums, counts, (scale, part, scale * ROUNDING), self.dark)
        excess = (np.multiply(values, counts, dtype=np.float64) - sums) * scale + np.abs(sums) * part
        # Wide integers overflow 64 bits. Arithmetic that wraps is still exact wherever the true result is
        # small, and the floats tell where it is not.
        wrapped = window_sums(section, section.values.astype(np.int64), self.radius, np.int64)
        negative = np.where(np.abs(sums) < 2.0**62, wrapped < 0, sums < 0)
        exact = (values.astype(np.int64) * counts - wrapped) * scale + np.where(negative, -wrapped, wrapped) * part
        return (np.where(np.abs(excess) < 2.0**62, exact > 0, excess > 0) != self.dark).view(np.uint8)
