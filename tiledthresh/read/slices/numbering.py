"""Finding the slices in a folder or glob, and putting them in the order of the numbers in their names."""

import fnmatch
import itertools
import re
from collections import defaultdict
from typing import NamedTuple

from tiledthresh.errors import InputError
from tiledthresh.read.probe import Probe
from tiledthresh.storage import Location

_SUFFIXES = (".tif", ".tiff", ".btf", ".png", ".jpg", ".jpeg", ".jp2", ".bmp", ".gif", ".pgm", ".ppm", ".webp")
_NUMBER = re.compile(r"[0-9]+")
_NOT_DEPTH = re.compile(r"(?i)(?<![a-z])(c|ch|channel|w|band|t|tp|time|pos|position|tile)[ _-]?$")


class Slices(NamedTuple):
    """The slices' folder, their names in order, and warnings about them."""

    folder: Location
    names: list[str]
    notes: list[str]


def are_slices(probe: Probe) -> bool:
    """Whether this is a glob, or a folder with several numbered images."""
    if probe.is_file:
        return False
    return _is_glob(probe.location) or sum(bool(_numbers(name)) for name in _image_names(probe.location.children())) > 1


def find_slices(location: Location) -> Slices:
    """Return the one series of evenly numbered images at `location`, or raise InputError."""
    is_glob = _is_glob(location)
    folder = location.parent if is_glob else location
    names = _image_names(fnmatch.filter(folder.children(), location.name) if is_glob else folder.children())
    if not names:
        raise InputError(f"{location} matches no image; only a file's name may be a pattern, on disk or in a bucket")
    run = sorted(_only_series(location, names), key=_numbers)
    notes = _check_numbers(location, run)
    if strays := sorted(set(names) - set(run)):
        notes.append(f"images that are not named like the slices were left out: {_first_few(strays)}")
    return Slices(folder, run, notes)


def _is_glob(location: Location) -> bool:
    return any(sign in location.name for sign in "*?[") and not location.exists()


def _image_names(names: list[str]) -> list[str]:
    return [name for name in names if name.lower().endswith(_SUFFIXES) and not name.startswith(".")]


def _stem(name: str) -> str:
    return name.rpartition(".")[0]


def _numbers(name: str) -> list[int]:
    return [int(digits) for digits in _NUMBER.findall(_stem(name))]


def _first_few(names: list[str]) -> str:
    """List the first three names for a message."""
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def _only_series(location: Location, names: list[str]) -> list[str]:
    """Return the one group of files whose names differ in their numbers alone, or raise InputError."""
    groups = defaultdict(list)
    for name in names:
        groups[_NUMBER.sub("*", _stem(name)).lower(), name.rpartition(".")[2].lower()[:3]].append(name)
    series = [group for group in groups.values() if len(group) > 1 and _numbers(group[0])]
    if not series:
        raise InputError(f"{location} has no series of numbered slices, only {_first_few(names)}; name one image")
    if len(series) > 1:
        firsts = _first_few([group[0] for group in series])
        raise InputError(f"{location} holds several series of slices, from {firsts}; choose one with a quoted glob")
    return series[0]


def _check_numbers(location: Location, names: list[str]) -> list[str]:
    """Refuse sorted names that do not count evenly through one series, and give warnings about those that do."""
    columns = list(zip(*map(_numbers, names), strict=True))
    field = next((index for index, column in enumerate(columns) if len(set(column)) > 1), 0)
    steps = [after - before for before, after in itertools.pairwise(columns[field])]
    step = min(steps)
    if step == 0:
        at = steps.index(0)
        raise InputError(
            f"{location} holds several series of slices, as {names[at]} and {names[at + 1]} show; "
            "choose one with a quoted glob in which only one number varies"
        )
    if max(steps) > step:
        at = next(index for index, each in enumerate(steps) if each > step)
        raise InputError(
            f"{location}: slice {columns[field][at] + step} is missing, between {names[at]} and {names[at + 1]}; "
            "put it there, or number the files evenly"
        )
    notes = [f"the slices are numbered in steps of {step}, and were stacked as neighbours"] if step > 1 else []
    if word := _NOT_DEPTH.search(_NUMBER.split(names[0])[field]):
        notes.append(f"the files were stacked along z, though '{word[1]}' in their names may mean something else")
    return notes
