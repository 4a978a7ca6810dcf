"""Recognising radar products by their file names and first bytes, without importing GDAL."""

import re
import zipfile

from tiledthresh.read.archives import member_path
from tiledthresh.read.probe import Probe, is_zip
from tiledthresh.storage import Location

MANIFEST = "manifest.safe"
_SENTINEL1_MEMBER = re.compile(r"(.*/)?(S1[A-Z]_[^/]*/manifest\.safe|measurement/s1[a-z]-[^/]*)")


def is_sentinel1(probe: Probe) -> bool:
    """Whether this is a Sentinel-1 product of any kind: its folder, its manifest or its zip."""
    if is_sentinel1_manifest(probe):
        return True
    if probe.holds(MANIFEST):
        return is_sentinel1_manifest(Probe(probe.location / MANIFEST))
    if not is_zip(probe):
        return False
    try:
        with probe.location.open() as file, zipfile.ZipFile(file) as archive:
            return any(_SENTINEL1_MEMBER.fullmatch(member_path(each)) for each in archive.infolist())
    except zipfile.BadZipFile:
        return False


def is_sentinel1_manifest(probe: Probe) -> bool:
    # The other Sentinels have a manifest of the same name.
    return _is_xml(probe.head) and b"XFDU" in probe.head and bool(re.search(rb"s1Level\d|/sentinel-1/", probe.head))


def is_snap(probe: Probe) -> bool:
    """Whether this is a BEAM-DIMAP product: its .dim file, or the .data folder beside that."""
    header = snap_header(probe.location)
    head = probe.head if header == probe.location else Probe(header).head
    # SPOT and Pleiades have other kinds of DIMAP.
    return _is_xml(head) and b"<Dimap_Document" in head and b"BEAM-DATAMODEL" in head


def _is_xml(head: bytes) -> bool:
    """Whether a file is XML itself, and not an archive that begins with some."""
    return head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<")


def snap_header(location: Location) -> Location:
    """Return the .dim file that belongs to a .data folder. Any other location is returned as it is."""
    if location.name.endswith(".data") and Probe(location).may_be_folder:
        return location.parent / f"{location.name.removesuffix('.data')}.dim"
    return location
