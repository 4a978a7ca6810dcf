"""Tells images from the other entries of a folder, by their names or first bytes."""

import json
from contextlib import suppress

from tiledthresh.read.mask_record import read_file_record
from tiledthresh.read.probe import Probe
from tiledthresh.read.table import READERS
from tiledthresh.storage import Location

RECORDS = ".tiledthresh-batch"  # the hidden folder that marks the output folder of a batch
# A file that is named so is meant as an image, and if it does not open, that is a failure.
_IMAGES = (
    ".tif", ".tiff", ".btf", ".tf2", ".tf8", ".svs", ".ndpi", ".scn", ".bif", ".qptiff", ".lsm", ".mrxs", ".vms",
    ".vmu", ".svslide", ".vsi", ".isyntax", ".czi", ".nd2", ".lif", ".ims", ".dcm", ".nii", ".nii.gz", ".mrc", ".npy",
    ".nc", ".h5", ".hdf5", ".zarr", ".zarr.zip", ".n5", ".safe", ".safe.zip", ".png", ".jpg", ".jpeg", ".jp2",
    ".bmp", ".gif", ".webp", ".pgm", ".ppm", ".vrt", ".asc", ".dim",
    ".stk", ".nrrd", ".nhdr", ".mha", ".mhd",
)  # fmt: skip
# Sidecars and documents, some of which a reader would take for images.
_STRAYS = (".ovr", ".msk", ".aux", ".rrd", ".aux.xml", ".ets", ".csv", ".tsv", ".xyz", ".pdf", ".html", ".part", "~")
# Readers that also claim files which are no images.
_UNSURE = ("GDAL", "archive", "histogram", "STAC")


def has_image_suffix(name: str) -> bool:
    return name.partition("?")[0].rstrip("/").lower().endswith(_IMAGES)


def is_stray(name: str) -> bool:
    """Return whether a name is that of a sidecar or a document, which a batch passes over."""
    return name.lower().endswith(_STRAYS)


def reader_of(probe: Probe) -> str:
    """Return the name of the reader that would open this file or folder."""
    return next(each.name for each in READERS if each.recognises(probe))


def is_meant_as_image(probe: Probe) -> bool:
    """Return whether it should count as a failure if this file does not open."""
    return has_image_suffix(probe.location.name) or reader_of(probe) not in _UNSURE


def is_our_result(location: Location) -> bool:
    """Return whether a file or folder is a result that tiledthresh wrote."""
    with suppress(Exception):  # a parser can fail in any way on a damaged file, and opening it gives the reason
        return read_file_record(location) is not None if location.is_file() else is_our_store(location)
    return False


def is_our_store(folder: Location) -> bool:
    """Return whether a folder is a Zarr store that tiledthresh wrote."""
    for name in (".zattrs", "zarr.json"):
        with suppress(OSError, ValueError, AttributeError):
            document = json.loads((folder / name).read())
            return "tiledthresh" in document.get("attributes", document)
    return False
