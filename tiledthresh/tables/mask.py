"""Opening any mask: ours, in every format and from every release, or someone else's."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import unescape
from typing import Any, NamedTuple

import numpy as np

from tiledthresh.block import NODATA, Array, Block
from tiledthresh.errors import InputError, TiledThreshError
from tiledthresh.options import Reading, changed
from tiledthresh.prepare.bands.levels import downsample
from tiledthresh.prepare.opening import open_image
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.read import open_dataset
from tiledthresh.storage import Location

Provenance = dict[str, Any]
LARGEST_CLASS = 2**32 - 1


class Level0(NamedTuple):
    """Along y and x, a position in the mask is `origin + position * downsample` in the source's level 0."""

    shape: Sequence[int]
    downsample: Sequence[float] = (1, 1)
    origin: Sequence[float] = (0, 0)


@dataclass(frozen=True, eq=False)
class Mask:
    """Tasks put their blocks of `image` through `classes`."""

    image: ImageRecord
    provenance: Provenance | None  # if it is a stored result of ours

    def level_0(self) -> Level0:
        """How the mask lies on its source. Someone else's is its own level 0. An InputError if it cannot be known."""
        stored, origin = self._of_stored(), self.image.origin
        steps = downsample(origin.datasets[0], origin.reading.level)
        corner = (origin.crop.y0, origin.crop.x0) if origin.crop else (0, 0)
        factors = np.multiply(stored.downsample, steps)
        return Level0(stored.shape, factors.tolist(), (stored.origin + factors * corner).tolist())

    @property
    def _stored_shape(self) -> tuple[int, int]:
        dataset = self.image.origin.datasets[0]
        return dataset.levels[0] if self.image.origin.reading.level else dataset.grid.whole.shape

    def _of_stored(self) -> Level0:
        """For the mask's own first level, uncropped."""
        whole, about = self._stored_shape, self.provenance or {}
        if "level_0" in about:
            return Level0(**about["level_0"])
        options = about.get("options", {})
        if options.get("level"):
            return self._from_source(about["source"], options)
        zoom = _zoom(about)
        return Level0([side // zoom for side in whole], (1 / zoom, 1 / zoom))

    def _from_source(self, source: str, options: dict[str, Any]) -> Level0:
        """The first release recorded only the level's number."""
        chosen: dict[str, Any] = {name: options.get(name) for name in ("series", "level", "array", "axes")}
        reading = Reading(**chosen)
        problem = f"{self.image.name} was made at level {reading.level} of {source} and does not record that scale"
        advice = "make the mask again, or put its source back"
        try:
            dataset = open_dataset(source, reading)
        except TiledThreshError as error:
            raise InputError(f"{problem}, and the source does not open ({error}); {advice}") from error
        zoom = _zoom(self.provenance or {})
        if tuple(side * zoom for side in dataset.grid.whole.shape) != self._stored_shape:
            raise InputError(f"{problem}, and that level now has another size; {advice}")
        return Level0(dataset.levels[0], [factor / zoom for factor in downsample(dataset, reading.level)])


def open_mask(source: object, reading: Reading | None = None) -> Mask:
    """255 is no-data in a mask of ours. In another it is a class, unless the file or `reading` says otherwise."""
    reading = reading or Reading()
    if isinstance(source, ImageRecord):
        return open_mask(source.origin.source, replace(source.origin.reading, **changed(reading)))
    image = open_image(source, reading, labels=True, uninverted=True)  # tifffile marks booleans MINISWHITE
    about = _provenance(image)
    values = about.get("options", {}).get("values", "mask") if about else None
    if values in ("semi", "means"):
        raise InputError(f"{image.name} holds --values {values}, not classes; make it again with --values mask")
    is_lazy_mask = str(getattr(source, "name", "")).startswith("tiledthresh-") and hasattr(source, "dask")
    if reading.nodata is None and is_lazy_mask:
        image = open_image(source, replace(reading, nodata=NODATA), labels=True)
    return Mask(image, about)


def classes(block: Block) -> Array:
    """A block's classes as uint8 or uint32, with 0 for the background, no-data and whatever is negative."""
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


def _zoom(about: Provenance) -> int:
    """How many pixels a side the method made of each of the source's."""
    if not about.get("params", {}).get("expand"):
        return 1
    from tiledthresh.methods.base import build

    return build(about["method"], about["params"]).zoom


def _provenance(image: ImageRecord) -> Provenance | None:
    dataset = image.origin.datasets[0]
    if not dataset.files:
        return None
    file = dataset.files[0]
    if not file.is_file():
        return _of_store(file.parent) if dataset.format.startswith("OME-Zarr") else None  # `file` is a level
    head = file.read(0, 4)
    if head == b"\x89PNG":
        return _of_png(file)
    return _of_tiff(file) if head[:2] in (b"II", b"MM") else None


def _of_store(store: Location) -> Provenance | None:
    for name in (".zattrs", "zarr.json"):
        if (store / name).is_file():
            document = json.loads((store / name).read())
            return _record(document.get("attributes", document).get("tiledthresh"))
    return None


def _of_png(file: Location) -> Provenance | None:
    from PIL.PngImagePlugin import PngImageFile

    with file.open() as stream:
        return _record(json.loads(PngImageFile(stream).info.get("tiledthresh", "null")))


def _of_tiff(file: Location) -> Provenance | None:
    import tifffile

    try:
        with file.open() as stream, tifffile.TiffFile(stream) as tiff:
            metadata = str(tiff.pages.first.tags.valueof(42112))
    except tifffile.TiffFileError:
        return None
    item = re.search(r'<Item name="tiledthresh"[^>]*>(.*?)</Item>', metadata, re.DOTALL)
    return _record(json.loads(unescape(unescape(item[1])))) if item else None


def _record(found: object) -> Provenance | None:
    return found if isinstance(found, dict) else None
