"""Finding each pixel's place in another raster from a lattice of known places, and copying the values from there."""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.compiler.jit import kernel

DOUBTFUL = -2  # in place of a row: the pixel's place has to be computed exactly


@kernel
def interpolate_places(
    corners: Array, errors: Array, cell: int, top: int, left: int, size: tuple[int, int], rows: Array, columns: Array
) -> int:
    """Fill `rows` and `columns` with each pixel's indices in a raster of `size`, and return how many are DOUBTFUL.

    `corners` holds the exact row and column at the corners of square cells, on the axes coordinate, y, x. The first
    pixel lies `top` and `left` pixels into the first cell. A pixel is doubtful if its interpolated place is within
    its cell's entry in `errors` of an edge of a pixel. Indices outside the raster are -1 or the size.
    """
    height, width = rows.shape
    doubtful = 0
    for y in range(height):
        i = (y + top) // cell
        down = ((y + top) % cell) / cell
        for j in range(errors.shape[1]):
            start, stop = max(j * cell - left, 0), min((j + 1) * cell - left, width)
            own_rows, own_columns, error = rows[y, start:stop], columns[y, start:stop], errors[i, j]
            if not error < 0.5:
                own_rows[:] = DOUBTFUL
                doubtful += stop - start
                continue
            row = corners[0, i, j] * (1 - down) + corners[0, i + 1, j] * down
            column = corners[1, i, j] * (1 - down) + corners[1, i + 1, j] * down
            row_step = (corners[0, i, j + 1] * (1 - down) + corners[0, i + 1, j + 1] * down - row) / cell
            column_step = (corners[1, i, j + 1] * (1 - down) + corners[1, i + 1, j + 1] * down - column) / cell
            first = start + left - j * cell
            for x in range(stop - start):
                r, c = row + row_step * (first + x), column + column_step * (first + x)
                whole_r, whole_c = np.floor(r), np.floor(c)
                is_doubtful = max(abs(r - whole_r - 0.5), abs(c - whole_c - 0.5)) > 0.5 - error
                own_rows[x] = DOUBTFUL if is_doubtful else np.int32(min(max(whole_r, -1.0), size[0]))
                own_columns[x] = np.int32(min(max(whole_c, -1.0), size[1]))
                doubtful += is_doubtful
    return doubtful


@kernel
def bounding_box(rows: Array, columns: Array, size: tuple[int, int]) -> tuple[int, int, int, int]:
    """Return y0, y1, x0 and x1 around those of the indices that lie in a raster of `size`. Both arrays are flat."""
    height, width = np.int32(size[0]), np.int32(size[1])
    none = np.int32(-1)
    y0, y1, x0, x1 = height, none, width, none
    for at in range(rows.size):
        row, column = rows[at], columns[at]
        inside = (row >= 0) & (row < height) & (column >= 0) & (column < width)
        y0, y1 = min(y0, row if inside else height), max(y1, row if inside else none)
        x0, x1 = min(x0, column if inside else width), max(x1, column if inside else none)
    return int(y0), int(y1) + 1, int(x0), int(x1) + 1


@kernel
def copy_from_places(
    values: Array, valid: Array, top: int, left: int, rows: Array, columns: Array, out: Array, out_valid: Array
) -> None:
    """Copy a plane's pixels at `rows` and `columns` into `out`. Those arrays are flat.

    `values` starts at row `top` and column `left`. A place outside it gives an invalid pixel.
    """
    height, width = values.shape
    for at in range(rows.size):
        y, x = rows[at] - top, columns[at] - left
        if 0 <= y < height and 0 <= x < width:
            out[at] = values[y, x]
            out_valid[at] = valid.size == 0 or valid[y, x]
        else:
            out[at] = 0
            out_valid[at] = False
