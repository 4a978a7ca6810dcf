"""Deciding along which axes the files of a folder follow each other: by --axes, or by the words in their names."""

from collections.abc import Sequence

from tiledthresh.errors import InputError, UsageError
from tiledthresh.read.axes import long_axes
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.slices.numbering import Counter


def file_axes(name: object, counters: Sequence[Counter], one: Dataset, override: str | None) -> dict[str, int]:
    """Return the number of files along each axis, in the order of `counters`. `one` is any of the files."""
    own = long_axes(one.raster.shape)
    letters = [each.axis or "z" for each in counters]
    if override is not None:
        given = _axes_of_files(name, override, own, len(counters))
        letters = letters if set(given) == set(letters) else given
    elif set(letters) & set(own) or ("t" in own and letters == ["z"]):
        planes = one.raster.shape[0] * one.raster.shape[2]
        advice = f", or pass --axes t{own} if the files are time points" if "t" not in own else ""
        raise InputError(f"{one.name} is a stack of {planes} planes, not a slice; name one file at a time{advice}")
    return {letter: each.length for letter, each in zip(letters, counters, strict=True)}


def _axes_of_files(name: object, override: str, own: str, count: int) -> list[str]:
    """Return the `count` letters of --axes that are not among a file's `own` axes."""
    letters = override.lower().replace("s", "c") if "c" in own else override.lower()
    others = [letter for letter in letters if letter not in own]
    if len(set(letters)) == len(letters) == len(own) + count == len(own) + len(others) and set(others) <= set("tcz"):
        return others
    free = [letter for letter in "tzc" if letter not in own]
    example = f", as in {''.join(free[:count])}{own}" if len(free) >= count else ""
    raise UsageError(
        f"each file of {name} has the axes {own}, so --axes needs those and {count} more for the numbers in the "
        f"files' names{example}; not '{override}'"
    )


def naming_warnings(counters: Sequence[Counter], override: str | None) -> list[str]:
    """Return a warning if the files were stacked along z, though their names suggest something else."""
    return [
        f"the files were stacked along z, though '{each.word}' in their names may mean something else; see --axes"
        for each in counters
        if override is None and each.is_doubtful
    ]
