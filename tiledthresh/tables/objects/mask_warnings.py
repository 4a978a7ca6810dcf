"""Looks for signs that someone else's mask does not mean what it was taken to mean."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from tiledthresh.block import NODATA, Array
from tiledthresh.tables.mask import Mask
from tiledthresh.tables.objects.numbering import BlockReport

MANY_CLASSES = 48  # more than the legends of land cover have
FEW_CLASSES = 4  # a mask with no more values than this is not taken for a label image
MOST_PARTS = 4  # in a label image, each value is one object or a few


def mask_warnings(
    mask: Mask, reports: Sequence[BlockReport], objects: int, *, through_z: bool, labels: bool
) -> Iterator[str]:
    """Yield a warning if the mask looks like a label image or a picture, may use 255 for no-data, or is in colour."""
    if mask.provenance:
        return
    name, origin = mask.image.name, mask.image.origin
    seen, largest = np.any([each.classes for each in reports], axis=0), max(each.largest_class for each in reports)
    if not labels:
        planes = math.prod(mask.image.grid.shape[: 2 if through_z else 3])
        yield from _doubts_about_classes(mask, seen, largest, objects, planes)
    if origin.datasets[0].rgb and seen.sum() > 1:
        yield f"{name} is in colour, so its grey values were taken for classes, and colours of one grey are one class"


def _doubts_about_classes(mask: Mask, seen: Array, largest: int, objects: int, planes: int) -> Iterator[str]:
    """Yield a warning if the values may not be classes. `seen` says which of 0 to 255 are the lowest byte of one."""
    name, origin = mask.image.name, mask.image.origin
    values = largest if seen.sum() > MANY_CLASSES else seen.sum()
    if values > FEW_CLASSES and objects <= MOST_PARTS * values * planes:
        yield (
            f"{name} looks like a label image, but each connected part was given a new id, with its value as its "
            "class; for a table or outlines with one row for each of its own ids, pass --labels"
        )
    elif seen.sum() > MANY_CLASSES:
        yield (
            f"{name} has so many values that it may be a picture or a lossy copy, and not a mask; each value was "
            "taken for a class of its own. `tiledthresh run` makes a mask of it"
        )
    elif largest == NODATA and seen[1] and not seen[NODATA - 1] and origin.reading.nodata is None:
        yield f"{name} has both 1 and 255, taken for two classes; if 255 is no class, pass --nodata 255"
