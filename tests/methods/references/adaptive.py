"""The slow definitions of the methods that take the middle of a window."""

import math
import statistics
from fractions import Fraction

import numpy as np


def above(values, valid, radius, threshold):
    """Whether each pixel exceeds `threshold` of its window's valid pixels, given by their displacement."""
    pixels = {(y, x): Fraction(values[y, x].item()) for y, x in np.argwhere(valid).tolist()}
    out = np.zeros(values.shape, bool)
    for (y, x), pixel in pixels.items():
        around = {(i - y, j - x): v for (i, j), v in pixels.items() if max(abs(i - y), abs(j - x)) <= radius}
        out[y, x] = pixel > threshold(around)
    return out


def local_mean(values, valid, dark, window, offset):
    return above(values, valid, window // 2, lambda around: statistics.mean(around.values()) - Fraction(offset))


def local_median(values, valid, dark, window, offset):
    return above(values, valid, window // 2, lambda around: statistics.median_low(around.values()) - Fraction(offset))


def local_gaussian(values, valid, dark, window, offset):
    sigma = (window - 1) / 6

    def threshold(around):
        weights = {at: Fraction(math.exp(-(math.hypot(*at) ** 2) / (2 * sigma**2)) if sigma else 1) for at in around}
        mean = sum(weights[at] * around[at] for at in around) / sum(weights.values())
        return mean + abs(mean) / 2**43 - Fraction(offset)

    return above(values, valid, int(4 * sigma + 0.5), threshold)


def bernsen(values, valid, dark, window, contrast, fallback):
    def threshold(around):
        low, high = min(around.values()), max(around.values())
        return (low + high) / 2 if high - low > contrast else fallback

    return above(values, valid, window // 2, threshold)
