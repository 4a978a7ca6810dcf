"""Chow and Kaneko's cells: Otsu's split in each, filling those that do not count, and interpolation."""

import math

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.jit import bare_kernel, kernel

Three = tuple[Array, Array, Array]
GROUP = 32  # levels that are summed, bounded and skipped together
ROW = 65536 // GROUP + 16  # of the table of counts, padded so that its rows do not compete for the cache


def split_cells(codes: Array, valid: Array, rows: Array, columns: Array) -> Array:
    """For the cells between the given edges: Otsu's code, the lower class's mean, the gap and the separability.

    All are NaN for a cell without two codes.
    Code c is counted in `table[c % GROUP, c // GROUP]`, so that summing the groups is adding rows, which vectorises.
    """
    out, width = np.full((4, rows.size - 1, columns.size - 1), np.nan), codes.shape[1]
    by_column = np.empty(width, codes.dtype), np.empty(width, codes.dtype), np.empty(width, np.int64)
    tables = np.zeros((GROUP, ROW), np.uint32), np.zeros((2, ROW), np.uint32), np.zeros((2, ROW), np.int64)
    _split_cells(codes, valid, (rows, columns), by_column, tables, out)
    return out


@bare_kernel
def _split_cells(
    codes: Array, valid: Array, edges: tuple[Array, Array], by_column: Three, tables: Three, out: Array
) -> None:
    (rows, columns), (lows, highs, squares), (table, sums, running) = edges, by_column, tables
    for i in range(rows.size - 1):
        _down_columns(codes, valid, rows[i], rows[i + 1], by_column)
        for j in range(columns.size - 1):
            low, high, square = 65535, 0, 0
            for x in range(columns[j], columns[j + 1]):
                low, high, square = min(low, lows[x]), max(high, highs[x]), square + squares[x]
            if low < high:
                start, stop = low // GROUP, high // GROUP + 1
                _count(codes, valid, (rows[i], rows[i + 1], columns[j], columns[j + 1]), table)
                _accumulate(table, start, stop, sums, running)
                found = _otsu(table, start, stop - start, square, running)
                out[0, i, j], out[1, i, j], out[2, i, j], out[3, i, j] = found
                for k in range(GROUP):
                    used = table[k, start:stop]
                    for g in range(used.size):
                        used[g] = 0


@bare_kernel
def _down_columns(codes: Array, valid: Array, y0: int, y1: int, by_column: Three) -> None:
    """Each column's lowest and highest code and sum of squares. Whole rows vectorise, and a cell's do not."""
    lows, highs, squares = by_column
    top, zero = codes.dtype.type(-1), codes.dtype.type(0)
    for x in range(lows.size):
        lows[x], highs[x], squares[x] = top, zero, 0
    for y in range(y0, y1):
        row = codes[y]
        for x in range(row.size):
            ok = valid.size == 0 or valid[y, x]
            code = row[x] if ok else zero
            lows[x], highs[x] = min(lows[x], code if ok else top), max(highs[x], code)
            squares[x] += np.int64(code) * np.int64(code)


@bare_kernel
def _count(codes: Array, valid: Array, cell: tuple[int, int, int, int], table: Array) -> None:
    (y0, y1, x0, x1), group = cell, np.uint32(GROUP)
    for y in range(y0, y1):
        row = codes[y, x0:x1]
        if valid.size:
            ok = valid[y, x0:x1]
            for x in range(row.size):
                table[row[x] % group, row[x] // group] += ok[x]
        else:
            for x in range(row.size):
                table[row[x] % group, row[x] // group] += 1


@bare_kernel
def _accumulate(table: Array, start: int, stop: int, sums: Array, running: Array) -> None:
    """The count and the moment below each of these groups, with levels counted from the first."""
    sizes, firsts, below, moments = sums[0], sums[1], running[0], running[1]
    for k in range(GROUP - 1, -1, -1):
        row = table[k, start:stop]
        for g in range(row.size):
            firsts[g] += sizes[g]
            sizes[g] += row[g]
    n = total = 0
    for g in range(stop - start):
        n, total = n + sizes[g], total + sizes[g] * g * GROUP + firsts[g]
        below[g + 1], moments[g + 1], sizes[g], firsts[g] = n, total, 0, 0


@bare_kernel
def _otsu(table: Array, start: int, count: int, squares: int, running: Array) -> tuple[int, float, float, float]:
    """The lower class's top code and mean, the distance between the class means, and the separability.

    The criterion is spread^2 / (n0 n1). The spread rises up to the mean and falls after it, and n0 n1 is least
    at one end of a group. So a group's ends bound it, and only groups that could beat the best end are searched.
    """
    below, moments, base = running[0], running[1], start * GROUP
    n, total, floor = below[count], moments[count], 0.0
    for g in range(1, count):
        floor = max(floor, float(below[g] * total - moments[g] * n) ** 2 / float(below[g] * (n - below[g])))
    best, level, lower, gap, middle = 0.0, 0, 0.0, 0.0, total // n // GROUP
    for g in range(count):
        n0, moment, n1 = below[g], moments[g], below[g + 1]
        spread = float(max(n0 * total - moment * n, n1 * total - moments[g + 1] * n))
        hopeless = spread**2 < floor * (1 - 1e-12) * min(n0 * (n - n0), n1 * (n - n1))
        if n0 == n1 or (hopeless and g != middle):
            continue
        for k in range(GROUP):
            here = table[k, start + g]
            n0, moment = n0 + here, moment + here * (g * GROUP + k)
            square, product = float(n0 * total - moment * n) ** 2, float(n0 * (n - n0))
            if square > best * (1 + 1e-14) * product:  # closer than that is a tie, hidden by rounding
                best, level, lower = square / product, g * GROUP + k, moment / n0
                gap = (total - moment) / (n - n0) - lower
    squares -= (2 * total + n * base) * base
    return base + level, base + lower, gap, best / (float(squares) * n - float(total) * total)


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
