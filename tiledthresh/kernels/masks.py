"""Small steps on finished masks: marking no-data, counting, halving for a pyramid, and bit-shuffling for Zarr."""

import numpy as np

from tiledthresh.block import NODATA, Array
from tiledthresh.kernels.compiler import bit_words
from tiledthresh.kernels.compiler.bit_words import WORD
from tiledthresh.kernels.compiler.jit import bare_kernel, built, kernel

_sharing, _unequal = built(bit_words.sharing, __name__), built(bit_words.unequal, __name__)


def tally(mask: Array) -> tuple[int, int]:
    """Return the numbers of background and of no-data pixels."""
    invalid = np.count_nonzero(mask == NODATA) if mask.max() == NODATA else 0
    return int(mask.size - np.count_nonzero(mask)), int(invalid)


def halve(values: Array) -> Array:
    """Return a copy of every second pixel of every second row."""
    if values.dtype == np.uint8 and values.shape[1] % 2 == 0 and values.flags.c_contiguous:
        return values[::2].view("<u2").astype(np.uint8)  # NumPy has vectors for this, and none for a stride
    return values[::2, ::2].copy()


@kernel
def mark_invalid(labels: Array, valid: Array) -> None:
    """Set the labels of the invalid pixels to no-data, in place."""
    flat, ok = labels.reshape(-1), valid.reshape(-1)
    for i in range(flat.size):
        flat[i] = flat[i] if ok[i] else NODATA


@bare_kernel
def shuffle_bits(strip: Array, planes: Array, deep: Array, only: Array) -> None:
    """For each square chunk of a strip, put bit b of every byte into the words `planes[chunk, b]`.

    `only[chunk]` becomes its value if it has only one, else -1. `deep[chunk]` says, before and after, whether any
    plane but the first may hold something other than zeros.
    """
    side = strip.shape[0]
    for chunk in range(only.size):
        left, target = chunk * side, planes[chunk, 0]
        first, others, high, word = strip[0, left], np.uint64(0), np.uint64(0), 0
        for y in range(side):
            row = strip[y]
            for at in range(left, left + side, WORD):
                target[word] = _sharing(row, at, 1)
                others |= np.uint64(_unequal(row, at, first))
                high |= np.uint64(_sharing(row, at, 254))
                word += 1
        only[chunk] = -1 if others else first
        if others and (high or deep[chunk]):
            deep[chunk] = high != 0
            for bit in range(1, 8):
                target, word = planes[chunk, bit], 0
                for y in range(side):
                    for at in range(left, left + side, WORD):
                        target[word] = _sharing(strip[y], at, 1 << bit)
                        word += 1
