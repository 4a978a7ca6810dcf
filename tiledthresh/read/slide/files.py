"""Finding the files that make up a slide.

They are checked at the start, since OpenSlide would notice a missing one only when it came to its tiles.
"""

import os
import re
from collections.abc import Iterable

from tiledthresh.errors import InputError
from tiledthresh.read.slide.recognise import dicom_instances
from tiledthresh.storage import Local

_DICOM_HEADER_BYTES = 2**17


def mirax_members(slide: Local) -> list[Local]:
    """Return the settings, index and data files in the folder beside a .mrxs file."""
    folder = Local(os.path.splitext(slide.path)[0])
    (settings,) = _require_files(slide, "MIRAX", [folder / "Slidedat.ini"])
    return [settings, *_require_files(slide, "MIRAX", _listed_files(settings, rb"INDEXFILE|FILE_\d+"))]


def hamamatsu_members(slide: Local) -> list[Local]:
    """Return the image files that a .vms or .vmu file lists."""
    hints = [each for each in _listed_files(slide, rb"OptimisationFile") if each.is_file()]
    return [*_require_files(slide, "Hamamatsu", _listed_files(slide, rb"ImageFile(?:\([\d, ]*\))?|MapFile")), *hints]


def dicom_members(folder: Local, series: str) -> list[Local]:
    """Return the DICOM slide files in a folder whose headers name this series."""
    named = re.compile(re.escape(series.encode()) + rb"(?![\d.])")
    found = (folder / each.name for each in dicom_instances(folder, folder.children()))
    return [each for each in found if named.search(each.read(0, _DICOM_HEADER_BYTES))]


def _listed_files(settings: Local, keys: bytes) -> list[Local]:
    """Return the files that an INI file names under the keys that match the pattern `keys`."""
    names = re.findall(rb"^[ \t]*(?:%b)[ \t]*=[ \t]*(\S.*?)\s*$" % keys, settings.read(), re.MULTILINE)
    return [settings.parent / os.fsdecode(name) for name in names]


def _require_files(slide: Local, kind: str, members: Iterable[Local]) -> list[Local]:
    """Return the members, or raise InputError if one is missing."""
    members = list(members)
    for member in members:
        if not member.is_file():
            raise InputError(f"{slide} is only a part of a {kind} slide, and {member} is missing; copy all its files")
    return members
