"""The exact sums behind the columns of `--intensity`.

A sum of floats depends on their order, and so would depend on the blocks. To avoid that, each value is cut into digits
at fixed binary places, and each place is summed in integers. An object keeps the places from that of its largest value
down, which is at least 96 bits. The squares are summed in the same way.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tiledthresh.block import Array, as_rows
from tiledthresh.components.facts import Columns, ComponentFacts
from tiledthresh.components.in_block import Components
from tiledthresh.kernels import objects as kernels
from tiledthresh.kernels.objects import BITS, DIGITS, LOWEST, SQUARE_DIGITS


@dataclass(frozen=True)
class ChannelSums:
    """Gathers, merges and reads the facts of one channel. The names of its facts and columns end in `suffix`."""

    suffix: str

    def facts(self, values: Array, found: Components) -> ComponentFacts:
        """Return each component's valid count, digit sums, minimum and maximum. Invalid `values` are NaN."""
        runs = as_rows(values), found.runs.firsts, found.runs.spans, found.owners
        low, high, count = np.full(found.count, np.inf), np.full(found.count, -np.inf), np.zeros(found.count, np.int64)
        kernels.add_ranges(*runs, low, high, count)
        sums, squares = (np.zeros((found.count, digits), np.int64) for digits in (DIGITS, SQUARE_DIGITS))
        kernels.add_digits(*runs, np.ldexp(1.0, -BITS * _places(low, high)), sums, squares)
        digits = dict(zip(self._sum_names + self._square_names, (*sums.T, *squares.T), strict=True))
        return ComponentFacts(
            sums={f"valid{self.suffix}": count, **digits},
            minima={f"min{self.suffix}": low},
            maxima={f"max{self.suffix}": high},
        )

    def aligned(self, facts: ComponentFacts, owners: Array, count: int) -> ComponentFacts:
        """Return the facts of pieces with their digits moved to the places of their objects, ready to be added."""
        own, whole = _places(*self._range(facts)), np.full(count, LOWEST)
        np.maximum.at(whole, owners, own)
        shifts = whole[owners] - own
        moved = _shifted(facts.sums, self._sum_names, shifts) | _shifted(facts.sums, self._square_names, 2 * shifts)
        return replace(facts, sums=facts.sums | moved)

    def columns(self, facts: ComponentFacts) -> Columns:
        """Return the mean, min, max, sum and std. They are NaN for an object that has no valid pixel."""
        (low, high), valid = self._range(facts), facts.sums[f"valid{self.suffix}"]
        count = np.maximum(valid, 1).astype(object)
        total = from_digits([facts.sums[name] for name in self._sum_names])
        squares = from_digits([facts.sums[name] for name in self._square_names])
        squares <<= BITS * (2 * DIGITS - SQUARE_DIGITS)  # into the units of the squared total
        variance = ((count * squares - total**2) / count**2).astype(float).clip(0)
        last_place = BITS * (_places(low, high) - (DIGITS - 1))
        with np.errstate(over="ignore"):
            measures = {
                "mean": np.ldexp((total / count).astype(float), last_place),
                "min": low,
                "max": high,
                "sum": np.ldexp(total.astype(float), last_place),
                "std": np.ldexp(np.sqrt(variance), last_place),
            }
        return {name + self.suffix: np.where(valid > 0, column, np.nan) for name, column in measures.items()}

    @property
    def _sum_names(self) -> list[str]:
        return [f"digit{place}{self.suffix}" for place in range(DIGITS)]

    @property
    def _square_names(self) -> list[str]:
        return [f"square{place}{self.suffix}" for place in range(SQUARE_DIGITS)]

    def _range(self, facts: ComponentFacts) -> tuple[Array, Array]:
        return facts.minima[f"min{self.suffix}"], facts.maxima[f"max{self.suffix}"]


def from_digits(digits: Sequence[Array]) -> Array:
    """Return the numbers with these digits in base 2**BITS, as Python's integers, which cannot overflow."""
    numbers = np.zeros(digits[0].size, object)
    for place, digit in enumerate(reversed(digits)):
        if digit.any():  # an image of integers leaves most places empty
            numbers += digit.astype(object) << (BITS * place)
    return numbers


def _shifted(sums: Columns, names: Sequence[str], shifts: Array) -> Columns:
    """Return the named digits with each row moved down by its number of places. The last digits drop out."""
    if not shifts.any():
        return {}
    digits, rows = np.array([sums[name] for name in names]), np.arange(shifts.size)
    return {
        name: np.where(shifts <= place, digits[np.maximum(place - shifts, 0), rows], 0)
        for place, name in enumerate(names)
    }


def _places(low: Array, high: Array) -> Array:
    """Return the place of the leading digit of the largest magnitude in each range."""
    largest = np.where(low <= high, np.maximum(abs(low), abs(high)), 0)
    places = np.maximum((np.frexp(largest)[1].astype(np.int64) - 1) // BITS, LOWEST)
    return np.where(largest > 0, places, LOWEST)
