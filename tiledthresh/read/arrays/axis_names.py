"""Deciding which dimension of an array is which axis, and whether one of them is colour."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledthresh.errors import InputError, UsageError
from tiledthresh.grid import Grid
from tiledthresh.read.axes import AxisMap, axis_letter
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.raster import Raster
from tiledthresh.storage import Location


@dataclass(frozen=True)
class InferredAxes:
    """How an array is to be read as an image: its axes, whether it is colour, and its bit depth."""

    axes: AxisMap
    colours: int  # 3 for RGB, 4 for RGBA, and otherwise 0
    bits: int | None
    warnings: tuple[str, ...] = ()

    def dataset(self, name: object, format: str, raster: Raster) -> Dataset:
        """Return the dataset of a raster that is read in this way."""
        grid, alpha = Grid(self.axes.shape, self.axes.axes), 3 if self.colours == 4 else None
        return Dataset(
            str(name), format, raster, grid, rgb=self.colours > 0, alpha=alpha, bits=self.bits, warnings=self.warnings
        )


def infer_axes(
    name: str | Location, shape: Sequence[int], dtype: np.dtype[Any], names: Sequence[object], override: str | None
) -> InferredAxes:
    """Work out an array's axes from its shape and the names of its dimensions.

    `names` are those of the dimensions, if they have any; `override` is --axes.

    Without names, a last axis of three is RGB and of four bytes RGBA, as in scikit-image and Pillow.
    """
    if len(shape) < 2 or any(math.isnan(size) for size in shape):
        raise InputError(f"{name} has shape {tuple(shape)}; an image needs at least two axes, of known size")
    if override is not None:
        names = _parse_axes_option(override, len(shape))
    letters = [axis_letter(each) for each in names] if len(names) == len(shape) else ["?"] * len(shape)
    samples = (size for each, size in zip(names, shape, strict=False) if str(each).lower() in ("s", "rgb", "rgba"))
    colours = next((size for size in samples if size in (3, 4)), 0)
    notes: tuple[str, ...] = ()
    ends_in_channels = len(shape) > 2 and 2 <= shape[-1] <= 4 < min(shape[-3:-1])
    if set(letters) == {"?"} and ends_in_channels:
        letters[-1] = "c"
        colours = shape[-1] if shape[-1] == 3 or (shape[-1] == 4 and dtype == np.uint8) else 0
        if colours and isinstance(name, Location):
            notes = ("its axes have no names and the last was taken for colour; see --axes",)
    return InferredAxes(
        AxisMap.of(shape, letters), colours=colours, bits=1 if dtype == np.bool_ else None, warnings=notes
    )


def _parse_axes_option(override: str, count: int) -> list[str]:
    """Return the letters of --axes, or raise UsageError if they do not suit an array of `count` dimensions."""
    letters = set(override.lower())
    if not (len(override) == len(letters) == count and {"y", "x"} <= letters <= set("tczyxs")):
        raise UsageError(f"--axes needs {count} different letters: y, x, and any of t, c, z and s; not '{override}'")
    return list(override)
