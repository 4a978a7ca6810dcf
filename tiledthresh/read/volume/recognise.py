"""Recognising the formats of the `microscopy` extra, without importing their libraries."""

import re
import zlib
from itertools import islice

from tiledthresh.read.probe import GZIP, HEAD_BYTES, Probe, is_dicom_file
from tiledthresh.storage import Local

_MRC_SUFFIXES = (".mrc", ".mrcs", ".st", ".rec", ".ali")
_MRC_MODES = [mode.to_bytes(4, order) for mode in (0, 1, 2, 6, 12) for order in ("little", "big")]


def unzipped_head(probe: Probe) -> bytes:
    """Return the first bytes of a file, decompressed if it is gzipped."""
    if not probe.head.startswith(GZIP):
        return probe.head
    try:
        return zlib.decompressobj(wbits=31).decompress(probe.head, HEAD_BYTES)
    except zlib.error:
        return b""


def is_nd2(probe: Probe) -> bool:
    """Whether this is an ND2 file."""
    # The oldest files are JPEG 2000 containers.
    legacy = probe.head[4:8] == b"jP  " and probe.location.name.lower().endswith(".nd2")
    return legacy or probe.head.startswith(b"\xda\xce\xbe\x0a")


def is_lif(probe: Probe) -> bool:
    """Whether this is a Leica LIF file."""
    return probe.head.startswith(b"\x70\0\0\0") and probe.head[8:9] == b"\x2a"


def is_mrc(probe: Probe) -> bool:
    """Whether this is an MRC file, by its signature or else by its suffix and pixel type."""
    # Files from before the year 2000, and those of some cameras, have no signature.
    head = unzipped_head(probe)
    named = probe.location.name.lower().endswith(_MRC_SUFFIXES)
    return head[12:16] in _MRC_MODES if named and head[208:211] != b"MAP" else _has_map_stamp(head)


def _has_map_stamp(head: bytes) -> bool:
    """Whether the header has MRC's signature, and a pixel type that is a small number in either byte order."""
    return head[208:212] in (b"MAP ", b"MAP\0") and b"\0\0" in (head[12:14], head[14:16])


def is_nifti(probe: Probe) -> bool:
    """Whether this is a NIfTI-1 or NIfTI-2 file, gzipped or not."""
    head = unzipped_head(probe)
    return head[344:348] in (b"n+1\0", b"ni1\0") or head[4:8] in (b"n+2\0", b"ni2\0")


def is_metaimage(probe: Probe) -> bool:
    """Whether this is the header of a MetaImage, and not of another of MetaIO's objects, such as a mesh."""
    has_fields = all(re.search(rb"(?m)^\s*%b\s*[=:]" % key, probe.head) for key in (b"NDims", b"DimSize"))
    is_other = re.search(rb"(?m)^ObjectType\s*= *(?!Image)\w", probe.head)
    return has_fields and not is_other and bool(re.match(rb"\s*\w+\s*[=:]", probe.head))


def is_dicom(probe: Probe) -> bool:
    """Whether this is a DICOM file, or a local folder with one among its first files."""
    folder = probe.location
    if probe.is_file or not isinstance(folder, Local):
        return is_dicom_file(probe)
    names = (name for name in folder.children() if not name.startswith("."))
    return any(is_dicom_file(Probe(folder / name)) for name in islice(names, 32))
