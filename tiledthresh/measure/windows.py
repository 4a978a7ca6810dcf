"""Sums, means and extremes over the square window around each pixel, for any type of pixel.

A window reaches `radius` pixels each way, is clipped at the array's edge, and leaves out invalid pixels.
"""

import math
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, Section, is_narrow
from tiledthresh.kernels.windows import extremes, integral, sums


def window_sums(section: Section, terms: Array, radius: int, dtype: type = np.float64) -> Array:
    """Return, for each core pixel, the sum of `terms` over the valid pixels of its window."""
    if section.valid is not None:
        terms = np.where(section.valid, terms, 0)
    return sums.sums(section, terms, radius, dtype)


def window_counts(section: Section, radius: int) -> Array:
    """Return, for each core pixel, the number of valid pixels in its window."""
    if section.valid is not None:
        return window_sums(section, section.valid.view(np.uint8), radius, np.int32)
    (y0, y1, x0, x1), (height, width) = section.bounds, section.values.shape
    tall, wide = sums.extents(y0, y1, height, radius), sums.extents(x0, x1, width, radius)
    return np.outer(tall.astype(np.int32), wide.astype(np.int32))


def window_means(section: Section, radius: int) -> Array:
    """Return, for each core pixel, the mean of its window's valid pixels, in the smallest float type that suits."""
    if is_narrow(section.values.dtype):
        return integral.mean(section.values, section.validity, radius, section.bounds)
    dtype = np.result_type(section.values.dtype, np.float32)
    if section.valid is None:
        return sums.means(section, radius, dtype)
    with np.errstate(all="ignore"):
        totals, out = window_sums(section, section.values, radius), np.empty(section.core.shape, dtype)
        np.divide(totals, window_counts(section, radius), out=out, casting="same_kind")
        return out


class WindowMoments(NamedTuple):
    """The mean and standard deviation of each pixel's window."""

    mean: Array
    deviation: Array


def window_moments(section: Section, radius: int) -> WindowMoments:
    """Return the mean and standard deviation of each core pixel's window. A variance within rounding error is 0."""
    counts = window_counts(section, radius)
    with np.errstate(all="ignore"):
        mean = window_sums(section, section.values, radius) / counts
        variance = window_sums(section, np.square(section.values, dtype=np.float64), radius) / counts - mean**2
        variance[variance < mean**2 * math.ulp(1.0) * (radius + 4)] = 0
        return WindowMoments(mean, np.sqrt(variance, out=variance))


def extreme(values: Array, valid: Array | None, radius: int, highest: bool) -> Array:
    """Return the highest or lowest valid pixel of each window, for the whole array."""
    info = np.finfo(values.dtype) if values.dtype.kind == "f" else np.iinfo(values.dtype)
    neutral = values.dtype.type(info.min if highest else info.max)
    return extremes.slide(values if valid is None else np.where(valid, values, neutral), radius, highest, neutral)


def background(values: Array, valid: Array | None, radius: int, dark: bool) -> Array:
    """Return the image without objects narrower than the window: a grey closing for dark ones, or else an opening."""
    return extreme(extreme(values, valid, radius, dark), valid, radius, not dark)
