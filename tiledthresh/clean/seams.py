"""Joining the blocks' pieces across the seams."""

from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from tiledthresh.block import Array
from tiledthresh.clean.cleaner import LARGE, NONE, Cleaner, Report, Verdicts, split_faces


def settled(cleaner: Cleaner, reports: list[Report]) -> Cleaner:
    """The cleaner with a verdict on every piece."""
    verdicts: Verdicts = {}
    for plane, own in groupby(sorted(reports, key=lambda report: report[:3]), lambda report: report[0]):
        verdicts[plane] = _settle_plane(cleaner, list(own))
    return replace(cleaner, verdicts=verdicts)


def _settle_plane(cleaner: Cleaner, reports: list[Report]) -> dict[int, dict[int, Array]]:
    """The pieces are nodes 1 and up of a graph, in which node 0 stands for everything large."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    sizes = np.concatenate([[cleaner.limit], *(report[3] for report in reports)])
    firsts = np.cumsum([1, *(report[3].size for report in reports)])
    lefts = [report[2] for report in reports if report[1] == 0]
    widths = np.diff([*lefts, cleaner.whole.x1])

    def faces(index: int) -> list[Array]:
        *_, pieces, lengths = reports[index]
        nodes = np.select([pieces == NONE, pieces == LARGE], [NONE, 0], pieces + firsts[index])
        return split_faces(np.repeat(nodes, lengths), int(widths[index % len(lefts)]))

    links, above = [np.zeros((2, 0), np.int64)], None
    for start in range(0, len(reports), len(lefts)):
        row = [faces(index) for index in range(start, start + len(lefts))]
        links += [_links(left[3], right[2], cleaner.holes) for left, right in pairwise(row)]
        if above is not None:  # along the whole width, which takes in the corners
            links.append(_links(above, np.concatenate([each[0] for each in row]), cleaner.holes))
        above = np.concatenate([each[1] for each in row])
    a, b = np.hstack(links)
    _, components = connected_components(coo_array((np.ones(a.size, bool), (a, b)), (sizes.size,) * 2), directed=False)
    small = (np.bincount(components, sizes) < cleaner.limit)[components]
    verdicts: dict[int, dict[int, Array]] = {}
    for (_, y, x, *_), (first, last) in zip(reports, pairwise(firsts), strict=True):
        verdicts.setdefault(y, {})[x] = small[first:last]
    return verdicts


def _links(a: Array, b: Array, straight: bool) -> Array:
    """The pairs of nodes that meet across a seam, without most repeats."""
    pairs = np.array([a, b]) if straight else np.hstack([[a, b], [a[1:], b[:-1]], [a[:-1], b[1:]]])
    pairs = pairs[:, (pairs.min(axis=0) != NONE) & (pairs.max(axis=0) > 0)]
    return np.asarray(pairs[:, np.diff(pairs, prepend=NONE).any(axis=0)])
