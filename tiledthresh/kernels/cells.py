"""Chow and Kaneko's cells: Otsu's split in each, filling those that do not count, and interpolation."""

import math

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.jit import kernel


@kernel
def _occupied(codes: Array, valid: Array, cell: tuple[int, int, int, int], table: Array, found: Array) -> int:
    """List a cell's codes in ascending order in found[0], with their counts in found[1]; return how many.

    `table` is zeros before and after. Codes are skipped in groups of 32 where a cell has none.
    """
    y0, y1, x0, x1 = cell
    low, high = 65535, 0
    for y in range(y0, y1):
        row = codes[y, x0:x1]
        if valid.size:
            ok = valid[y, x0:x1]
            for x in range(row.size):
                if ok[x]:
                    table[row[x]] += 1
                    low, high = min(low, row[x]), max(high, row[x])
        else:
            for x in range(row.size):
                table[row[x]] += 1
                low, high = min(low, row[x]), max(high, row[x])
    size = 0
    levels, counts = found[0], found[1]
    for start in range(low - low % 32, high + 1, 32):
        group, seen = table[start : start + 32], 0
        for i in range(32):
            seen |= group[i]
        if seen:
            for i in range(32):
                levels[np.uint32(size)], counts[np.uint32(size)] = start + i, group[i]
                size += group[i] != 0
                group[i] = 0
    return size


@kernel
def _otsu(levels: Array, counts: Array, work: Array) -> tuple[int, float, float]:
    """The lower class's top level, the distance between the class means, and the separability."""
    below, moments, criterion = work[0], work[1], work[2]
    n = total = squares = 0
    for i in range(levels.size):
        level = np.int64(levels[i] - levels[0])
        n += counts[i]
        total += level * counts[i]
        squares += level * level * counts[i]
        below[i], moments[i] = n, total
    for i in range(levels.size - 1):
        spread = float(np.int64(below[i]) * total - np.int64(moments[i]) * n)
        criterion[i] = spread * spread / (below[i] * (n - below[i]))
    best = 0
    for i in range(1, levels.size - 1):
        if criterion[i] > criterion[best] * (1 + 1e-14):  # closer than that is a tie, hidden by rounding
            best = i
    gap = (total - moments[best]) / (n - below[best]) - moments[best] / below[best]
    return levels[best], gap, criterion[best] / (float(squares) * n - float(total) * total)


@kernel
def split_cells(codes: Array, valid: Array, rows: Array, columns: Array) -> Array:
    """For the cells between the given edges: Otsu's code, the gap and the separability; NaN without two codes."""
    out = np.full((3, rows.size - 1, columns.size - 1), np.nan)
    table, found, work = np.zeros(65536, np.int32), np.empty((2, 65537), np.int32), np.empty((3, 65536))
    for i in range(rows.size - 1):
        for j in range(columns.size - 1):
            size = _occupied(codes, valid, (rows[i], rows[i + 1], columns[j], columns[j + 1]), table, found)
            if size > 1:
                out[0, i, j], out[1, i, j], out[2, i, j] = _otsu(found[0, :size], found[1, :size], work)
    return out


@kernel
def _bin(value: float, exponent: int) -> float:
    index = np.ceil(math.ldexp(value, -exponent))
    return 1.0 if index == 0 and value > 0 else float(index)


@kernel
def bin_cells(values: Array, valid: Array, rows: Array, columns: Array, finest: int) -> tuple[Array, Array, Array]:
    """Bin each cell as its own histogram would: the codes, and every cell's first bin and exponent."""
    codes = np.zeros(values.shape, np.uint16)
    firsts = np.zeros((rows.size - 1, columns.size - 1))
    exponents = np.zeros(firsts.shape, np.int32)
    for i in range(rows.size - 1):
        for j in range(columns.size - 1):
            x0, x1 = columns[j], columns[j + 1]
            low, high = np.inf, -np.inf
            for y in range(rows[i], rows[i + 1]):
                row = values[y, x0:x1]
                for x in range(row.size):
                    if valid.size == 0 or valid[y, x0 + x]:
                        low, high = min(low, row[x]), max(high, row[x])
            if low >= high:
                continue
            e = max(finest, math.frexp(max(-low, high))[1] - 53, math.frexp(high / 2 - low / 2)[1] - 17)
            while _bin(high, e) - _bin(low, e) > 65535:
                e += 1
            first = firsts[i, j] = _bin(low, e)
            exponents[i, j] = e
            scale, rest = math.ldexp(1.0, -e // 2), math.ldexp(1.0, -e - -e // 2)
            for y in range(rows[i], rows[i + 1]):
                row, target = values[y, x0:x1], codes[y, x0:x1]
                for x in range(row.size):
                    index = np.ceil(row[x] * scale * rest)
                    index = (1.0 if (index == 0) & (row[x] > 0) else index) - first
                    target[x] = np.int32(index if (index >= 0) & (index <= 65535) else 0.0)
    return codes, firsts, exponents


@kernel
def fill(grid: Array) -> None:
    """Replace NaNs in waves: each takes the mean of its 4-neighbours that were known before its wave."""
    height, width = grid.shape
    flat = grid.reshape(-1)
    queue = np.empty(flat.size, np.uint32)
    state = np.zeros(flat.size, np.uint8)  # 0 unknown, 1 queued, 2 known
    start = end = 0
    for i in range(flat.size):
        if not np.isnan(flat[i]):
            state[i], queue[end] = 1, i
            end += 1
    while start < end:
        wave = queue[start:end]
        start = end
        for i in wave:
            y, x = divmod(np.int64(i), width)
            total, known = 0.0, 0
            for ny, nx in ((y - 1, x), (y, x - 1), (y, x + 1), (y + 1, x)):
                if 0 <= ny < height and 0 <= nx < width:
                    other = ny * width + nx
                    if state[other] == 2:
                        total, known = total + flat[other] / 4, known + 1
                    elif state[other] == 0:
                        state[other], queue[end] = 1, other
                        end += 1
            if known:
                flat[i] = total / known * 4
        for i in wave:
            state[i] = 2


@kernel
def above_surface(
    values: Array, grid: Array, rows: Array, down: Array, columns: Array, across: Array, dark: bool
) -> Array:
    """Compare with a bilinear surface: row y lies `down[y]` of the way from grid row `rows[y]` to the next."""
    height, width = values.shape
    out = np.empty((height, width), np.uint8)
    upper, lower = np.empty(width), np.empty(width)
    for y in range(height):
        if y == 0 or rows[y] != rows[y - 1]:
            first, second = grid[rows[y]], grid[min(rows[y] + 1, grid.shape[0] - 1)]
            for x in range(width):
                j, k = columns[x], min(columns[x] + 1, grid.shape[1] - 1)
                upper[x] = first[j] + (first[k] - first[j]) * across[x]
                lower[x] = second[j] + (second[k] - second[j]) * across[x]
        row, target, share = values[y], out[y], down[y]
        for x in range(width):
            target[x] = (row[x] > upper[x] + (lower[x] - upper[x]) * share) != dark
    return out
