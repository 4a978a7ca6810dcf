"""Looks for signs that someone else's mask does not mean what it was taken to mean."""

from collections.abc import Iterator, Sequence

import numpy as np

from tiledthresh.block import NODATA
from tiledthresh.tables.mask import Mask
from tiledthresh.tables.objects.numbering import BlockReport

MANY_CLASSES = 48  # more than the legends of land cover have
MOST_PARTS = 4  # in a label image with that many, each value is one object or a few


def mask_warnings(mask: Mask, reports: Sequence[BlockReport], objects: int) -> Iterator[str]:
    """Yield a warning if the mask looks like a picture, may use 255 for no-data, or is in colour."""
    if mask.provenance:
        return
    name, origin = mask.image.name, mask.image.origin
    seen, largest = np.any([each.classes for each in reports], axis=0), max(each.largest_class for each in reports)
    if seen.sum() > MANY_CLASSES and objects > MOST_PARTS * largest:
        yield (
            f"{name} has so many values that it may be a picture or a lossy copy, and not a mask; each value was "
            "taken for a class of its own. `tiledthresh run` makes a mask of it"
        )
    elif largest == NODATA and seen[1] and not seen[NODATA - 1] and origin.reading.nodata is None:
        yield f"{name} has both 1 and 255, taken for two classes; if 255 is no class, pass --nodata 255"
    if origin.datasets[0].rgb and seen.sum() > 1:
        yield f"{name} is in colour, so its grey values were taken for classes, and colours of one grey are one class"
