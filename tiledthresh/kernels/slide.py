"""Kernels for brightfield slides: the light that each pixel absorbs, and its sums over the cells of a map.

Absorbance is signed: it is positive where the pixel has a stain's colour, and negative where it has not.
"""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.compiler.jit import bare_kernel

STEPS = 4096  # of brightness, from black to the glass; whole steps add up the same in any order
FLARE = 0.05  # stray light, without which the hue of a nearly black pixel would be noise
# The optical density of each number of steps, up to twice the brightness of the glass.
DENSITIES = -np.log((np.arange(2 * STEPS + 1) / STEPS + FLARE) / (1 + FLARE)).astype(np.float32)
GLASS, OUTLINE, INSIDE = range(3)  # the kinds of cell in a slide's map: bare, on the tissue's edge, and within it


@bare_kernel
def is_stain(red: float, green: float, blue: float) -> bool:
    """Return whether three optical densities can be those of haematoxylin, eosin or DAB, and not of grey or ink."""
    most, least = red if red > green else green, red if red < blue else blue
    share = 0.25 + 0.1 * most
    vivid = most - least > most * (share if share < 0.4 else 0.4)  # black ink has a purple cast
    purple = (green > blue) & (red - green < 0.1) & vivid
    brown = (blue >= green) & (green > red) & (blue - red > 0.12)
    red_ink = (green > 0.3) & (red < 0.25 * green) & (blue > 0.7 * green)
    blue_ink = (red > 0.9 * green) & (red - blue > 0.6)
    return (purple | brown) & (not red_ink) & (not blue_ink)


def in_steps(values: Array, scales: Array) -> Array:
    """Return the values in whole steps of brightness. `scales` must take the value of bare glass to STEPS."""
    return np.fmin(np.fmax(values * scales + 0.5, 0), 2 * STEPS).astype(np.uint16)


@bare_kernel
def absorbance(rgb: Array, steps: Array, densities: Array, rows: Array, out: Array, top: int, left: int) -> None:
    """Write the signed share of the light that each pixel absorbs into `out`, from (top, left).

    `rgb` is interleaved, and indexes a row of `steps` and of `densities` for each band. The look-ups go to the four
    `rows` in a loop of their own, so that the other loop is vectorised.
    """
    width, red, green, blue, passed = rows.shape[1], rows[0], rows[1], rows[2], rows[3]
    for y in range(rgb.shape[0]):
        row, target = rgb[y], out[top + y, left : left + width]
        for x in range(width):
            r, g, b = row[np.uint64(3 * x)], row[np.uint64(3 * x + 1)], row[np.uint64(3 * x + 2)]
            red[x], green[x], blue[x] = densities[0, r], densities[1, g], densities[2, b]
            passed[x] = steps[0, r] + steps[1, g] + steps[2, b]
        for x in range(width):
            mean = np.int32((passed[x] + np.float32(1.5)) * np.float32(1 / 3))  # rounded
            lost = np.float32(np.int32(STEPS - mean if mean < STEPS else 0)) * np.float32(1 / STEPS)
            target[x] = lost if is_stain(red[x], green[x], blue[x]) else -lost


@bare_kernel
def sum_cells(values: Array, valid: Array, rows: Array, columns: Array, by_column: Array, sums: Array) -> None:
    """Add to each cell of `sums` its number of valid pixels, their magnitudes in steps, and those of the positive ones.

    `rows` and `columns` are the cells' edges. Whole rows vectorise and a cell's do not, so the pixels are first added
    up in `by_column`, which is three rows of zeros.
    """
    counts, totals, positives = by_column[0], by_column[1], by_column[2]
    for i in range(rows.size - 1):
        for y in range(rows[i], rows[i + 1]):
            row = values[y]
            for x in range(row.size):
                ok, size = valid.size == 0 or valid[y, x], abs(np.float64(row[x]))
                steps = np.int32((size if size < 1 else 1.0) * STEPS) if ok else np.int32(0)
                counts[x] += ok
                totals[x] += steps
                positives[x] += steps if row[x] > 0 else np.int32(0)
        for kind in range(3):
            for j in range(columns.size - 1):
                for x in range(columns[j], columns[j + 1]):
                    sums[kind, i, j] += by_column[kind, x]
                    by_column[kind, x] = 0
