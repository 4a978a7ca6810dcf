"""Opens any mask, ours or someone else's, and finds how it lies on the image that it was made from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiledthresh.block import NODATA, Array, Block
from tiledthresh.errors import InputError
from tiledthresh.legacy.masks import scale_from_source
from tiledthresh.options import Reading, changed
from tiledthresh.prepare.align.frame import Level0
from tiledthresh.prepare.opening import open_classes
from tiledthresh.prepare.record import ImageRecord

Provenance = dict[str, Any]
LARGEST_CLASS = 2**32 - 1


@dataclass(frozen=True, eq=False)
class Mask:
    """An opened mask. Tasks read blocks of `image`, and convert each with `classes`."""

    image: ImageRecord
    provenance: Provenance | None  # if it is a stored result of ours

    def level_0(self) -> Level0:
        """Return how the mask lies on its source, or raise an InputError if that cannot be known.

        Someone else's mask counts as its own source.
        """
        return self._stored_level_0().then(self.image.origin.frame.in_file)

    def _stored_level_0(self) -> Level0:
        """Return how the mask's own first level, uncropped, lies on its source."""
        (height, width), provenance = self.image.origin.frame.in_file.shape, self.provenance or {}
        whole = height, width
        if "level_0" in provenance:
            return Level0(**provenance["level_0"])
        zoom = _zoom(provenance)
        if provenance.get("options", {}).get("level"):
            return Level0(*scale_from_source(self.image.name, provenance, shape=whole, zoom=zoom))
        return Level0([side // zoom for side in whole], (1 / zoom, 1 / zoom))


def open_mask(source: object, reading: Reading | None = None) -> Mask:
    """Open a file, array or image as a mask.

    In a mask of ours, 255 is no-data. In any other it is a class, unless the file or `reading` says otherwise.
    """
    reading = reading or Reading()
    if isinstance(source, ImageRecord):
        return open_mask(source.origin.source, replace(source.origin.reading, **changed(reading)))
    image = open_classes(source, reading, uninverted=True)  # tifffile marks booleans MINISWHITE
    provenance = image.origin.frame.record
    values = provenance.get("options", {}).get("values", "mask") if provenance else None
    if values in ("semi", "means"):
        raise InputError(f"{image.name} holds --values {values}, not classes; make it again with --values mask")
    is_lazy_mask = str(getattr(source, "name", "")).startswith("tiledthresh-") and hasattr(source, "dask")
    if reading.nodata is None and is_lazy_mask:
        image = open_classes(source, replace(reading, nodata=NODATA))
    return Mask(image, provenance)


def classes(block: Block) -> Array:
    """Return a block's classes as uint8 or uint32, with 0 for the background, no-data and negative values."""
    values = block.values if block.valid is None else block.values * block.valid
    if values.dtype == np.uint8:
        return values
    values = np.where(values > 0, values, 0)
    if values.max() > LARGEST_CLASS or (values.dtype.kind == "f" and (values % 1).any()):
        raise InputError(
            f"this is not a mask: {block.core} hold values that are not whole numbers up to {LARGEST_CLASS:,}; "
            "make one with `tiledthresh run`"
        )
    return values.astype(np.uint32)


def _zoom(provenance: Provenance) -> int:
    """Return how many pixels a side the mask's method made of each pixel of the source."""
    if not provenance.get("params", {}).get("expand"):
        return 1
    from tiledthresh.methods.base import build

    return build(provenance["method"], provenance["params"]).zoom
