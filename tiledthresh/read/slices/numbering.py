"""Finding the slices in a folder or glob, and putting them in the order of the numbers in their names."""

import fnmatch
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from tiledthresh.errors import InputError
from tiledthresh.read.probe import Probe
from tiledthresh.storage import Location

_SUFFIXES = (".tif", ".tiff", ".btf", ".png", ".jpg", ".jpeg", ".jp2", ".bmp", ".gif", ".pgm", ".ppm", ".webp")
_NUMBER = re.compile(r"[0-9]+")
_WORD = re.compile(r"([A-Z]?[a-z]+|[A-Z]+)[ _=-]?$")  # the last one before a number
_AXIS_WORDS = {
    **dict.fromkeys(("t", "tp", "tm", "time", "timepoint"), "t"),
    **dict.fromkeys(("z", "slice", "plane"), "z"),
}
_DOUBTFUL_WORDS = ("c", "ch", "channel", "w", "band", "pos", "position", "tile")


class Counter(NamedTuple):
    """A number that varies in the files' names: the word before it, and how many values it takes."""

    word: str
    length: int

    @property
    def axis(self) -> str | None:
        """The axis that the word stands for, if that is plain."""
        return _AXIS_WORDS.get(self.word.lower())

    @property
    def is_doubtful(self) -> bool:
        """Whether the word usually stands for something other than depth or time."""
        return self.word.lower() in _DOUBTFUL_WORDS


class Slices(NamedTuple):
    """The slices' folder, their names in order, the numbers that vary in those, and warnings about them."""

    folder: Location
    names: list[str]
    counters: list[Counter]
    notes: list[str]


def are_slices(probe: Probe) -> bool:
    """Whether this is a glob, or a folder with several numbered images."""
    if probe.is_file:
        return False
    return _is_glob(probe.location) or sum(bool(_numbers(name)) for name in _image_names(probe.location.children())) > 1


def find_slices(location: Location, axes_given: bool) -> Slices:
    """Return the one series of evenly numbered images at `location`, or raise InputError.

    Several numbers may vary in their names if those are plainly t and z, or if the user has given the axes.
    """
    is_glob = _is_glob(location)
    folder = location.parent if is_glob else location
    names = _image_names(fnmatch.filter(folder.children(), location.name) if is_glob else folder.children())
    if not names:
        raise InputError(f"{location} matches no image; only a file's name may be a pattern, on disk or in a bucket")
    run = sorted(_only_series(location, names), key=_numbers)
    counters, notes = _counters(location, run, axes_given)
    if strays := sorted(set(names) - set(run)):
        notes.append(f"images that are not named like the slices were left out: {_first_few(strays)}")
    return Slices(folder, run, counters, notes)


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


def _counters(location: Location, names: list[str], axes_given: bool) -> tuple[list[Counter], list[str]]:
    """Return the numbers that count through sorted names, and warnings. Refuse names that are not one even series."""
    columns = list(zip(*map(_numbers, names), strict=True))
    fields = [index for index, column in enumerate(columns) if len(set(column)) > 1] or [0]
    words = [_WORD.search(text) for text in _NUMBER.split(names[0])]
    counters = [Counter(found[1] if (found := words[i]) else "", len(set(columns[i]))) for i in fields]
    is_grid = len(set(map(tuple, map(_numbers, names)))) == len(names) > counters[0].length
    if not (is_grid and (axes_given or sorted(each.axis or "" for each in counters) == ["t", "z"])):
        return counters[:1], _check_steps(location, columns[fields[0]], names)  # any other number is a date or the like
    if (expected := math.prod(each.length for each in counters)) != len(names):
        raise InputError(
            f"{location}: the numbers in its names make {expected} combinations, and {expected - len(names)} of those "
            "files are missing; put them there"
        )
    notes = []
    for field in fields:
        examples = dict(sorted(zip(columns[field], names, strict=True)))
        notes += _check_steps(location, list(examples), list(examples.values()))
    return counters, notes


def _check_steps(location: Location, numbers: Sequence[int], names: list[str]) -> list[str]:
    """Refuse the `numbers` of these files unless they rise evenly, and return a warning if not one by one."""
    steps = [after - before for before, after in itertools.pairwise(numbers)]
    step = min(steps)
    if step == 0:
        at = steps.index(0)
        raise InputError(
            f"{location} holds several series of slices, as {names[at]} and {names[at + 1]} show; "
            "choose one with a quoted glob in which only one number varies, or say with --axes what each counts"
        )
    if max(steps) > step:
        at = next(index for index, each in enumerate(steps) if each > step)
        raise InputError(
            f"{location}: slice {numbers[at] + step} is missing, between {names[at]} and {names[at + 1]}; "
            "put it there, or number the files evenly"
        )
    return [f"the slices are numbered in steps of {step}, and were stacked as neighbours"] if step > 1 else []
