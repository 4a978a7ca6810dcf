"""The channel that an expression defines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiledthresh.block import NODATA, Array
from tiledthresh.expressions.evaluation import TRUE, UNKNOWN, evaluate
from tiledthresh.expressions.program import Program, Step
from tiledthresh.prepare.channels.formulas import Channel, Computed, Fit, Operand, real_dtype


@dataclass(frozen=True)
class Expression(Computed):
    """Arithmetic or a condition on `operands`, which are bands and computed channels."""

    program: Program
    operands: tuple[Operand, ...]
    limits = (-1, 1)  # as for any floats
    strip_pixels = 2**16  # so that the few temporaries stay in the cache

    @classmethod
    def of(cls, name: str, program: Program, operands: Sequence[Operand]) -> "Expression":
        bands = dict.fromkeys(band for operand in operands for band in operand.channel.bands)
        return cls(name, tuple(bands), program, tuple(operands))

    @property
    def needs_calibration(self) -> bool:
        """Whether a band is used as a number. Bits and computed channels are those of the stored values."""
        following = (*self.program[1:], Step(""))
        return any(
            not isinstance(self.operands[int(step.value)].channel, Computed)
            for step, after in zip(self.program, following, strict=True)
            if step.operation == "operand" and after.operation != "bit"
        )

    @property
    def is_index(self) -> bool:
        return self.program[-1].operation in ("nd", "water")

    @property
    def uses_stains(self) -> bool:
        return any(operand.channel.uses_stains for operand in self.operands)

    @property
    def to_fit(self) -> tuple[Operand, ...]:
        return tuple(operand for operand in self.operands if operand.channel.to_fit)

    def with_fits(self, fits: Sequence[Fit]) -> Fit:
        found = iter(fits)
        operands = (
            each._replace(channel=next(found).channel) if each.channel.to_fit else each for each in self.operands
        )
        return Fit(replace(self, operands=tuple(operands)), tuple(note for fit in fits for note in fit.warnings))

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        return real_dtype(stored)

    def valid(self, bands_valid: Array) -> Array:
        """Return where every operand is valid, each by its own rule."""
        if len(bands_valid) == 1 or not any(isinstance(each.channel, Computed) for each in self.operands):
            return super().valid(bands_valid)
        valid = np.ones(bands_valid.shape[1:], bool)
        for channel, _ in self.operands:
            valid &= channel.valid(bands_valid[self._slots(channel)]).reshape(valid.shape)
        return valid

    def write(self, values: Array, out: Array, at: tuple[slice, slice]) -> None:
        out[at] = self._evaluate(values, np.nan)

    def _evaluate(self, values: Array, missing: float) -> Array:
        """Evaluate a strip. The result is `missing` where a band is not finite, since that is no-data."""
        operands = [self._values_of(operand, values) for operand in self.operands]
        result = evaluate(self.program, operands, real_dtype(values.dtype))
        if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
            result[~finite.all(0)] = missing
        return result

    def _values_of(self, operand: Operand, values: Array) -> Array:
        channel, slots = operand.channel, self._slots(operand.channel)
        if not isinstance(channel, Computed):
            return np.asarray(values[slots[0]])
        own = operand.in_own_type(values[slots])
        out = np.empty(own.shape[1:], channel.dtype(own.dtype))
        channel.write(own, out, (slice(0, out.shape[0]), slice(0, out.shape[1])))
        return out

    def _slots(self, channel: Channel) -> list[int]:
        return [self.bands.index(band) for band in channel.bands]


@dataclass(frozen=True)
class Condition(Expression):
    """An expression that holds or does not. It writes 1, 0, or NODATA where that is unknown."""

    limits = (0, 1)

    @property
    def is_condition(self) -> bool:
        return True

    def dtype(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        return np.dtype(np.uint8)

    def write(self, values: Array, out: Array, at: tuple[slice, slice]) -> None:
        result = self._evaluate(values, UNKNOWN)
        out[at] = result == TRUE
        if (unknown := result == UNKNOWN).any():
            out[at][unknown] = NODATA

    def holds(self, values: Array) -> Array:
        """Return where the condition is known to hold. The first axis of `values` has the channel's `bands`."""
        planes = values if values.ndim > 2 else values.reshape(len(values), 1, -1)
        found = np.empty(planes.shape[1:], bool)
        with np.errstate(all="ignore"):
            for index in np.ndindex(found.shape[:-2]) if found.size else ():
                for rows in self.strips(*found.shape[-2:]):
                    np.equal(self._evaluate(planes[:, *index, rows], UNKNOWN), TRUE, out=found[*index, rows])
        return found.reshape(values.shape[1:])


def function_of_bands(name: str, function: str, bands: Sequence[int]) -> Expression:
    """Return the channel that is one function of the language, such as "nd" or "db", of these bands."""
    program = (*(Step("operand", index) for index in range(len(bands))), Step(function))
    return Expression.of(name, program, [Operand(Channel("", (band,))) for band in bands])
