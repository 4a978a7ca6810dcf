"""Running an expression's steps on arrays, which should be small enough to stay in the processor's cache.

A condition has three values. They are ordered so that `&` is the minimum, `|` the maximum, and `~` the mirror image.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tiledthresh.block import Array
from tiledthresh.expressions.program import Program, Step
from tiledthresh.kernels import indices

FALSE, UNKNOWN, TRUE = 0, 1, 2
DARK_WATER = 0.02  # in the infrared, land reflects more than this and clear water less

_UNARY: dict[str, np.ufunc] = {
    "negative": np.negative,
    "positive": np.positive,
    "abs": np.absolute,
    "sqrt": np.sqrt,
    "log10": np.log10,
}
_BINARY: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "min": np.minimum,
    "max": np.maximum,
}
_COMPARISONS: dict[str, np.ufunc] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


class _Operand(NamedTuple):
    """One of the caller's arrays, which is never written to. It keeps its type, so that integers compare exactly."""

    values: Array


# A bare array is a temporary, which the step that takes it may overwrite: floats, or uint8 for a condition.
_Value: TypeAlias = float | _Operand | Array


def evaluate(program: Program, operands: Sequence[Array], real: np.dtype[Any]) -> Array:
    """Return the result as a new array: of the float type `real`, or for a condition of FALSE, UNKNOWN and TRUE."""
    machine = _Machine(operands, real)
    with np.errstate(all="ignore"):
        for step in program:
            machine.run(step)
    (result,) = machine.stack
    return result if isinstance(result, np.ndarray) else machine.writable(result)


class _Machine:
    """The stack of values, and the steps that work on it."""

    def __init__(self, operands: Sequence[Array], real: np.dtype[Any]) -> None:
        self.operands, self.real, self.shape = operands, real, operands[0].shape
        self.stack: list[Any] = []

    def run(self, step: Step) -> None:
        operation, stack = step.operation, self.stack
        if operation == "number":
            stack.append(step.value)
        elif operation == "operand":
            stack.append(_Operand(self.operands[int(step.value)]))
        elif operation in _COMPARISONS:
            right = stack.pop()
            stack[-1] = self.compare(_COMPARISONS[operation], stack[-1], right)
            if step.value:
                stack.append(right)
        elif operation == "where":
            stack[-3:] = [self.where(*stack[-3:])]
        elif operation in _BINARY or operation in ("nd", "water", "&", "|"):
            stack[-2:] = [self.of_two(operation, *stack[-2:])]
        else:
            stack[-1] = self.of_one(step, stack[-1])

    def floats(self, value: _Value) -> Any:
        """Return a value in the type of the arithmetic, only to be read. A condition is 0, 1 or NaN."""
        if isinstance(value, _Operand):
            return value.values.astype(self.real, copy=False)
        if not isinstance(value, np.ndarray):
            return self.real.type(float(value))
        return np.array([0, np.nan, 1], self.real)[value] if _is_condition(value) else value

    def writable(self, value: _Value) -> Array:
        """Return a value as an array of floats that may be overwritten."""
        if isinstance(value, _Operand):
            return value.values.astype(self.real, order="C")
        floats = self.floats(value)
        return floats if isinstance(floats, np.ndarray) else np.full(self.shape, floats)

    def of_one(self, step: Step, value: Any) -> Array:
        if step.operation == "~":
            return np.subtract(TRUE, value, out=value)
        if step.operation == "bit":
            return self.bit(value, int(step.value))
        out = self.writable(value)
        if step.operation == "db":
            wide = out.astype(np.float64, copy=False)
            np.multiply(np.log10(wide, out=wide), 10, out=out)
        else:
            _UNARY[step.operation](out, out=out)
        return out

    def of_two(self, operation: str, left: Any, right: Any) -> Any:
        if operation in ("&", "|"):
            return (np.minimum if operation == "&" else np.maximum)(left, right, out=left)
        if operation == "nd":
            return self.normalised_difference(left, right)
        if operation == "water":
            return self.water_index(left, right)
        if isinstance(left, int | float):
            out = self.writable(right)
            return _BINARY[operation](self.floats(left), out, out=out)
        out = self.writable(left)
        # NumPy's powers of strided arrays can differ in the last bit, which would make a result depend on the blocks.
        return _BINARY[operation](out, self.writable(right) if _is_strided(right) else self.floats(right), out=out)

    def normalised_difference(self, left: _Value, right: _Value) -> Array:
        """Return (a - b) / (a + b), or the sign of a - b where just one of them is negative. A sum of 0 is NaN."""
        out = np.empty(self.shape, self.real)
        first, second = (each.values if isinstance(each, _Operand) else self.writable(each) for each in (left, right))
        indices.normalised_difference(first.ravel(), second.ravel(), out.ravel())
        if _has_negatives(first) or _has_negatives(second):
            # There the ratio was clipped, and to the wrong end if the sum is negative.
            is_clipped = ((first < 0) != (second < 0)) & (np.abs(out) == 1)
            np.copyto(out, np.where(first > second, 1, -1), where=is_clipped)
        return out

    def water_index(self, green: _Operand, infrared: _Operand) -> Array:
        """Return the normalised difference, but 1 where a reflectance is negative and the infrared is next to nothing.

        Atmospheric correction leaves dark water around 0 in both bands, where their ratio is only noise.
        """
        out = self.normalised_difference(green, infrared)
        if _has_negatives(green.values) or _has_negatives(infrared.values):
            visible, invisible = self.floats(green), self.floats(infrared)
            # A negative green shows how large the error is, in whatever unit the bands are.
            is_dark = (np.minimum(visible, invisible) < 0) & (invisible <= np.maximum(-visible, DARK_WATER))
            out[is_dark & (visible != invisible)] = 1  # the same negative value in both is an undeclared fill
        return out

    def compare(self, comparison: np.ufunc, left: _Value, right: _Value) -> Array:
        holds, sides = np.empty(self.shape, bool), [_whole(left), _whole(right)]
        if all(side is not None for side in sides) and any(isinstance(side, np.ndarray) for side in sides):
            return _condition(comparison(*sides, out=holds))
        sides = [self.floats(left), self.floats(right)]
        known = np.ones(self.shape, bool)
        for value, side in zip((left, right), sides, strict=True):
            if isinstance(side, np.ndarray):
                known &= np.isfinite(side)
            elif not math.isfinite(value):  # type: ignore[arg-type]
                known[...] = False
        return _condition(comparison(*sides, out=holds), known)

    def bit(self, value: _Value, number: int) -> Array:
        """Return whether a bit of the two's complement is set. That is unknown for a value that is not whole."""
        if isinstance(value, _Operand) and value.values.dtype.kind in "iu":
            values, width = value.values, 8 * value.values.itemsize
            return _condition(values < 0 if number >= width else (values >> number) & 1 != 0)
        values = self.writable(value)
        known = values - np.floor(values) == 0
        values *= 0.5 ** (number + 1)  # which makes that bit the first one after the point
        return _condition(values - np.floor(values) >= 0.5, known)

    def where(self, condition: Array, chosen: _Value, other: _Value) -> Array:
        if _is_condition(chosen) and _is_condition(other):
            result, unknown = np.where(condition == TRUE, chosen, other), float(UNKNOWN)
        else:
            result, unknown = np.where(condition == TRUE, self.floats(chosen), self.floats(other)), math.nan
        result[condition == UNKNOWN] = unknown
        return result


def _is_condition(value: _Value) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == np.uint8


def _has_negatives(values: Array) -> bool:
    return values.dtype.kind in "if" and bool((values < 0).any())


def _is_strided(value: _Value) -> bool:
    return isinstance(value, _Operand) and not value.values.flags.c_contiguous


def _whole(value: _Value) -> Array | int | None:
    """Return an integer operand's values, or a whole number as an int. Return None for anything else."""
    if isinstance(value, _Operand):
        return value.values if value.values.dtype.kind in "iu" else None
    return int(value) if isinstance(value, int | float) and float(value).is_integer() else None


def _condition(holds: Array, known: Array | None = None) -> Array:
    """Return a condition's three values. It takes over the memory of `holds`."""
    result = holds.view(np.uint8)
    result += result
    if known is not None and not known.all():
        result[~known] = UNKNOWN
    return result
