"""Spectral indices, in one pass over the bands."""

from tiledthresh.block import Array
from tiledthresh.kernels.compiler.jit import bare_kernel


@bare_kernel
def normalised_difference(first: Array, second: Array, out: Array) -> None:
    """Write (a - b) / (a + b) in the type of `out`, kept within -1 and 1, or NaN where it is not finite.

    All three arrays are flat.
    """
    real = out.dtype.type
    for i in range(out.size):
        a, b = real(first[i]), real(second[i])
        ratio = (a - b) / (a + b)
        kept = real(1) if ratio > real(1) else real(-1) if ratio < real(-1) else ratio
        out[i] = kept + ratio * real(0)  # an infinity times 0 is NaN
