"""Rules, which turn a block's pixels into the labels of the mask once a method has decided.

This file has the base class and the rules of the global methods. A local method's rule is in that method's file.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array, Block, Plane, Region, Section, as_rows, at_most, stacked


class Rule:
    """Turns pixels into labels. It is sent to the workers, so it holds only what that takes."""

    def __call__(self, section: Section) -> Array:
        """Return new uint8 labels for the core of one plane of a block. Those of invalid pixels are arbitrary."""
        raise NotImplementedError

    def over(self, block: Block) -> Array:
        """Return the labels for all the planes of a block."""
        return stacked([self(section) for section in block.sections()])

    def at(self, threshold: float) -> "Rule | None":
        """Return the rule with this threshold in place of its own, or None if the method found none.

        Only the rule of a method that `has_one_threshold` is asked.
        """
        raise NotImplementedError

    def within(self, planes: Sequence[Plane], region: Region) -> "Rule":
        """Return the rule with only what this region needs, for sending to a worker."""
        return self

    def onto(self, shape: tuple[int, int], planes: dict[Plane, Plane]) -> "Rule":
        """Return the rule for another level of the pyramid. `planes` maps each plane there to the one that was
        measured.
        """
        return self


class ByValue(Rule):
    """A rule that sees nothing but each pixel's value, and so takes many planes at once."""

    def __call__(self, section: Section) -> Array:
        return self.labels(section.trimmed().values)

    def over(self, block: Block) -> Array:
        values = block.trimmed().values
        return self.labels(as_rows(values)).reshape(values.shape)

    def labels(self, values: Array) -> Array:
        """Return the uint8 label of each value."""
        raise NotImplementedError


@dataclass(frozen=True)
class Cuts(ByValue):
    """Labels each pixel with the number of thresholds below it; counted from the top if `dark`."""

    thresholds: tuple[float, ...]
    dark: bool

    def at(self, threshold: float) -> "Cuts | None":
        return Cuts((threshold,), self.dark) if self.thresholds else None

    def labels(self, values: Array) -> Array:
        if not self.thresholds:
            return np.zeros(values.shape, np.uint8)
        labels = _between(values, -math.inf, self.thresholds[0], not self.dark)
        for threshold in self.thresholds[1:]:
            labels += _between(values, -math.inf, threshold, not self.dark)
        return labels


@dataclass(frozen=True)
class Interval(ByValue):
    """Labels as 1 the values from `low` to `high` inclusive, or those outside them if `dark`."""

    low: float
    high: float
    dark: bool

    def labels(self, values: Array) -> Array:
        return _between(values, self.low, self.high, self.dark)


def _between(values: Array, low: float, high: float, outside: bool) -> Array:
    """Return 1 for the values from `low` to `high`, or for those `outside` them.

    They are compared in the pixels' own type, after moving each end inward to a value of that type.
    """
    if values.dtype.kind == "f":
        ends = [-at_most(-low, values.dtype), at_most(high, values.dtype)]
    else:
        info = np.iinfo(values.dtype)
        ends = [math.ceil(max(low, info.min)), math.floor(min(high, info.max))]
        ends = ends if ends[0] <= ends[1] else [1, 0]
    first, last = np.array(ends, values.dtype)
    found: Array = values > last if outside else values <= last
    if low > -math.inf or first > last:
        found = found | (values < first) if outside else found & (values >= first)
    return found.view(np.uint8)
