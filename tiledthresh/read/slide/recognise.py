"""Recognising whole-slide formats, without loading OpenSlide for other files."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

from tiledthresh.read.probe import Probe, is_dicom_file
from tiledthresh.storage import Local, Location

_WHOLE_SLIDE_CLASS = b"1.2.840.10008.5.1.4.1.1.77.1.6"
_HAMAMATSU_SECTION = re.compile(rb"\[(Uncompressed )?Virtual Microscope Specimen\]")
_FILES_TO_TRY = 64  # of a folder: a slide has few instances, and a stack may have thousands of slices


def _is_named(probe: Probe, *suffixes: str) -> bool:
    return probe.location.name.lower().endswith(suffixes)


def is_mirax(probe: Probe) -> bool:
    """Whether this is a MIRAX slide."""
    # Only its name tells it from a JPEG: the file itself is a preview.
    return _is_named(probe, ".mrxs")


def is_hamamatsu(probe: Probe) -> bool:
    return b"\0" not in probe.head and bool(_HAMAMATSU_SECTION.search(probe.head))


def is_sakura(probe: Probe) -> bool:
    return probe.head.startswith(b"SQLite format 3\0") and (
        _is_named(probe, ".svslide") or b"DataManagerSQLiteConfigXPO" in probe.head
    )


def is_dicom_slide(probe: Probe) -> bool:
    return is_dicom_file(probe) and _WHOLE_SLIDE_CLASS in probe.head[:512]


def is_zeiss_slide(probe: Probe) -> bool:
    """Whether this is a CZI file that OpenSlide reads without loss."""
    # OpenSlide gives only one plane, and only the upper 8 bits of deeper samples.
    if not (probe.head.startswith(b"ZISRAWFILE") and isinstance(probe.location, Local)):
        return False
    from openslide import OpenSlide, OpenSlideError

    with suppress(OpenSlideError), OpenSlide(probe.location.path) as slide:
        properties = slide.properties
        flat = all(properties.get(f"zeiss.Information.Image.Size{axis}", "1") == "1" for axis in "CZT")
        return flat and properties.get("zeiss.Information.Image.PixelType") != "Bgr48"
    return False


def is_olympus(probe: Probe) -> bool:
    return _is_named(probe, ".vsi") or (_is_named(probe, ".ets") and probe.head.startswith(b"SIS\0"))


def is_isyntax(probe: Probe) -> bool:
    return _is_named(probe, ".isyntax", ".i2syntax") or (
        probe.head.lstrip().startswith(b"<") and b'ObjectType="DPUfsImport"' in probe.head
    )


def holds_dicom_slide(probe: Probe) -> bool:
    return any(dicom_instances(probe.location, _children(probe)[:_FILES_TO_TRY]))


def holds_slide_parts(probe: Probe) -> bool:
    """Whether this is a folder with the files of a MIRAX or Hamamatsu slide."""
    return any(name == "Slidedat.ini" or name.lower().endswith((".vms", ".vmu")) for name in _children(probe))


def dicom_instances(folder: Location, names: Iterable[str]) -> Iterator[Location]:
    """Yield those of the named files that belong to a DICOM slide."""
    for name in names:
        with suppress(OSError):
            if is_dicom_slide(Probe(folder / name)):
                yield folder / name


def _children(probe: Probe) -> list[str]:
    return probe.location.children() if isinstance(probe.location, Local) else []
