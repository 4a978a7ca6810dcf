"""Finding the bands of a later scene that stand for those of the first: by name, or else by position."""

from collections.abc import Sequence
from typing import NamedTuple

from tiledthresh.errors import InputError
from tiledthresh.prepare.bands.bands import BandNames


class Match(NamedTuple):
    bands: tuple[int, ...]  # the scene's own number for each band that is wanted
    warning: str = ""


def match_bands(first: BandNames, wanted: Sequence[int], own: BandNames, name: str) -> Match:
    """Match the `wanted` bands of the first scene among those of the scene that is called `name`."""
    if own.names == first.names:
        return Match(tuple(wanted))
    by_name = tuple(band for each in wanted if (band := _namesake(first, each, own)) is not None)
    if len(set(by_name)) == len(wanted):
        return Match(by_name)
    # Where some names are shared and some are not, the scenes do have different bands.
    shared = {each: band for each in first.shown if (band := _namesake(first, each, own)) is not None}
    is_in_range = max(wanted) < len(own.names) and len(own.shown) == len(first.shown)
    is_renamed = is_in_range and any(first.names[each] and own.names[each] for each in wanted if each not in shared)
    difference = f"{name}: its bands are {_listed(own)}, but those of the first scene are {_listed(first)}"
    if not is_in_range or any(each != band for each, band in shared.items()) or (shared and is_renamed):
        raise InputError(f"{difference}; a mosaic's scenes need the same names for the bands used, or the same bands")
    warning = f"{name}: its bands have other names than the first scene's, and are matched by position"
    return Match(tuple(wanted), warning if is_renamed else "")


def _namesake(first: BandNames, band: int, own: BandNames) -> int | None:
    """Return the one band of `own` that has the name, or else an alias, of this band of the first scene."""
    aliases = [alias for alias, each in first.aliases.items() if each == band]
    for name in filter(None, (first.names[band].casefold(), *aliases)):
        found = [index for index, each in enumerate(own.names) if each.casefold() == name]
        if len(found) == 1:
            return found[0]
        if not found and name in own.aliases:
            return own.aliases[name]
    return None


def _listed(bands: BandNames) -> str:
    return ", ".join(name or f"unnamed {index}" for index, name in enumerate(bands.names))
