"""Brightfield slides: the light that each pixel absorbs, and its sums over cells."""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.jit import bare_kernel, kernel

STEPS = 4096  # from black to the glass; whole steps add up the same in any order
FLARE = 0.05  # stray light, without which the hue of a nearly black pixel would be noise
DENSITIES = -np.log((np.arange(2 * STEPS + 1) / STEPS + FLARE) / (1 + FLARE)).astype(np.float32)
GLASS, OUTLINE, INSIDE = range(3)  # what a cell is


@bare_kernel
def is_stain(red: float, green: float, blue: float) -> bool:
    """Whether three optical densities can be those of haematoxylin, eosin or DAB, and not of grey or of ink."""
    most = max(red, green)
    vivid = most - min(red, blue) > most * min(0.25 + 0.1 * most, 0.4)  # black ink has a purple cast
    purple = (green > blue) & (red - green < 0.1) & vivid
    brown = (blue >= green) & (green > red) & (blue - red > 0.12)
    red_ink = (green > 0.3) & (red < 0.25 * green) & (blue > 0.7 * green)
    blue_ink = (red > 0.9 * green) & (red - blue > 0.6)
    return (purple | brown) & (not red_ink) & (not blue_ink)


@kernel
def absorbance(rgb: Array, scales: Array, densities: Array, out: Array, top: int, left: int) -> None:
    """`rgb` is interleaved, and `scales` take the glass to STEPS. Written into `out` from (top, left).

    The look-ups have a loop of their own, so that the other two are vectorised.
    """
    width = rgb.shape[1] // 3
    factors, steps = scales[np.arange(3 * width) % 3], np.empty(3 * width, np.uint32)
    red, green, blue = np.empty(width, np.float32), np.empty(width, np.float32), np.empty(width, np.float32)
    lost = np.empty(width, np.float32)
    for y in range(rgb.shape[0]):
        row, target = rgb[y], out[top + y, left : left + width]
        for x in range(3 * width):
            scaled = row[x] * factors[x] + 0.5
            steps[x] = np.int32(min(scaled if scaled > 0 else 0.0, 2.0 * STEPS))
        for x in range(width):
            r, g, b = steps[3 * x], steps[3 * x + 1], steps[3 * x + 2]
            red[x], green[x], blue[x] = densities[r], densities[g], densities[b]
            lost[x] = max(STEPS - np.int64(np.uint64(r + g + b + 1) // np.uint64(3)), 0)
        for x in range(width):
            target[x] = lost[x] * (1 / STEPS if is_stain(red[x], green[x], blue[x]) else -1 / STEPS)


@bare_kernel
def sum_cells(values: Array, valid: Array, rows: Array, columns: Array, sums: Array) -> None:
    """Add to each cell between the edges its valid pixels, their magnitudes in steps, and the positive ones'."""
    for i in range(rows.size - 1):
        for y in range(rows[i], rows[i + 1]):
            for j in range(columns.size - 1):
                count = total = positive = 0
                for x in range(columns[j], columns[j + 1]):
                    if valid.size == 0 or valid[y, x]:
                        steps = int(min(abs(np.float64(values[y, x])), 1.0) * STEPS)
                        count += 1
                        total += steps
                        positive += steps if values[y, x] > 0 else 0
                sums[0, i, j] += count
                sums[1, i, j] += total
                sums[2, i, j] += positive


@bare_kernel
def paint_cells(values: Array, kinds: Array, rows: Array, columns: Array, least: float, out: Array) -> None:
    """1 in the cells that are inside, and in those on the outline where the magnitude is above `least`."""
    for y in range(values.shape[0]):
        row, own, target = values[y], kinds[rows[y]], out[y]
        for x in range(row.size):
            kind = own[columns[x]]
            target[x] = (kind == INSIDE) | ((kind == OUTLINE) & (abs(np.float64(row[x])) > least))
