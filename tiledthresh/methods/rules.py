"""Rules turn a block into labels, once a method has decided."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledthresh.block import Array, Plane, Region, Section
from tiledthresh.kernels import masks


class Rule:
    def __call__(self, section: Section) -> Array:
        """New uint8 labels for the block's core. Those of invalid pixels are arbitrary."""
        raise NotImplementedError

    def within(self, plane: Plane, region: Region) -> "Rule":
        """The rule with only what this region needs, for sending to a worker."""
        return self


@dataclass(frozen=True)
class Cuts(Rule):
    """Each pixel's label is the number of thresholds below it; counted from the top if `dark`."""

    thresholds: tuple[float, ...]
    dark: bool

    def __call__(self, section: Section) -> Array:
        values = section.trimmed().values
        if not self.thresholds:
            return np.zeros(values.shape, np.uint8)
        labels = _between(values, -math.inf, self.thresholds[0], not self.dark)
        for threshold in self.thresholds[1:]:
            labels += _between(values, -math.inf, threshold, not self.dark)
        return labels


@dataclass(frozen=True)
class Interval(Rule):
    """1 from `low` to `high` inclusive, or outside them if `dark`."""

    low: float
    high: float
    dark: bool

    def __call__(self, section: Section) -> Array:
        return _between(section.trimmed().values, self.low, self.high, self.dark)


def _between(values: Array, low: float, high: float, outside: bool) -> Array:
    """Compare in the pixels' own type, after moving each end inward to a value of that type."""
    ends: list[Any]
    if values.dtype.kind == "f":
        ends = [-_at_most(-low, values.dtype), _at_most(high, values.dtype)]
    else:
        info = np.iinfo(values.dtype)
        ends = [math.ceil(max(low, info.min)), math.floor(min(high, info.max))]
        ends = ends if ends[0] <= ends[1] else [1, 0]
    return masks.between(values, np.array(ends, values.dtype), outside)


def _at_most(value: float, dtype: np.dtype[Any]) -> Any:
    with np.errstate(over="ignore"):
        nearest = dtype.type(value)
        return np.nextafter(nearest, dtype.type(-np.inf)) if float(nearest) > value else nearest
