"""Making, counting and shrinking masks."""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.jit import bare_kernel, kernel


@kernel
def between(values: Array, ends: Array, outside: bool) -> Array:
    """1 where ends[0] <= value <= ends[1], or the reverse. `ends` has the values' type."""
    low, high = ends[0], ends[1]
    out = np.empty(values.shape, np.uint8)
    flat, target = values.reshape(-1), out.reshape(-1)
    for i in range(flat.size):
        target[i] = ((flat[i] >= low) & (flat[i] <= high)) != outside
    return out


@bare_kernel
def tally(mask: Array) -> tuple[int, int]:
    """The numbers of background and of no-data pixels."""
    zeros = invalid = 0
    for y in range(mask.shape[0]):
        row = mask[y]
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


@bare_kernel
def shuffle_bits(words: Array, top: int, left: int, planes: Array) -> int:
    """Bit b of every byte in a chunk, packed into `planes[b]`; the chunk's value if it has only one, else -1.

    `words` is the image as 64-bit words, and `left` counts in them. `planes` must come as zeros.
    """
    _, height, width = planes.shape
    ones, seen, common = np.uint64(0x0101010101010101), np.uint64(0), ~np.uint64(0)
    for y in range(height):
        row, here = words[top + y, left : left + width], np.uint64(0)
        for x in range(width):
            here |= row[x]
            common &= row[x]
        seen |= here
        for bit in range(8 if here & ~ones else 1):
            target = planes[bit, y]
            for x in range(width):  # the product gathers the eight low bits in its top byte
                target[x] = ((row[x] >> np.uint64(bit) & ones) * np.uint64(0x0102040810204080)) >> np.uint64(56)
    first = seen & np.uint64(255)
    return np.int64(first) if seen == common == first * ones else -1  # type: ignore[return-value]
