"""Slow versions of the methods known from ImageJ, ITK and CellProfiler. Pixels are levels from 0."""

import itertools
import math
from fractions import Fraction

import numpy as np
from scipy import special


def least(pixels, cost):
    cuts = np.unique(pixels)[:-1].tolist()
    costs = [cost(pixels[pixels <= cut], pixels[pixels > cut]) for cut in cuts]
    return next(cut for cut, each in zip(cuts, costs, strict=True) if each <= min(costs) + 1e-13)


def huang(pixels, dark):
    def fuzziness(*parts):
        u = np.concatenate([1 / (1 + abs(part - part.mean()) / pixels.max()) for part in parts])
        return (special.entr(u) + special.entr(1 - u)).mean()

    return (least(pixels, fuzziness),)


def intermodes(pixels, dark, span=0):
    smooth = np.bincount(pixels, minlength=span).tolist()
    while True:
        runs = [next(run) for _, run in itertools.groupby(enumerate([0, *smooth, 0], -1), lambda each: each[1])]
        peaks = [b[0] for a, b, c in zip(runs, runs[1:], runs[2:], strict=False) if a[1] < b[1] > c[1]]
        if len(peaks) < 3:
            return (sum(peaks) // 2,) if len(peaks) == 2 else None
        smooth = [(a + c + b) / 3 for a, b, c in zip([0, *smooth], smooth, [*smooth[1:], 0], strict=False)]


def moments(pixels, dark):
    """The two values are the roots of z^2 + c1 z + c0."""
    m1, m2, m3 = (Fraction(sum(each**power for each in pixels.tolist()), pixels.size) for power in (1, 2, 3))
    c0, c1 = (m1 * m3 - m2**2) / (m2 - m1**2), (m1 * m2 - m3) / (m2 - m1**2)
    share = 0.5 + (-c1 / 2 - m1) / math.sqrt(c1**2 - 4 * c0)
    cuts = np.unique(pixels)[:-1].tolist()
    return (next((cut for cut in cuts if (pixels <= cut).mean() > share + 1e-12), cuts[-1]),)


def renyi(pixels, dark):
    def entropy(part, order):
        p = np.unique(part, return_counts=True)[1] / part.size
        return special.entr(p).sum() if order == 1 else math.log((p**order).sum()) / (1 - order)

    a, b, c = sorted(least(pixels, lambda x, y, o=order: -entropy(x, o) - entropy(y, o)) for order in (0.5, 1, 2))
    betas = {(True, False): (0, 1, 3), (False, True): (3, 1, 0)}.get((b - a <= 5, c - b <= 5), (1, 2, 1))
    first, last = (Fraction(int((pixels <= cut).sum()), pixels.size) for cut in (a, c))
    w = (last - first) / 4
    return (math.floor(a * (first + w * betas[0]) + b * w * betas[1] + c * (1 - last + w * betas[2])),)


def shanbhag(pixels, dark):
    def information(part):
        return -np.log(1 - (part[None] < part[:, None]).mean(axis=1) / 2).mean()

    return (least(pixels, lambda low, high: abs(information(low) - information(-high))),)


def robust_background(pixels, dark, deviations=2, trim_low=0.05, trim_high=0.05):
    start = round(pixels.size * trim_low)
    kept = sorted(pixels.tolist())[start : max(pixels.size - round(pixels.size * trim_high), start + 1)]
    if kept[0] == kept[-1]:
        return (kept[0] - dark,)
    spread = deviations * math.sqrt(sum((a - b) ** 2 for a, b in itertools.combinations(kept, 2)))
    return ((sum(kept) - spread if dark else sum(kept) + spread) / len(kept),)
