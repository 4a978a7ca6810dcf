"""Traces all the components in one plane of a block, in bands of rows that bound the memory."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from tiledthresh.block import Array, Region
from tiledthresh.tables.outlines import trace

_PIXELS_PER_EDGE = 16  # of a section, for each upright edge that one of its bands may have
_FEW_EDGES = 2**14  # which any band may have


class Band(NamedTuple):
    """The polygons in some rows of a section. The other arrays have a value for each polygon."""

    polygons: Array
    owners: Array  # its component
    at_border: Array  # whether it touches the band's border
    is_cut: Array  # whether its component touches another band


def bands(labels: Array, values: Array, core: Region) -> Iterator[Band]:
    """Yield a section's polygons band by band. Only a noisy section makes more than one band.

    `labels` numbers the components from 1, and `values` has their classes.
    """
    edges = np.count_nonzero(labels[:, 1:] != labels[:, :-1], axis=1).cumsum()
    cuts = np.flatnonzero(np.diff(edges // max(labels.size // _PIXELS_PER_EDGE, _FEW_EDGES))) + 1
    cut = np.unique(labels[np.r_[cuts - 1, cuts]]) - 1
    for top, bottom in pairwise([0, *cuts.tolist(), len(labels)]):
        if labels[top:bottom].any():
            band = Region(core.y0 + top, core.y0 + bottom, core.x0, core.x1)
            polygons, owners = _traced(labels[top:bottom], values[top:bottom], band)
            at_border = (shapely.bounds(polygons) == (band.x0, band.y0, band.x1, band.y1)).any(axis=1)
            yield Band(polygons, owners, at_border, np.isin(owners, cut))


def _traced(labels: Array, values: Array, core: Region) -> tuple[Array, Array]:
    """Return the polygons, and the component of each."""
    found = [trace.trace(layer, core) for layer in _layers(labels, values)]
    polygons, rows, columns = (np.concatenate(field) for field in zip(*found, strict=True))
    return polygons, labels[rows, columns] - 1


def _layers(labels: Array, values: Array) -> Iterator[Array]:
    """Divide the components among boolean images, so that no image holds two that share an edge."""
    # Two such components differ in class, and a hash of the class says which goes first. That makes at most a layer for
    # each class, and only a few for a label image of thousands.
    inside = labels > 0
    first, second = _side_by_side(labels, inside)
    if not first.size:
        yield inside
        return
    labels_at = labels.ravel()
    first_rank, second_rank = (values.ravel()[at].astype(np.uint32) * np.uint32(0x9E3779B1) for at in (first, second))
    leaders = labels_at[np.where(first_rank < second_rank, first, second)]
    followers = labels_at[np.where(first_rank < second_rank, second, first)]
    is_left = np.zeros(labels.max() + 1, bool)
    is_left[labels[inside]] = True
    while is_left.any():
        waits = np.zeros_like(is_left)
        waits[followers[is_left[leaders]]] = True
        yield (is_left & ~waits)[labels]
        is_left &= waits


def _side_by_side(labels: Array, inside: Array) -> tuple[Array, Array]:
    """Return the flat indices of each two pixels that share an edge and belong to different components."""
    width = labels.shape[1]
    above = np.flatnonzero((labels[:-1] != labels[1:]) & inside[:-1] & inside[1:])
    left = np.flatnonzero((labels[:, :-1] != labels[:, 1:]) & inside[:, :-1] & inside[:, 1:])
    left += left // max(width - 1, 1)
    return np.r_[above, left], np.r_[above + width, left + 1]
