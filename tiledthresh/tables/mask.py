"""Opens any mask, ours or someone else's, and finds how it lies on the image that it was made from."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import unescape
from typing import Any, NamedTuple

import numpy as np

from tiledthresh.block import NODATA, Array, Block
from tiledthresh.errors import InputError
from tiledthresh.legacy.masks import scale_from_source
from tiledthresh.options import Reading, changed
from tiledthresh.prepare.bands.levels import downsample
from tiledthresh.prepare.opening import open_image
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.storage import Location

Provenance = dict[str, Any]
_GDAL_METADATA = 42112  # the TIFF tag
LARGEST_CLASS = 2**32 - 1


class Level0(NamedTuple):
    """How a mask lies on its source's level 0, which has this `shape`.

    Along y and x, a position in the mask is at `origin + position * downsample` there.
    """

    shape: Sequence[int]
    downsample: Sequence[float] = (1, 1)
    origin: Sequence[float] = (0, 0)


@dataclass(frozen=True, eq=False)
class Mask:
    """An opened mask. Tasks read blocks of `image`, and convert each with `classes`."""

    image: ImageRecord
    provenance: Provenance | None  # if it is a stored result of ours

    def level_0(self) -> Level0:
        """Return how the mask lies on its source, or raise an InputError if that cannot be known.

        Someone else's mask counts as its own source.
        """
        stored, origin = self._stored_level_0(), self.image.origin
        steps = downsample(origin.datasets[0], origin.reading.level)
        corner = (origin.crop.y0, origin.crop.x0) if origin.crop else (0, 0)
        factors = np.multiply(stored.downsample, steps)
        return Level0(stored.shape, factors.tolist(), (stored.origin + factors * corner).tolist())

    @property
    def _stored_shape(self) -> tuple[int, int]:
        dataset = self.image.origin.datasets[0]
        return dataset.levels[0] if self.image.origin.reading.level else dataset.grid.whole.shape

    def _stored_level_0(self) -> Level0:
        """Return how the mask's own first level, uncropped, lies on its source."""
        whole, provenance = self._stored_shape, self.provenance or {}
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
    image = open_image(source, reading, labels=True, uninverted=True)  # tifffile marks booleans MINISWHITE
    provenance = _read_provenance(image)
    values = provenance.get("options", {}).get("values", "mask") if provenance else None
    if values in ("semi", "means"):
        raise InputError(f"{image.name} holds --values {values}, not classes; make it again with --values mask")
    is_lazy_mask = str(getattr(source, "name", "")).startswith("tiledthresh-") and hasattr(source, "dask")
    if reading.nodata is None and is_lazy_mask:
        image = open_image(source, replace(reading, nodata=NODATA), labels=True)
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


def _read_provenance(image: ImageRecord) -> Provenance | None:
    """Return the record that tiledthresh stored in the mask's file, or None if there is none."""
    dataset = image.origin.datasets[0]
    if not dataset.files:
        return None
    file = dataset.files[0]
    if not file.is_file():
        return _store_provenance(file.parent) if dataset.format.startswith("OME-Zarr") else None  # `file` is a level
    head = file.read(0, 4)
    if head == b"\x89PNG":
        return _png_provenance(file)
    return _tiff_provenance(file) if head[:2] in (b"II", b"MM") else None


def _store_provenance(store: Location) -> Provenance | None:
    for name in (".zattrs", "zarr.json"):
        if (store / name).is_file():
            document = json.loads((store / name).read())
            return _if_dict(document.get("attributes", document).get("tiledthresh"))
    return None


def _png_provenance(file: Location) -> Provenance | None:
    from PIL.PngImagePlugin import PngImageFile

    with file.open() as stream:
        return _if_dict(json.loads(PngImageFile(stream).info.get("tiledthresh", "null")))


def _tiff_provenance(file: Location) -> Provenance | None:
    import tifffile

    try:
        with file.open() as stream, tifffile.TiffFile(stream) as tiff:
            metadata = str(tiff.pages.first.tags.valueof(_GDAL_METADATA))
    except tifffile.TiffFileError:
        return None
    item = re.search(r'<Item name="tiledthresh"[^>]*>(.*?)</Item>', metadata, re.DOTALL)
    return _if_dict(json.loads(unescape(unescape(item[1])))) if item else None


def _if_dict(found: object) -> Provenance | None:
    return found if isinstance(found, dict) else None
