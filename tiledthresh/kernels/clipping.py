"""Packs pixels for a scratch file when only the values between two ends matter, and unpacks them.

Each pixel becomes two bits, which say whether it is under, between or over the ends. Only the values between them are
kept. The number of pixels must be a multiple of 64, so that the bits fill whole words.
"""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.compiler import bit_words
from tiledthresh.kernels.compiler.bit_words import WORD
from tiledthresh.kernels.compiler.jit import bare_kernel, built

_above, _lowest, _spread = (
    built(bit_words.above, __name__),
    built(bit_words.lowest, __name__),
    built(bit_words.spread, __name__),
)


@bare_kernel
def pack(values: Array, ends: Array, over: Array, between: Array, picked: Array) -> int:
    """Set the bits of `over` for the values above `ends[1]`, and those of `between` for the others above `ends[0]`.

    The latter values are copied to `picked`. Returns their number.
    """
    low, high, count, one = ends[0], ends[1], np.uint64(0), np.uint64(1)
    for word in range(over.size):
        at = word * WORD
        over[word] = _above(values, at, high)
        between[word] = left = _above(values, at, low) ^ over[word]
        while left:
            picked[count] = values[np.uint64(at) + _lowest(left)]
            count, left = count + one, left & (left - one)
    return count  # type: ignore[return-value]


@bare_kernel
def unpack(over: Array, between: Array, picked: Array, stand_ins: Array, out: Array) -> None:
    """Undo `pack` into `out`, with one of `stand_ins` for the values under the ends and one for those over them.

    `between` may be empty.
    """
    below, above, count, one = stand_ins[0], stand_ins[1], np.uint64(0), np.uint64(1)
    for word in range(over.size):
        at = word * WORD
        _spread(out, at, over[word], below, above)
        left = between[word] if between.size else np.uint64(0)
        while left and count < picked.size:
            out[np.uint64(at) + _lowest(left)] = picked[count]
            count, left = count + one, left & (left - one)
