"""Finds Otsu's split in each cell of a grid, for the methods `chow-kaneko` and `split`.

Pixels come as *codes*: their bins, as unsigned integers of up to 16 bits. `bin_cells` makes codes of other types. A
full histogram for each small cell would be slow, so a cell's codes are first summed in at most 256 groups, and only the
groups that could hold the best cut are then counted code by code.
"""

import math

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels import CoreBounds
from tiledthresh.kernels.compiler import bit_words
from tiledthresh.kernels.compiler.bit_words import WORD
from tiledthresh.kernels.compiler.jit import bare_kernel, built, kernel

ThreeArrays = tuple[Array, Array, Array]
GROUPS = 256  # the most into which a cell's codes are sorted, before the likely ones are looked at one by one
_ELSEWHERE = 65536 + WORD  # in the table of codes: where those of the other groups are counted, to save a branch
_lowest, _unequal = built(bit_words.lowest, __name__), built(bit_words.unequal, __name__)


def split_cells(codes: Array, valid: Array, rows: Array, columns: Array, least: float) -> Array:
    """Return Otsu's code, the lower class's mean, the gap between the means and the separability of each cell.

    `rows` and `columns` are the cells' edges. All four are NaN for a cell without two codes, and may be for one whose
    separability is under `least`.
    """
    out, width = np.full((4, rows.size - 1, columns.size - 1), np.nan), codes.shape[1]
    by_column = np.empty(width, codes.dtype), np.empty(width, codes.dtype), np.empty(width, np.int64)
    tables = (
        np.zeros(_ELSEWHERE + WORD, np.uint32),
        np.zeros((2, GROUPS + 8), np.int64),
        np.zeros((2, GROUPS + 1), np.int64),
    )
    _split_cells(codes, valid, (rows, columns), by_column, tables, float(least), out)
    return out


@bare_kernel
def _split_cells(
    codes: Array,
    valid: Array,
    edges: tuple[Array, Array],
    by_column: ThreeArrays,
    tables: ThreeArrays,
    least: float,
    out: Array,
) -> None:
    (rows, columns), (lows, highs, squares), (table, groups, running) = edges, by_column, tables
    for i in range(rows.size - 1):
        _summarise_columns(codes, valid, rows[i], rows[i + 1], by_column)
        for j in range(columns.size - 1):
            low, high, square = 65535, 0, 0
            for x in range(columns[j], columns[j + 1]):
                low, high, square = min(low, lows[x]), max(high, highs[x]), square + squares[x]
            if low >= high:
                continue
            cell, base, shift = (rows[i], rows[i + 1], columns[j], columns[j + 1]), low - low % 32, 0
            while (high - base) >> shift >= GROUPS:
                shift += 1
            count = ((high - base) >> shift) + 1
            _sum_groups(codes, valid, cell, base, shift, groups, running[:, : count + 1])
            n, total = running[0, count], running[1, count]
            variance = float(square - (2 * total + n * base) * base) * n - float(total) * total  # times n^2
            first, last = _candidate_groups(running, count, shift, (least - 1e-9) * variance)
            if first <= last:
                start, stop = first << shift, (last + 1) << shift
                if shift:
                    _count_codes(codes, valid, cell, base + start, stop - start, table)
                else:
                    for level in range(start, stop):
                        table[level - start] = running[0, level + 1] - running[0, level]
                level, lower, gap, best = _best_cut(table, start, stop, running[0, first], running[1, first], n, total)
                out[0, i, j], out[1, i, j], out[2, i, j], out[3, i, j] = (
                    base + level,
                    base + lower,
                    gap,
                    best / variance,
                )


@bare_kernel
def _summarise_columns(codes: Array, valid: Array, y0: int, y1: int, by_column: ThreeArrays) -> None:
    """Find each column's lowest and highest code and its sum of squares, over the rows of one row of cells.

    This is done for all those cells together, since whole rows vectorise and a cell's do not.
    """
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
def _sum_groups(
    codes: Array, valid: Array, cell: CoreBounds, base: int, shift: int, groups: Array, running: Array
) -> None:
    """Fill `running` with the count and the sum of the levels below each group. Levels are counted from `base`.

    An entry of `groups` has the count in its high half, and in its low half the sum of the levels within the group.
    Neighbours use different rows of it, so that an even area does not stall on one entry.
    """
    (y0, y1, x0, x1), within = cell, (1 << shift) - 1
    for y in range(y0, y1):
        row = codes[y, x0:x1]
        for x in range(row.size):
            if valid.size == 0 or valid[y, x0 + x]:
                level = row[x] - base
                groups[x & 1, np.uint64(level >> shift)] += 2**32 + (level & within)
    n = total = 0
    for g in range(running.shape[1] - 1):
        both, groups[0, g], groups[1, g] = groups[0, g] + groups[1, g], 0, 0
        n, total = n + (both >> 32), total + (both >> 32) * (g << shift) + (both & (2**32 - 1))
        running[0, g + 1], running[1, g + 1] = n, total


@bare_kernel
def _candidate_groups(running: Array, count: int, shift: int, needed: float) -> tuple[int, int]:
    """Return the first and last group in which the best cut may lie; an empty range if none can reach `needed`.

    The criterion is spread^2 / (n0 n1). The spread rises up to the mean and falls after it, and n0 n1 is least at one
    end of a group. So a group's ends bound it, and only groups that could beat the best end are candidates.
    """
    below, moments = running[0], running[1]
    n, total, floor = below[count], moments[count], needed
    for g in range(1, count):
        square, product = float(below[g] * total - moments[g] * n) ** 2, float(below[g] * (n - below[g]))
        if square > floor * product:
            floor = square / product
    first, last, middle = count, -1, total // n >> shift
    for g in range(count):
        n0, n1 = below[g], below[g + 1]
        spread = float(max(n0 * total - moments[g] * n, n1 * total - moments[g + 1] * n))
        if g == middle:  # each of its pixels is less than a group's width under the mean
            spread += float(n1 - n0) * n * (1 << shift)
        if n0 < n1 and spread**2 >= floor * (1 - 1e-12) * max(min(n0 * (n - n0), n1 * (n - n1)), n - 1):
            first, last = min(first, g), g
    return first, last


@bare_kernel
def _count_codes(codes: Array, valid: Array, cell: CoreBounds, first: int, size: int, table: Array) -> None:
    """Count in `table` how often each of `size` codes from `first` on occurs in a cell."""
    y0, y1, x0, x1 = cell
    for y in range(y0, y1):
        row = codes[y, x0:x1]
        for x in range(row.size):
            if valid.size == 0 or valid[y, x0 + x]:
                level = np.uint64(row[x] - first)
                table[level if level < np.uint64(size) else np.uint64(_ELSEWHERE + x % WORD)] += 1


@bare_kernel
def _best_cut(
    table: Array, start: int, stop: int, n0: int, moment: int, n: int, total: int
) -> tuple[int, float, float, float]:
    """Return the lower class's top level and mean, the distance between the class means, and Otsu's criterion.

    `table` has the counts from level `start` on, and is left empty. `n0` and `moment` are those of the levels below.
    """
    best, level, lower, gap = 0.0, 0, 0.0, 0.0
    for at in range(0, stop - start, WORD):
        occupied = np.uint64(_unequal(table, at, 0))
        while occupied:
            index, occupied = at + int(np.int64(_lowest(occupied))), occupied & (occupied - np.uint64(1))
            n0, moment, table[index] = n0 + table[index], moment + table[index] * (start + index), 0
            square, product = float(n0 * total - moment * n) ** 2, float(n0 * (n - n0))
            if square > best * (1 + 1e-14) * product:  # closer than that is a tie, hidden by rounding
                best, level, lower = square / product, start + index, moment / n0
                gap = (total - moment) / (n - n0) - lower
    return level, lower, gap, best


@kernel
def _bin(value: float, exponent: int) -> float:
    """Return the number of a value's bin, among bins that are 2^exponent wide and closed above."""
    index = np.ceil(math.ldexp(value, -exponent))
    return 1.0 if index == 0 and value > 0 else float(index)


def bin_cells(values: Array, valid: Array, rows: Array, columns: Array, finest: int) -> tuple[Array, Array, Array]:
    """Bin each cell as its own histogram would. Return the codes, and every cell's first bin and exponent."""
    codes, firsts = np.zeros(values.shape, np.uint16), np.zeros((rows.size - 1, columns.size - 1))
    exponents, width = np.zeros(firsts.shape, np.int32), values.shape[1]
    by_column = np.empty((2, width), values.dtype), np.zeros((3, width))
    _bin_cells(values, valid, (rows, columns), finest, by_column, (codes, firsts, exponents))
    return codes, firsts, exponents


@bare_kernel
def _bin_cells(
    values: Array,
    valid: Array,
    edges: tuple[Array, Array],
    finest: int,
    by_column: tuple[Array, Array],
    out: ThreeArrays,
) -> None:
    """Do the work of `bin_cells`. Each column has a copy of its cell's numbers, so that whole rows vectorise."""
    (rows, columns), (ends, factors), (codes, firsts, exponents) = edges, by_column, out
    lows, highs, scales, rests, origins = ends[0], ends[1], factors[0], factors[1], factors[2]
    for i in range(rows.size - 1):
        for x in range(lows.size):
            lows[x], highs[x] = np.inf, -np.inf
        for y in range(rows[i], rows[i + 1]):
            row = values[y]
            for x in range(row.size):
                ok = valid.size == 0 or valid[y, x]
                lows[x] = row[x] if ok & (row[x] < lows[x]) else lows[x]
                highs[x] = row[x] if ok & (row[x] > highs[x]) else highs[x]
        for j in range(columns.size - 1):
            low, high, scale, rest, first = np.inf, -np.inf, 0.0, 0.0, 2.0  # which gives every pixel the code 0
            for x in range(columns[j], columns[j + 1]):
                low, high = min(low, lows[x]), max(high, highs[x])
            if low < high:
                e = max(finest, math.frexp(max(-low, high))[1] - 53, math.frexp(high / 2 - low / 2)[1] - 17)
                while _bin(high, e) - _bin(low, e) > 65535:
                    e += 1
                first = firsts[i, j] = _bin(low, e)
                exponents[i, j], scale, rest = e, math.ldexp(1.0, -e // 2), math.ldexp(1.0, -e - -e // 2)
            for x in range(columns[j], columns[j + 1]):
                scales[x], rests[x], origins[x] = scale, rest, first
        for y in range(rows[i], rows[i + 1]):
            row, target = values[y], codes[y]
            for x in range(row.size):
                index = np.ceil(row[x] * scales[x] * rests[x])
                index = (1.0 if (index == 0) & (row[x] > 0) else index) - origins[x]
                target[x] = np.int32(index if (index >= 0) & (index <= 65535) else 0.0)
