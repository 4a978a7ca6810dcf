"""The `outline` method on a whole image, with NaN for what is invalid or outside."""

import numpy as np
from scipy import ndimage


def highest(image, radius):
    found = ndimage.maximum_filter(np.where(np.isnan(image), -np.inf, image), 2 * radius + 1, mode="nearest")
    return np.where(np.isnan(image), np.nan, found)


def rise(image, radius):
    return highest(image, radius) + highest(-image, radius)


def mean(image, radius):
    sums = np.array([np.nan_to_num(image), ~np.isnan(image)], float)
    for axis in (1, 2):
        sums = ndimage.correlate1d(sums, np.ones(2 * radius + 1), axis, mode="constant")
    with np.errstate(invalid="ignore"):
        return (sums[0] / sums[1]).astype(image.dtype)


def roughness(image, lag, most=np.inf):
    padded, (height, width) = np.pad(image, lag, constant_values=np.nan), image.shape
    terms = [(0, 1), (lag, -2), (2 * lag, 1)]
    sizes = abs(sum(a * b * padded[y : y + height, x : x + width] for y, a in terms for x, b in terms)) / 5
    return mean(np.minimum(sizes, most), 24)


def quantile(values, share, weights=None):
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def outline(values, valid, dark, share=0.28, glow=0, haze=0):
    image = np.where(valid, values, np.nan).astype(np.result_type(values, np.float32)) * (-1 if dark else 1)
    opened = highest(-highest(-image, 2), 2)
    noise = np.maximum(roughness(image, 3, rise(opened, 24)), 0 if values.dtype.kind == "f" else 0.1)
    structure = roughness(np.where(valid, mean(opened, 4), np.nan), 12)
    excess = rise(opened, 2) - 0.4 * rise(opened, 7)
    votes = sum(excess > multiple * noise for multiple in (0.5, 1.5, 2.5, 3.5)) * (structure > 0.5 * noise)
    if not (votes * (structure > 0.85 * noise)).any():
        return ()
    raised = highest(opened, 7) / 2 - highest(-opened, 7) / 2 >= mean(opened, 24)
    if votes[raised].any():
        votes = votes * raised
    fractions, exponents = np.frexp(rise(opened, 7)[votes > 0].astype(float))
    heights, votes = np.ldexp(np.floor(fractions * 64) / 64, exponents), votes[votes > 0]
    height = quantile(heights, 0.5, votes * np.sqrt(np.minimum(heights, quantile(heights, 0.7, votes))))
    pixels = image[valid].astype(float)
    ground = quantile(pixels, 0.05)
    for _ in range(4):
        lower = pixels[pixels <= ground + height / 2]
        ground = quantile(lower, 0.5)
    threshold = ground + max(share * height, min(3 * (ground - quantile(lower, 0.16)), 0.8 * height))
    found = image.astype(float) >= threshold if dark else image.astype(float) > threshold
    if glow:
        found &= image - ground > glow * (highest(opened, 7) - ground)
    if haze:
        found &= (image - ground > 0.8 * height) | (highest(rise(opened, 2), 20) > haze * height)
    return found != dark
