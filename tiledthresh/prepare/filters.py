"""`--smooth` and `--flatten`, in time that does not depend on the window."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiledthresh.block import Array, Section, finite_only, is_narrow
from tiledthresh.measure.windows import background, window_means


def _means(section: Section, radius: int) -> Array:
    return np.ascontiguousarray(window_means(replace(section, core=section.region), radius))


@dataclass(frozen=True)
class Smooth:
    """The mean of each window's valid pixels."""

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

    def __call__(self, section: Section) -> Section:
        values = _means(section, self.radius)
        return replace(section, values=values, valid=finite_only(values, section.valid))


@dataclass(frozen=True)
class Flatten(Smooth):
    """Takes out the background: a grey closing for dark objects or an opening for bright ones, smoothed.

    Dark objects absorb a share of the light, so the background is divided out, and paper becomes `white`.
    Bright objects add to it, so it is subtracted. So it is for values that may be negative, such as decibels.
    """

    dark: bool
    white: float | None

    @property
    def halo(self) -> int:
        return 3 * self.radius

    def work(self, source: np.dtype[Any]) -> float:
        return super().work(source) + 8 + 2 * source.itemsize

    def __call__(self, section: Section) -> Section:
        estimate = background(section.values, section.valid, self.radius, self.dark)
        values = _means(replace(section, values=estimate), self.radius)
        with np.errstate(all="ignore"):
            if self.dark and self.white is not None:
                np.fmin(np.divide(section.values, values, out=values), 1, out=values)
                values *= self.white
            else:
                np.subtract(section.values, values, out=values)
        return replace(section, values=values, valid=finite_only(values, section.valid))
