"""What QuPath is told about outlines in pixels: the kind of each object, and the name of its class."""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.components.facts import Columns
from tiledthresh.tables.outlines.coordinates import Placement

# An annotation can be edited, and can hold other objects. A detection cannot, but QuPath handles millions of them.
FEW_OBJECTS = 100
LARGEST_DETECTION = 256**2  # pixels of the source's level 0: 64 um square at 40x, which is more than a cell


def object_types(rows: Columns, objects: int, place: Placement) -> Array:
    """Return "detection" for each small object of a mask that has many, and "annotation" for any other."""
    assert place.georeference.transform
    wide, _, _, _, tall, _ = place.georeference.transform
    planes = rows["max_z"] - rows["min_z"] + 1 if "centroid_z" in rows else 1
    is_small = rows["pixels"] / planes * wide * tall <= LARGEST_DETECTION
    return np.where(is_small & (objects > FEW_OBJECTS), "detection", "annotation")


def class_name(number: int) -> str:
    """Return the name under which QuPath shows a class."""
    return f"Class {number}"
