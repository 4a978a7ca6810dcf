"""Connected components of a mask, found on its runs of pixels.

The planes lie one below the other, as rows. Row r has the runs from `firsts[r]` up to `firsts[r + 1]`. A run covers
the columns from `spans[run, 0]` up to `spans[run, 1]`, and belongs to the component `owners[run]`. Indices are
unsigned where it counts, which spares numba's test for negative ones.
"""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.kernels.compiler import bit_words
from tiledthresh.kernels.compiler.bit_words import WORD
from tiledthresh.kernels.compiler.jit import bare_kernel, built

_lowest, _unequal = built(bit_words.lowest, __name__), built(bit_words.unequal, __name__)


@bare_kernel
def find_runs(labels: Array, classes_of: Array, firsts: Array, cuts: Array, spans: Array, classes: Array) -> None:
    """Fill `firsts`, and as much of `spans` and `classes` as there is room for, which must be one run or more.

    `classes_of[label]` is the class of the run that such a pixel is in, or 0 if it is in none. `cuts` is room for one
    more number than a row has pixels.
    """
    width, run, last, one = labels.shape[1], -1, classes.size - 1, np.uint64(1)
    whole = (width - 1) // WORD * WORD
    for y in range(labels.shape[0]):
        row, following = labels[y], labels[y, 1:]
        count, cuts[0] = one, 0
        for at in range(0, whole, WORD):
            changes = np.uint64(_unequal(row, at, following))
            while changes:
                cuts[count] = np.uint64(at + 1) + _lowest(changes)
                count, changes = count + one, changes & (changes - one)
        for x in range(whole, width - 1):
            cuts[count] = x + 1
            count += np.uint64(row[x + 1] != row[x])
        cuts[count], before = width, np.uint8(0)
        for cut in range(count):
            here = classes_of[row[np.uint64(cuts[cut])]]
            if here:
                run += here != before
                at_run = np.uint64(run if run < last else last)
                if here != before:
                    spans[at_run, 0], classes[at_run] = cuts[cut], here
                spans[at_run, 1] = cuts[cut + one]
            before = here
        firsts[y + 1] = run + 1


@bare_kernel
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
                    root = _join(parents, root, _root(parents, other))
                other += np.uint64(1)


@bare_kernel
def join_pairs(pairs: Array, parents: Array) -> None:
    """Join the two nodes in each column of `pairs`, in the union-find forest `parents`."""
    for i in range(pairs.shape[1]):
        _join(parents, _root(parents, np.uint64(pairs[0, i])), _root(parents, np.uint64(pairs[1, i])))


@bare_kernel
def _join(parents: Array, root: np.uint64, other: np.uint64) -> np.uint64:
    """Join two trees of the union-find forest, and return the lower root, which becomes the root of both."""
    first = root if root < other else other
    parents[root] = parents[other] = first
    return first


@bare_kernel
def _root(parents: Array, run: np.uint64) -> np.uint64:
    """Return the root of a run's tree, and halve the path to it on the way."""
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = np.uint64(parents[run])
    return run


@bare_kernel
def number_components(parents: Array) -> int:
    """Turn parents into owners, numbered from 0 in the order of their first pixels, and return how many there are."""
    count = 0
    for run in range(parents.size):  # a parent comes before its children, and so is numbered already
        is_root = parents[run] == run
        parents[run] = count if is_root else parents[parents[run]]
        count += is_root
    return count


@bare_kernel
def add_sizes(spans: Array, owners: Array, sizes: Array) -> None:
    """Add the length of each run to the size of its component."""
    for run in range(owners.size):
        sizes[owners[run]] += spans[run, 1] - spans[run, 0]


@bare_kernel
def flag_holders(labels: Array, label: int, firsts: Array, spans: Array, owners: Array, flags: Array) -> None:
    """Flag the components that have `label` at one of their pixels."""
    for y in range(labels.shape[0]):
        for run in range(firsts[y], firsts[y + 1]):
            if not flags[owners[run]]:
                part, found = labels[y, spans[run, 0] : spans[run, 1]], False
                for x in range(part.size):
                    found |= part[x] == np.uint8(label)
                flags[owners[run]] = found


@bare_kernel
def paint_runs(out: Array, firsts: Array, spans: Array, owners: Array, chosen: Array, values: Array) -> None:
    """Give the pixels of each chosen component its value."""
    for y in range(out.shape[0]):
        for run in range(firsts[y], firsts[y + 1]):
            if chosen[owners[run]]:
                part, value = out[y, spans[run, 0] : spans[run, 1]], values[owners[run]]
                for x in range(part.size):
                    part[x] = value
