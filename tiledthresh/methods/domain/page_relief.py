"""A page as a relief, for the method `ink`: how far each pixel lies under the paper, and how steep it is there."""

from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array, Section
from tiledthresh.kernels.windows import integral
from tiledthresh.measure.histogram import Binning
from tiledthresh.measure.windows import extreme


@dataclass(frozen=True)
class Relief:
    """The depth and slope in levels of each pixel, halo included. Those of invalid pixels are arbitrary."""

    depths: Array
    smoothed: Array  # the rounded 3 x 3 mean of the depths
    slopes: Array  # the 3 x 3 range of that

    @classmethod
    def of(cls, section: Section, binning: Binning | None, radius: int, dark: bool) -> "Relief":
        """Compute the relief, with the paper taken from a window of this radius."""
        codes, valid = Binning.for_pixels(section.values.dtype, binning).codes(section.values), section.valid
        depths = _depths(codes if dark else ~codes, valid, radius)
        smoothed = _smooth(depths, section)
        return cls(depths, smoothed, extreme(smoothed, valid, 1, True) - extreme(smoothed, valid, 1, False))


def _depths(levels: Array, valid: Array | None, radius: int) -> Array:
    """Return each pixel's distance under a grey closing whose windows may overhang the border and no-data.

    So a dark margin is paper however narrow it is, since some window holds nothing else.
    """
    padded = np.pad(levels if valid is None else np.where(valid, levels, 0), radius)
    paper = extreme(extreme(padded, None, radius, True), None, radius, False)
    depths: Array = paper[radius:-radius, radius:-radius] - levels
    return depths


def _smooth(depths: Array, section: Section) -> Array:
    """Return the rounded 3 x 3 mean of the depths."""
    height, width = depths.shape
    means = integral.mean(depths, section.validity, 1, (0, height, 0, width))
    with np.errstate(invalid="ignore"):  # deep in no-data there is no mean
        smoothed: Array = np.rint(means, out=means).astype(depths.dtype)
    return smoothed
