"""Reading the record that tiledthresh stores in each result: its options, and how it lies on its source."""

import json
import re
from html import unescape
from typing import Any

from tiledthresh.read.dataset import Dataset
from tiledthresh.storage import Location

MaskRecord = dict[str, Any]
_GDAL_METADATA = 42112  # the TIFF tag


def read_mask_record(dataset: Dataset) -> MaskRecord | None:
    """Return the record that tiledthresh stored in the mask's file, or None if there is none."""
    if not dataset.files or dataset.format == "vector":
        return None
    file = dataset.files[0]
    if not file.is_file():
        return _store_record(file.parent) if dataset.format.startswith("OME-Zarr") else None  # `file` is a level
    return read_file_record(file)


def read_file_record(file: Location) -> MaskRecord | None:
    """Return the record in a TIFF or PNG file, or None if there is none."""
    head = file.read(0, 4)
    if head == b"\x89PNG":
        return _png_record(file)
    return _tiff_record(file) if head[:2] in (b"II", b"MM") else None


def _store_record(store: Location) -> MaskRecord | None:
    for name in (".zattrs", "zarr.json"):
        if (store / name).is_file():
            document = json.loads((store / name).read())
            return _if_dict(document.get("attributes", document).get("tiledthresh"))
    return None


def _png_record(file: Location) -> MaskRecord | None:
    from PIL.PngImagePlugin import PngImageFile

    with file.open() as stream:
        return _if_dict(json.loads(PngImageFile(stream).info.get("tiledthresh", "null")))


def _tiff_record(file: Location) -> MaskRecord | None:
    import tifffile

    try:
        with file.open() as stream, tifffile.TiffFile(stream) as tiff:
            metadata = str(tiff.pages.first.tags.valueof(_GDAL_METADATA))
    except tifffile.TiffFileError:
        return None
    item = re.search(r'<Item name="tiledthresh"[^>]*>(.*?)</Item>', metadata, re.DOTALL)
    return _if_dict(json.loads(unescape(unescape(item[1])))) if item else None


def _if_dict(found: object) -> MaskRecord | None:
    return found if isinstance(found, dict) else None
