"""Runs a preset on a labelled image and scores the mask, for the quality benchmarks."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zarr
from PIL import Image

import tiledthresh as tt

UNLABELLED = 255


class Poor(NamedTuple):
    """An image that scores under 50."""

    name: str
    score: float
    warnings: tuple[str, ...]


class Row(NamedTuple):
    """A line of the table."""

    what: str  # the preset, the images and the measure
    ours: str
    rival: str  # its name and figures
    target: str
    met: bool
    poor: tuple[Poor, ...] = ()


class Outcome(NamedTuple):
    mask: np.ndarray
    warnings: tuple[str, ...]


def labelled(folder: Path) -> Iterator[tuple[Path, np.ndarray]]:
    """Each image in a folder, with its labels from NAME_gt.png."""
    for truth in sorted(folder.glob("*_gt.png")):
        (path,) = folder.glob(truth.name.removesuffix("_gt.png") + ".*")
        yield path, np.asarray(Image.open(truth))


def run(source, **options) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        result = tt.run(source, path := Path(folder) / "mask.zarr", **options)
        return Outcome(zarr.open_array(path, path="0", mode="r")[:], result.warnings)


class Counts(NamedTuple):
    """How a mask agrees with the labels, over the pixels that are labelled and valid."""

    hit: int
    extra: int
    missed: int
    rest: int

    @classmethod
    def of(cls, mask: np.ndarray, truth: np.ndarray) -> "Counts":
        known = (truth != UNLABELLED) & (mask != 255)
        found, wanted = mask[known] == 1, truth[known] == 1
        return cls(
            *(int(np.sum(each)) for each in (found & wanted, found & ~wanted, ~found & wanted, ~found & ~wanted))
        )

    @classmethod
    def pooled(cls, parts) -> "Counts":
        return cls(*map(sum, zip(*parts, strict=True)))

    @property
    def f_measure(self) -> float:
        """The F-measure from 0 to 100. It is 100 if there is nothing to find and nothing was found."""
        wrong = self.extra + self.missed
        return 200 * self.hit / (2 * self.hit + wrong) if wrong else 100

    @property
    def iou(self) -> float:
        wrong = self.extra + self.missed
        return self.hit / (self.hit + wrong) if wrong else 1

    @property
    def false_share(self) -> float:
        """The percentage of the background that was marked as foreground."""
        return 100 * self.extra / max(self.extra + self.rest, 1)
