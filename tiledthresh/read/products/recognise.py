"""Recognising satellite products by their file names and first bytes, without importing GDAL."""

import re
import zipfile

from tiledthresh.read.probe import Probe, is_tar, is_zip
from tiledthresh.storage import Location

SENTINEL_METADATA = re.compile(r"(.*/)?MTD_MSIL(1C|2A)\.xml")
LANDSAT_METADATA = re.compile(r"(?P<scene>(.*/)?L[COTEM]\d\d_[^/]*)_MTL\.(txt|xml|json)")
MAX_METADATA_BYTES = 2**24


def is_sentinel(probe: Probe) -> bool:
    if re.search(rb"<(\w+:)?Level-(1C|2A)_User_Product\b", probe.head):
        return True
    return probe.holds("MTD_MSIL2A.xml", "MTD_MSIL1C.xml") or any(
        map(SENTINEL_METADATA.fullmatch, _names_in_zip(probe))
    )


def is_landsat(probe: Probe) -> bool:
    if probe.may_be_folder and any(map(LANDSAT_METADATA.fullmatch, names_in(probe.location))):
        return True
    if is_tar(probe):
        return bool(re.search(rb"L[COTEM]\d\d_L[12]", probe.head)) or _holds_landsat(probe)
    return b"LANDSAT_METADATA_FILE" in probe.head[:256] or any(map(LANDSAT_METADATA.fullmatch, _names_in_zip(probe)))


def is_stac(probe: Probe) -> bool:
    """Whether this is a STAC document."""
    # JSON's keys come in any order, so the telling one may lie beyond the first bytes.
    if not probe.head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
        return False
    return b'"stac_version"' in probe.head or b'"stac_version"' in probe.location.read(0, MAX_METADATA_BYTES)


def names_in(folder: Location) -> list[str]:
    """Return the names in a folder. On a web server, which lists nothing, the usual metadata names are tried."""
    if names := folder.children():
        return names
    usual = ["MTD_MSIL2A.xml", "MTD_MSIL1C.xml"] if folder.name.upper().endswith(".SAFE") else []
    if LANDSAT_METADATA.fullmatch(f"{folder.name}_MTL.txt"):
        usual = [f"{folder.name}_MTL.{ending}" for ending in ("txt", "xml", "json")]
    return [name for name in usual if (folder / name).is_file()]


def _names_in_zip(probe: Probe) -> list[str]:
    """Return the names in a zip file, or none for anything else."""
    if not is_zip(probe):
        return []
    try:
        with probe.location.open() as file, zipfile.ZipFile(file) as archive:
            return archive.namelist()
    except zipfile.BadZipFile:
        return []


def _holds_landsat(probe: Probe) -> bool:
    import tarfile

    with probe.location.open() as file, tarfile.open(fileobj=file, mode="r:") as archive:
        return any(LANDSAT_METADATA.fullmatch(member.name) for member in archive)
