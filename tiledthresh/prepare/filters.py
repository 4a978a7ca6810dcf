"""The filters `--smooth` and `--flatten`. Their time does not depend on the size of the window."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiledthresh.block import Array, Pixels, Section, finite_only, is_narrow
from tiledthresh.measure.windows import background, window_means


def _valid(values: Array, section: Section) -> Pixels:
    """Pair new values for a section's core with their validity."""
    valid = None if section.valid is None else np.ascontiguousarray(section.valid[section.core.within(section.region)])
    return Pixels(values, finite_only(values, valid))


@dataclass(frozen=True)
class Smooth:
    """Replaces each pixel by the mean of the valid pixels in its window."""

    radius: int

    @property
    def halo(self) -> int:
        return self.radius

    def dtype(self, source: np.dtype[Any]) -> np.dtype[Any]:
        return np.result_type(source, np.float32)

    def work(self, source: np.dtype[Any]) -> float:
        return 10 if is_narrow(source) else 44

    def scaled(self, ratio: float) -> "Smooth":
        return replace(self, radius=round(self.radius * ratio))

    def __call__(self, section: Section) -> Pixels:
        return _valid(window_means(section, self.radius), section)


@dataclass(frozen=True)
class Flatten(Smooth):
    """Removes an uneven background, which is estimated by a smoothed grey closing or opening.

    Dark objects absorb a share of the light, so their background is divided out, and paper becomes `white`. Bright
    objects add light, so their background is subtracted. It is also subtracted from values that may be negative, such
    as decibels, for which `white` is None.
    """

    dark: bool
    white: float | None

    @property
    def halo(self) -> int:
        return 3 * self.radius

    def work(self, source: np.dtype[Any]) -> float:
        return super().work(source) + 8 + 2 * source.itemsize

    def __call__(self, section: Section) -> Pixels:
        estimate = background(section.values, section.valid, self.radius, self.dark)
        values = window_means(replace(section, values=estimate), self.radius)
        own = section.values[section.core.within(section.region)]
        with np.errstate(all="ignore"):
            if self.dark and self.white is not None:
                np.fmin(np.divide(own, values, out=values), 1, out=values)
                values *= self.white
            else:
                np.subtract(own, values, out=values)
        return _valid(values, section)
