"""Connected components of a mask, found on its runs of pixels.

The planes lie one below the other, as rows. Row r has the runs from `firsts[r]` up to `firsts[r + 1]`. A run covers
the columns from `spans[run, 0]` up to `spans[run, 1]`, and belongs to the component `owners[run]`. Indices are
unsigned where it counts, which spares numba's test for negative ones.
"""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.jit import kernel


@kernel
def _class_of(label: np.uint8, holes: bool) -> np.uint8:
    """The class of the run that a pixel is in, or 0 if it is in none."""
    is_object = np.uint8(label + 1) > 1
    return np.uint8(not is_object) if holes else np.uint8(label * is_object)


@kernel
def count_runs(labels: Array, holes: bool, firsts: Array) -> None:
    """Fill `firsts`. A run is of one class from 1 to 254 or, for `holes`, of 0 and 255 together."""
    for y in range(labels.shape[0]):
        row = labels[y]
        count = np.int32(_class_of(row[0], holes) != 0)
        for x in range(row.size - 1):
            before, here = _class_of(row[x], holes), _class_of(row[x + 1], holes)
            count = np.int32(count + ((here != before) & (here != 0)))
        firsts[y + 1] = firsts[y] + count


@kernel
def find_runs(labels: Array, holes: bool, firsts: Array, cuts: Array, spans: Array, classes: Array) -> None:
    """Fill `spans` and `classes`. `cuts` is room for one more number than a row has pixels."""
    for y in range(labels.shape[0]):
        row, run = labels[y], firsts[y]
        if run == firsts[y + 1]:
            continue
        count, cuts[0] = np.uint64(1), 0
        for x in range(row.size - 1):
            cuts[count] = x + 1
            count += np.uint64(row[x + 1] != row[x])
        cuts[count] = row.size
        run, before = run - 1, np.uint8(0)
        for cut in range(count):
            here = _class_of(row[np.uint64(cuts[cut])], holes)
            if here:
                if here != before:
                    run += 1
                    spans[np.uint64(run), 0], classes[np.uint64(run)] = cuts[cut], here
                spans[np.uint64(run), 1] = cuts[cut + 1]
            before = here


@kernel
def join_rows(firsts: Array, spans: Array, classes: Array, rows: Array, back: int, reach: int, parents: Array) -> None:
    """Join the runs of each of `rows` with those that they meet `back` rows earlier. A `reach` of 1 joins corners."""
    for y in rows:
        start, stop = np.uint64(firsts[y - back]), np.uint64(firsts[y - back + 1])
        for run in range(np.uint64(firsts[y]), np.uint64(firsts[y + 1])):
            while start < stop and spans[start, 1] + reach <= spans[run, 0]:
                start += np.uint64(1)
            other, root = start, _root(parents, np.uint64(run))
            while other < stop and spans[other, 0] < spans[run, 1] + reach:
                if classes[other] == classes[run]:
                    met = _root(parents, other)
                    parents[max(root, met)] = min(root, met)
                    root = min(root, met)
                other += np.uint64(1)


@kernel
def _root(parents: Array, run: np.uint64) -> np.uint64:
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = np.uint64(parents[run])
    return run


@kernel
def number_components(parents: Array) -> int:
    """Turn parents into owners, numbered from 0 in the order of their first pixels, and return how many there are."""
    count = 0
    for run in range(parents.size):  # a parent comes before its children, and so is numbered already
        is_root = parents[run] == run
        parents[run] = count if is_root else parents[parents[run]]
        count += is_root
    return count


@kernel
def add_sizes(spans: Array, owners: Array, sizes: Array) -> None:
    for run in range(owners.size):
        sizes[owners[run]] += spans[run, 1] - spans[run, 0]


@kernel
def flag_holders(labels: Array, label: int, firsts: Array, spans: Array, owners: Array, flags: Array) -> None:
    """Flag the components that have `label` at one of their pixels."""
    for y in range(labels.shape[0]):
        for run in range(firsts[y], firsts[y + 1]):
            if not flags[owners[run]]:
                part, found = labels[y, spans[run, 0] : spans[run, 1]], False
                for x in range(part.size):
                    found |= part[x] == np.uint8(label)
                flags[owners[run]] = found


@kernel
def paint_runs(out: Array, firsts: Array, spans: Array, owners: Array, chosen: Array, values: Array) -> None:
    """Give the pixels of each chosen component its value."""
    for y in range(out.shape[0]):
        for run in range(firsts[y], firsts[y + 1]):
            if chosen[owners[run]]:
                part, value = out[y, spans[run, 0] : spans[run, 1]], values[owners[run]]
                for x in range(part.size):
                    part[x] = value
