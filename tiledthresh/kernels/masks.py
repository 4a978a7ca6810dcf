"""Making, counting and shrinking masks."""

from typing import Any

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.jit import kernel


@kernel
def between(values: Array, ends: Array, outside: bool) -> Array:
    """1 where ends[0] <= value <= ends[1], or the reverse. `ends` has the values' type."""
    low, high = ends[0], ends[1]
    out = np.empty(values.shape, np.uint8)
    flat, target = values.reshape(-1), out.reshape(-1)
    for i in range(flat.size):
        target[i] = ((flat[i] >= low) & (flat[i] <= high)) != outside
    return out


@kernel
def tally(mask: Array) -> tuple[int, int]:
    """The numbers of background and of no-data pixels."""
    zeros = invalid = 0
    for row in mask:
        for start in range(0, row.size, 2**15):
            part = row[start : start + 2**15]
            a = b = np.uint16(0)
            for x in range(part.size):
                a = np.uint16(a + (part[x] == 0))
                b = np.uint16(b + (part[x] == 255))
            zeros += int(a)
            invalid += int(b)
    return zeros, invalid


@kernel
def holds_only(values: Array, valid: Array, value: Any) -> bool:
    """Whether every valid pixel equals `value`. Stops at the first row in which one does not."""
    for y in range(values.shape[0]):
        row, other = values[y], False
        if valid.size:
            ok = valid[y]
            for x in range(row.size):
                other |= ok[x] & (row[x] != value)
        else:
            for x in range(row.size):
                other |= row[x] != value
        if other:
            return False
    return True


@kernel
def halve(values: Array) -> Array:
    """Every second pixel of every second row."""
    out = np.empty(((values.shape[0] + 1) // 2, (values.shape[1] + 1) // 2), values.dtype)
    for y in range(out.shape[0]):
        row, target = values[2 * y], out[y]
        for x in range(target.size):
            target[x] = row[2 * x]
    return out


@kernel
def mark_invalid(labels: Array, valid: Array) -> None:
    flat, ok = labels.reshape(-1), valid.reshape(-1)
    for i in range(flat.size):
        flat[i] = flat[i] if ok[i] else 255
