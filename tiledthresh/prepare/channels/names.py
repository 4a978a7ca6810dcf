"""The names that `--channel` and `--where` can use."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from tiledthresh.prepare.bands.bands import BandNames


class NamedImage(NamedTuple):
    """The bands of the source, or of one `--with` image. All the images' bands are numbered in one sequence."""

    name: str  # of the file, for messages
    bands: BandNames
    first: int = 0  # the number of its first band in that sequence


@dataclass(frozen=True)
class Names:
    source: NamedImage
    inputs: Mapping[str, NamedImage] = field(default_factory=dict)  # by the NAME of `--with NAME=SRC`
    stains: str | None = None  # `--stains`
