"""Chow and Kaneko's cells: Otsu's split in each, filling those that do not count, and interpolation."""

import math

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.jit import bare_kernel, kernel

GROUP = 32  # levels that are summed, bounded and skipped together


def split_cells(codes: Array, valid: Array, rows: Array, columns: Array) -> Array:
    """For the cells between the given edges: Otsu's code, the gap and the separability; NaN without two codes."""
    out = np.full((3, rows.size - 1, columns.size - 1), np.nan)
    table, running = np.zeros((65536 // GROUP, GROUP), np.int32), np.zeros((2, 65536 // GROUP + 1), np.int64)
    _split_cells(codes, valid, rows, columns, (table.reshape(-1), table, running), out)
    return out


@bare_kernel
def _split_cells(
    codes: Array, valid: Array, rows: Array, columns: Array, memory: tuple[Array, Array, Array], out: Array
) -> None:
    flat, table, running = memory
    for i in range(rows.size - 1):
        for j in range(columns.size - 1):
            low, high = _count(codes, valid, (rows[i], rows[i + 1], columns[j], columns[j + 1]), flat)
            groups = table[low // GROUP : high // GROUP + 1]
            if low < high:
                level, out[1, i, j], out[2, i, j] = _otsu(groups, running[0], running[1])
                out[0, i, j] = low - low % GROUP + level
            used = flat[low : high + 1]
            for k in range(used.size):
                used[k] = 0


@bare_kernel
def _count(codes: Array, valid: Array, cell: tuple[int, int, int, int], table: Array) -> tuple[int, int]:
    """Add a cell's codes to the table, and return the lowest and the highest."""
    y0, y1, x0, x1 = cell
    low, high = np.uint16(65535), np.uint16(0)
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
                low, high = min(low, row[x]), max(high, row[x])
            for x in range(row.size):
                table[row[x]] += 1
    return np.int64(low), np.int64(high)  # type: ignore[return-value]


@bare_kernel
def _otsu(groups: Array, below: Array, moments: Array) -> tuple[int, float, float]:
    """The lower class's top level, the distance between the class means, and the separability.

    The criterion is spread^2 / (n0 n1). The spread rises up to the mean and falls after it, and n0 n1 is least
    at one end of a group. So a group's ends bound it, and only groups that could beat the best end are searched.
    """
    count, squares = len(groups), 0
    for g in range(count):
        n = first = second = 0
        for k in range(GROUP):
            n, first, second = n + groups[g, k], first + groups[g, k] * k, second + groups[g, k] * k * k
        base = g * GROUP
        below[g + 1], moments[g + 1] = below[g] + n, moments[g] + n * base + first
        squares += (n * base + 2 * first) * base + second
    n, total, floor = below[count], moments[count], 0.0
    for g in range(1, count):
        floor = max(floor, float(below[g] * total - moments[g] * n) ** 2 / float(below[g] * (n - below[g])))
    best, level, gap = 0.0, 0, 0.0
    for g in range(count):
        n0, moment, n1 = below[g], moments[g], below[g + 1]
        spread = float(max(n0 * total - moment * n, n1 * total - moments[g + 1] * n))
        hopeless = spread**2 < floor * (1 - 1e-12) * min(n0 * (n - n0), n1 * (n - n1))
        if n0 == n1 or (hopeless and g != total // n // GROUP):
            continue
        for k in range(GROUP):
            n0, moment = n0 + groups[g, k], moment + groups[g, k] * (g * GROUP + k)
            square, product = float(n0 * total - moment * n) ** 2, float(n0 * (n - n0))
            if square > best * (1 + 1e-14) * product:  # closer than that is a tie, hidden by rounding
                best, level, gap = square / product, g * GROUP + k, (total - moment) / (n - n0) - moment / n0
    return level, gap, best / (float(squares) * n - float(total) * total)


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
