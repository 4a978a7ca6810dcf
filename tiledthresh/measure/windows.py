"""Sums, means and extremes over each pixel's window, for any type."""

import math
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, Section, is_narrow
from tiledthresh.kernels.windows import extremes, integral, sums


def window_sums(section: Section, terms: Array, radius: int, dtype: type = np.float64) -> Array:
    """For each core pixel, the sum of `terms` over the valid pixels of its window."""
    if section.valid is not None:
        terms = np.where(section.valid, terms, 0)
    return sums.sums(section, terms, radius, dtype)


def window_counts(section: Section, radius: int) -> Array:
    """For each core pixel, the number of valid pixels in its window."""
    if section.valid is not None:
        return window_sums(section, section.valid.view(np.uint8), radius, np.int32)
    (y0, y1, x0, x1), (height, width) = section.bounds, section.values.shape
    tall, wide = sums.extents(y0, y1, height, radius), sums.extents(x0, x1, width, radius)
    return np.outer(tall.astype(np.int32), wide.astype(np.int32))


def window_means(section: Section, radius: int) -> Array:
    """For each core pixel, the mean of its window's valid pixels, in the smallest float type that suits."""
    if is_narrow(section.values.dtype):
        return integral.mean(section.values, section.validity, radius, section.bounds)
    dtype = np.result_type(section.values.dtype, np.float32)
    if section.valid is None:
        return sums.means(section, radius, dtype)
    with np.errstate(all="ignore"):
        totals, out = window_sums(section, section.values, radius), np.empty(section.core.shape, dtype)
        np.divide(totals, window_counts(section, radius), out=out, casting="same_kind")
        return out


class Spread(NamedTuple):
    mean: Array
    deviation: Array


def window_moments(section: Section, radius: int) -> Spread:
    """For each core pixel, its window's mean and standard deviation. A variance within rounding error is 0."""
    counts = window_counts(section, radius)
    with np.errstate(all="ignore"):
        mean = window_sums(section, section.values, radius) / counts
        variance = window_sums(section, np.square(section.values, dtype=np.float64), radius) / counts - mean**2
        variance[variance < mean**2 * math.ulp(1.0) * (radius + 4)] = 0
        return Spread(mean, np.sqrt(variance, out=variance))


def extreme(values: Array, valid: Array | None, radius: int, highest: bool) -> Array:
    """The highest or lowest valid pixel of each window."""
    info = np.finfo(values.dtype) if values.dtype.kind == "f" else np.iinfo(values.dtype)
    neutral = values.dtype.type(info.min if highest else info.max)
    return extremes.slide(values if valid is None else np.where(valid, values, neutral), radius, highest, neutral)


def background(values: Array, valid: Array | None, radius: int, dark: bool) -> Array:
    """The image without objects narrower than the window: a grey closing for dark ones, an opening for bright."""
    return extreme(extreme(values, valid, radius, dark), valid, radius, not dark)
