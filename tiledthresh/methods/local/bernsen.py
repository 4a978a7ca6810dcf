"""The method `bernsen`, whose threshold lies midway between the extremes of each pixel's window."""

import math
from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array, ImageInfo, Section
from tiledthresh.limits import MAX_WINDOW
from tiledthresh.measure.windows import extreme
from tiledthresh.methods.base import param
from tiledthresh.methods.local.base import WindowMethod
from tiledthresh.methods.rules import Rule

CONTRAST, FALLBACK = 25, 100  # the defaults for 8 bits, as in Doxa; they are scaled to the top of other types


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
        contrast = top * CONTRAST / 255 if self.contrast is None else self.contrast
        fallback = top * FALLBACK / 255 if self.fallback is None else self.fallback
        return BernsenRule(radius=self.halo(info), contrast=contrast, fallback=fallback, dark=info.dark)

    def work(self, info: ImageInfo) -> float:
        return 6 + 7 * (8 if info.dtype.kind == "f" else info.dtype.itemsize)


@dataclass(frozen=True)
class BernsenRule(Rule):
    """Marks the pixels nearer to their window's highest value than its lowest; in a flat one, above `fallback`."""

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
    """Return `high - low`, in a type that holds it."""
    distance: Array
    if low.dtype.kind == "f":
        distance = np.subtract(high, low, dtype=np.float64)
    else:
        distance = (high - low).view(f"u{low.itemsize}")
    return distance


def _exceeds(values: Array, limit: float) -> Array:
    """Return whether each value is above the limit, which is not rounded to the values' type."""
    return values > (np.float64(limit) if values.dtype.kind == "f" else math.floor(limit))
