"""Slow, whole-image versions of Wolf's, NICK, Phansalkar's and ISauvola."""

import math
import statistics

import numpy as np
from scipy import ndimage


def over_windows(function, values, valid, window):
    """`function` of the valid pixels around each valid pixel."""
    radius, out = window // 2, np.zeros(values.shape)
    for y, x in np.argwhere(valid):
        around = np.s_[max(y - radius, 0) : y + radius + 1, max(x - radius, 0) : x + radius + 1]
        out[y, x] = function(values[around][valid[around]].astype(float))
    return out


def moments(values, valid, window):
    return (over_windows(each, values, valid, window) for each in (statistics.fmean, np.std))


def above(values, threshold):
    """Masked where rounding decides."""
    near = np.isclose(values, threshold, rtol=1e-11, atol=0) & (values != threshold)
    return np.ma.MaskedArray(values > threshold, near)


def wolf(values, valid, dark, window, k):
    if np.unique(values[valid]).size < 2:
        return ()
    m, s = moments(values, valid, window)
    widest = (s == s.max()) & (values == m) & (s > 0)  # there T is the mean, but for rounding
    found = above(values, m - k * (1 - s / (s.max() or math.inf)) * (m - float(values[valid].min())))
    return np.ma.masked_where(widest, found)


def nick(values, valid, dark, window, k):
    m, s = moments(values, valid, window)
    return above(values, m + k * np.sqrt(s**2 + m**2))


def phansalkar(values, valid, dark, window, k):
    if np.unique(values[valid]).size < 2:
        return ()
    low, span = float(values[valid].min()), np.ptp(values[valid].astype(float))
    m, s = moments(values, valid, window)
    m, s = np.where(valid, m - low, 0) / span, s / span
    return above(values, low + span * m * (1 + 2 * np.exp(-10 * m) + k * (s / 0.5 - 1)))


def isauvola(sauvola, otsu):
    def contrast(around):
        return math.floor(255 * (np.ptp(around) / (abs(around.max()) + abs(around.min()) or 1)))

    def reference(values, valid, dark, window, k):
        objects = (sauvola(values, valid, dark, window, k) != dark) & valid
        contrasts = over_windows(contrast, values, valid, 3).astype(int)
        (least,) = otsu(contrasts[valid]) or (0,)
        return ndimage.binary_propagation(objects & (contrasts > least), np.ones((3, 3)), objects) != dark

    return reference
