"""Choosing the variables that are a cube's bands, and making one `Dataset` of them."""

import math
import posixpath
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from tiledthresh.errors import InputError
from tiledthresh.options import Reading
from tiledthresh.read.cf.variables import Attributes
from tiledthresh.read.cubes.common_names import common_names
from tiledthresh.read.dataset import BandFile, Dataset

PLANE_NUMBERS = re.compile(r"(nd:|db:)?[\d, ]+", re.IGNORECASE)  # a channel that is given by numbers alone
_COLOURS = {"red", "green", "blue"}
_LISTED = 20  # names in a message


class CubeVariable(NamedTuple):
    """A variable that could be a band: it holds numbers, has two dimensions or more, and describes no other."""

    path: str
    dimensions: tuple[str, ...]  # with "" for one that has no name
    shape: tuple[int, ...]
    attributes: Attributes
    open: Callable[[], Dataset]

    @property
    def name(self) -> str:
        return posixpath.basename(self.path)


def choose_bands(variables: Sequence[CubeVariable], channel: str | int | None) -> list[CubeVariable]:
    """Return the variables of one group that have the same named dimensions.

    Of several such sets, it is the one that `channel` names most of, and then the one with the most pixels.
    """
    sets: dict[object, list[CubeVariable]] = {}
    for each in variables:
        if each.dimensions and all(each.dimensions):
            sets.setdefault((posixpath.dirname(each.path), each.dimensions, each.shape), []).append(each)

    def merit(bands: list[CubeVariable]) -> tuple[int, int]:
        return len(_named_by(channel, bands)), sum(math.prod(each.shape) for each in bands)

    return max(sets.values(), key=merit, default=[])


def cube_dataset(name: str, format: str, bands: Sequence[CubeVariable]) -> Dataset:
    """Return a dataset whose bands are these variables. Each is opened only if it is used."""
    names = _names(bands)
    return Dataset.of_parts(
        name, format, tuple(BandFile(names[each.name], partial(_open_band, each)) for each in bands)
    )


def as_cube(main: Dataset, path: str, variables: Sequence[CubeVariable], reading: Reading) -> Dataset | None:
    """Return a file's variables as bands, or None if the options ask for its default variable, `main` at `path`."""
    if reading.array is not None or reading.series is not None or reading.channel is None:
        return None
    bands = choose_bands(variables, reading.channel)
    if not bands or not _asks_for_variables(main, path, bands, reading):
        return None
    return cube_dataset(main.name, main.format, bands)


def _asks_for_variables(main: Dataset, path: str, bands: Sequence[CubeVariable], reading: Reading) -> bool:
    """Whether the channel is about the variables. One that already has a meaning for `main` alone keeps it."""
    text = str(reading.channel).strip().casefold()
    if _named_by(text, bands) - {name.casefold() for name in main.names}:
        return not (main.rgb and text in _COLOURS | {"grey", "gray"})
    if main.grid.shape[1] > 1 or any(main.names):
        return False
    if text == "all":
        return len(bands) > 1 or not reading.stack
    if reading.stack:  # the names and numbers may be those of the other files
        return False
    if PLANE_NUMBERS.fullmatch(text):  # 0 is `main`, so the other numbers count from it or not at all
        return "c" not in main.grid.axes and bands[0].path == path and any(map(int, re.findall(r"\d+", text)))
    return text not in ("", "grey", "gray", "index", "counterstain", "water-index")


def _names(bands: Sequence[CubeVariable]) -> dict[str, tuple[str, ...]]:
    """Return each variable's own name followed by its aliases."""
    aliases = common_names({each.name: each.attributes for each in bands})
    return {name: (name, *others) for name, others in aliases.items()}


def _named_by(channel: str | int | None, bands: Sequence[CubeVariable]) -> set[str]:
    """Return the names and aliases of these variables that a channel spells out or implies, in lower case."""
    text = "" if channel is None else str(channel).strip().casefold()
    known = {name.casefold() for names in _names(bands).values() for name in names if not name.isdecimal()}
    if text == "water-index" and "green" in known and (infrared := known & {"swir16", "nir"}):
        return {"green", *infrared}
    if text in ("grey", "gray") and known >= _COLOURS:
        return set(_COLOURS)
    if text in ("all", "water-index") or PLANE_NUMBERS.fullmatch(text):
        return set()
    return {name for name in known if re.search(rf"(?<![\w.]){re.escape(name)}(?!\w)", text)}


def _open_band(variable: CubeVariable) -> Dataset:
    """Open a variable as one band."""
    dataset = variable.open()
    if (count := dataset.grid.shape[1]) > 1:
        raise InputError(
            f"{dataset.name}: the variable '{variable.name}' has {count} channels of its own, so it is not one band; "
            f"choose it with --array {variable.path}"
        )
    return replace(dataset, name=f"the variable '{variable.name}'", names=(variable.name,))


def other_bands_advice(variables: Sequence[CubeVariable], taken: str) -> str:
    """Return what to add to the warning that only the variable at `taken` was read. It may be empty."""
    bands = choose_bands(variables, None)
    others = [each.path for each in variables if each.path != taken]
    if not (bands and others):
        return ""
    listed = ", ".join(others[:_LISTED]) + (", ..." if len(others) > _LISTED else "")
    advice = f". It also has {listed}: choose one with --channel NAME"
    if len(bands) > 1:
        advice += f", combine them as in --channel nd:{bands[0].name},{bands[1].name}, or take --channel all"
    return advice
