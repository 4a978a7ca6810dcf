"""Connected components of a mask, found on its runs of pixels."""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.jit import kernel


@kernel
def find_runs(labels: Array, holes: bool) -> tuple[Array, Array]:
    """The runs of 1s or, for `holes`, of everything else: where each row's runs start, and each run's two ends."""
    height, width = labels.shape
    starts = np.zeros(height + 1, np.int64)
    for y in range(height):
        row, changes = labels[y], 0
        for x in range(width - 1):
            changes += (row[x] == 1) != (row[x + 1] == 1)
        starts[y + 1] = starts[y] + (changes + ((row[0] == 1) != holes) + ((row[-1] == 1) != holes)) // 2
    ends, at = np.empty(2 * starts[-1] + 1, np.int32), 0
    for y in range(height):
        row, before = labels[y], False
        for x in range(width):
            inside = (row[x] == 1) != holes
            ends[np.uint64(at)] = x
            at += inside != before
            before = inside
        ends[at] = width
        at += before
    return starts, ends[:-1].reshape(-1, 2)


@kernel
def _root(parents: Array, run: int) -> int:
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = parents[run]
    return run


@kernel
def join_runs(starts: Array, runs: Array, diagonal: int) -> Array:
    """Each run's component, numbered from 0 in the order of their first pixels."""
    parents = np.arange(len(runs)).astype(np.int32)
    for y in range(1, starts.size - 1):
        above, here = starts[y - 1], starts[y]
        while above < starts[y] and here < starts[y + 1]:
            if runs[above, 0] < runs[here, 1] + diagonal and runs[here, 0] < runs[above, 1] + diagonal:
                a, b = _root(parents, above), _root(parents, here)
                parents[max(a, b)] = min(a, b)
            if runs[above, 1] < runs[here, 1]:
                above += 1
            else:
                here += 1
    count = 0
    for run in range(len(runs)):  # a parent comes before its children, and so is numbered already
        is_root = parents[run] == run
        parents[run] = count if is_root else parents[parents[run]]
        count += is_root
    return parents


@kernel
def measure_components(labels: Array, starts: Array, runs: Array, owners: Array, large: int, faces: Array) -> Array:
    """The size of each component, or `large` if it holds no-data. `faces` gets the owners along the four sides."""
    height, width = labels.shape
    sizes = np.zeros(owners.max() + 1 if owners.size else 0, np.int64)
    for y in range(height):
        for run in range(starts[y], starts[y + 1]):
            x0, x1, owner = runs[run, 0], runs[run, 1], owners[run]
            part, top = labels[y, x0:x1], 0
            for x in range(part.size):
                top |= part[x]
            sizes[owner] = min(sizes[owner] + (large if top == 255 else part.size), large)
            for x in range(x0, x1 if y in (0, height - 1) else x0):
                faces[x] = owner if y == 0 else faces[x]
                faces[width + x] = owner if y == height - 1 else faces[width + x]
            if x0 == 0:
                faces[2 * width + y] = owner
            if x1 == width:
                faces[2 * width + height + y] = owner
    return sizes


@kernel
def paint_runs(labels: Array, starts: Array, runs: Array, chosen: Array, value: int) -> None:
    for y in range(labels.shape[0]):
        for run in range(starts[y], starts[y + 1]):
            if chosen[run]:
                part = labels[y, runs[run, 0] : runs[run, 1]]
                for x in range(part.size):
                    part[x] = value
