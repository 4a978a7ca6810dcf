"""Turns colour pixels into one channel. `rgb` is interleaved, of shape (height, width * 3)."""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.compiler.jit import bare_kernel


@bare_kernel
def grey(rgb: Array, out: Array, top: int, left: int) -> None:
    """Write Pillow's luma into `out` from (top, left), for unsigned integers of up to 16 bits."""
    width = rgb.shape[1] // 3
    for y in range(rgb.shape[0]):
        row, target = rgb[y], out[top + y, left : left + width]
        for x in range(width):
            red, green, blue = row[np.uint64(3 * x)], row[np.uint64(3 * x + 1)], row[np.uint64(3 * x + 2)]
            target[x] = np.uint32(19595 * red + 38470 * green + 7471 * blue + 32768) >> 16


@bare_kernel
def saturation(rgb: Array, out: Array, top: int, left: int) -> None:
    """Write (max - min) / max of each pixel's bands, or 0 for black, into `out` from (top, left)."""
    width = rgb.shape[1] // 3
    real = out.dtype.type
    for y in range(rgb.shape[0]):
        row, target = rgb[y], out[top + y, left : left + width]
        for x in range(width):
            red, green, blue = row[3 * x], row[3 * x + 1], row[3 * x + 2]
            high, low = real(max(red, green, blue)), real(min(red, green, blue))
            target[x] = (high - low) / high if high != 0 else real(0)


@bare_kernel
def summed_tables(rgb: Array, tables: Array, out: Array, top: int, left: int) -> None:
    """Look each band up in its own row of `tables`, and write the sum into `out` from (top, left)."""
    width = rgb.shape[1] // 3
    reds, greens, blues = tables[0], tables[1], tables[2]
    for y in range(rgb.shape[0]):
        row, target = rgb[y], out[top + y, left : left + width]
        for x in range(width):
            red, green, blue = row[np.uint64(3 * x)], row[np.uint64(3 * x + 1)], row[np.uint64(3 * x + 2)]
            target[x] = reds[red] + greens[green] + blues[blue]
