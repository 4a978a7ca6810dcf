"""A slow, obvious whole-image version of every method, in exact arithmetic wherever that is possible.

A reference takes the pixels, their validity, `dark` and the method's parameters. It returns thresholds, or for
each pixel whether it lies above its own threshold, or None where the method finds no threshold.
"""

import itertools
import math
import statistics
from collections import Counter
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, optimize, signal, stats
from skimage import filters

from tests.methods.references import imagej as classic
from tests.methods.references.adaptive import bernsen, local_gaussian, local_mean, local_median
from tests.methods.references.outline import outline
from tests.methods.references.tissue import tissue
from tests.methods.references.wolf import isauvola, nick, phansalkar, wolf
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.bimodality import why_one_class


def exact(values):
    return np.vectorize(lambda value: Fraction(value), otypes=[object])(values.astype(object))


def bin_width(pixels):
    """The smallest power of two at which 65,536 bins, aligned to zero and closed above, hold the pixels."""
    low, high = Fraction(pixels.min().item()), Fraction(pixels.max().item())
    width = Fraction(1) if pixels.dtype.kind != "f" else Fraction(1, 2**90)
    while math.ceil(high / width) - math.ceil(low / width) >= 65536:
        width *= 2
    return width


def binned(values, valid):
    """Each pixel's level from 0, and the functions from a level to its bin's upper edge and to its centre."""
    width = bin_width(values[valid])
    first = math.ceil(Fraction(values[valid].min().item()) / width)
    levels = np.array(
        [
            [math.ceil(v / width) - first if ok else 0 for v, ok in zip(*rows, strict=True)]
            for rows in zip(exact(np.where(valid, values, 0)), valid, strict=True)
        ]
    )
    shift = (width - (values.dtype.kind != "f")) / 2
    return (
        levels,
        lambda level: (first + int(level)) * width,
        lambda level: (first + Fraction(level)) * width - shift,
    )


def on_levels(function):
    """For a reference that answers in levels: an int for a cut above that level, anything else for a position."""

    def reference(values, valid, dark, **params):
        if np.unique(values[valid]).size < 2:
            return ()
        levels, edge, centre = binned(values, valid)
        found = function(levels, valid, dark, **params)
        return found and tuple(edge(each) if isinstance(each, int | np.integer) else centre(each) for each in found)

    return reference


def on_pixels(function):
    return on_levels(lambda levels, valid, dark, **params: function(levels[valid], dark, **params))


def mean(pixels):
    return Fraction(int(pixels.sum()), pixels.size)


def classes_of(pixels, cuts):
    return [pixels[(pixels > low) & (pixels <= high)] for low, high in itertools.pairwise([-1, *cuts, math.inf])]


def first_best(candidates, score):
    scores = [score(each) for each in candidates]
    slack = 1e-12 if isinstance(max(scores), float) else 0
    return next(each for each, value in zip(candidates, scores, strict=True) if value >= max(scores) - slack)


def all_cuts(pixels, classes):
    return list(itertools.combinations(np.unique(pixels)[:-1].tolist(), classes - 1))


def otsu(pixels, dark=False, classes=2):
    cuts = all_cuts(pixels, classes)
    return (
        first_best(cuts, lambda each: sum(part.size * mean(part) ** 2 for part in classes_of(pixels, each)))
        if cuts
        else None
    )


def percentile(pixels, dark, fraction):
    share = Fraction(str(fraction)) if dark else 1 - Fraction(str(fraction))
    return (next(level for level in np.unique(pixels).tolist() if (pixels <= level).sum() >= share * pixels.size),)


def kmeans(pixels, dark, classes=2):
    cuts, before = (mean(pixels),) if classes == 2 else otsu(pixels, dark, classes), None
    while cuts and cuts != before:
        before, cuts = (
            cuts,
            tuple((mean(a) + mean(b)) / 2 for a, b in itertools.pairwise(classes_of(pixels, cuts))),
        )
    return cuts


def entropy(pixels, dark):
    return first_best(
        all_cuts(pixels, 2),
        lambda cut: float(sum(stats.entropy(list(Counter(part).values())) for part in classes_of(pixels, cut))),
    )


def yen(pixels, dark):
    def correlation(part):
        return Fraction(part.size**2, sum(count**2 for count in Counter(part.tolist()).values()))

    return first_best(all_cuts(pixels, 2), lambda cut: math.prod(map(correlation, classes_of(pixels, cut))))


def triangle(pixels, dark):
    counts = np.bincount(pixels)
    peak, last = int(counts.argmax()), counts.size - 1
    end, tail = (last, range(peak + 1, last + 1)) if peak < last - peak else (0, range(peak))
    line = np.interp(range(counts.size), sorted([peak, end]), [counts[peak], 0] if end else [0, counts[peak]])
    return (min(first_best(tail, lambda level: float(line[level] - counts[level])), last - 1),)


def valley(pixels, dark):
    smooth = np.bincount(pixels).tolist()
    while True:
        smooth = [
            (a + c + b) / 3 for a, b, c in zip([smooth[0], *smooth], smooth, [*smooth[1:], smooth[-1]], strict=False)
        ]
        peaks, rising = [], True
        for level, (here, following) in enumerate(itertools.pairwise(smooth)):
            peaks += [level] * (rising and following < here)
            rising = following > here or (rising and following == here)
        if len(peaks) < 3:
            peaks += [len(smooth) - 1] * (rising and len(peaks) == 1)
            return (min(range(peaks[0], peaks[1] + 1), key=smooth.__getitem__),) if len(peaks) == 2 else None


def minimum_error(pixels, cuts):
    parts = classes_of(pixels, cuts)
    if any(np.unique(part).size < 2 or part.size < 1e-4 * pixels.size for part in parts):
        return math.inf
    return float(
        sum(part.size / pixels.size * (math.log(part.std()) - math.log(part.size / pixels.size)) for part in parts)
    )


def deepest(cuts, curve):
    valleys, found = signal.find_peaks(-np.round(curve, 12), prominence=1e-11, plateau_size=1)
    return (
        cuts[found["left_edges"][first_best(range(valleys.size), lambda i: float(found["prominences"][i]))]]
        if valleys.size
        else None
    )


def kittler(pixels, dark, classes=2, search="valley"):
    cuts = [each for each in all_cuts(pixels, classes) if minimum_error(pixels, each) < math.inf]
    if cuts and (classes > 2 or search == "global"):
        return first_best(cuts, lambda each: -minimum_error(pixels, each))
    return deepest(cuts, [minimum_error(pixels, each) for each in cuts])


def cho(pixels, dark):
    def cost(cut):
        density = 0
        for part, side in zip(classes_of(pixels, cut), (1, -1), strict=True):
            mu, sigma = part.mean(), part.std()
            for _ in range(5):
                z = min(max(side * (cut[0] + 0.5 - mu) / sigma, -5), 30)
                ratio = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / (math.erfc(-z / math.sqrt(2)) / 2)
                sigma = part.std() / math.sqrt(1 - z * ratio - ratio**2)
                mu = part.mean() + side * sigma * ratio
            density += part.size / pixels.size * np.exp(-(((pixels - mu) / sigma) ** 2) / 2) / sigma
        return -np.log(density).mean()

    cuts = [each for each in all_cuts(pixels, 2) if minimum_error(pixels, each) < math.inf]
    return deepest(cuts, list(map(cost, cuts)))


def mixture(pixels, dark):
    def density(at, weight, mu, sigma):
        return weight * stats.norm.pdf(at, mu, sigma)

    counts = np.bincount(pixels)
    start = [each for part in classes_of(pixels, otsu(pixels)) for each in (part.size, part.mean(), part.std())]
    fit, _ = optimize.curve_fit(
        lambda at, *p: density(at, *p[:3]) + density(at, *p[3:]), np.arange(counts.size), counts, start
    )
    return (optimize.brentq(lambda at: density(at, *fit[:3]) - density(at, *fit[3:]), fit[1], fit[4]),)


def neighbours(levels, valid):
    """Above, below, left and right; the centre's value where there is none."""
    padded, present = np.pad(levels, 1), np.pad(valid, 1)
    sides = np.s_[:-2, 1:-1], np.s_[2:, 1:-1], np.s_[1:-1, :-2], np.s_[1:-1, 2:]
    return [np.where(present[side], padded[side], levels) for side in sides]


def gradient(levels, valid):
    above, below, left, right = neighbours(levels, valid)
    return abs(right - left) + abs(below - above)


def on_edges(magnitude):
    def reference(levels, valid, dark, fraction):
        sizes = magnitude(levels, valid)[valid]
        least = np.sort(sizes)[::-1][math.ceil(Fraction(str(fraction)) * sizes.size) - 1]
        return otsu(levels[valid][sizes >= least])

    return on_levels(reference)


def watanabe(levels, valid, dark):
    sizes = gradient(levels, valid)
    return (first_best(range(levels[valid].max()), lambda level: int(sizes[valid & (levels == level)].sum())),)


def busyness(levels, valid, dark):
    low, high = map(mean, classes_of(levels[valid], otsu(levels[valid])))
    around = np.array([levels, *neighbours(levels, valid)])[:, valid]
    cuts = sorted(
        {math.ceil(low), *(t for t in levels[valid].tolist() if low <= t <= high and t < levels[valid].max())}
    )
    return (min(cuts, key=lambda t: ((around <= t).any(axis=0) & (around > t).any(axis=0)).sum()),)


def kohler(levels, valid, dark):
    _, below, _, right = neighbours(levels, valid)
    lo, hi = np.sort([np.r_[levels[valid], levels[valid]], np.r_[below[valid], right[valid]]], axis=0)
    contrasts = [np.minimum(t - lo, hi - t)[(lo <= t) & (t < hi)] for t in range(levels[valid].max())]
    most = max(map(len, contrasts))
    return (
        (
            max(
                (t for t, each in enumerate(contrasts) if 100 * each.size >= most),
                key=lambda t: mean(contrasts[t]),
            ),
        )
        if most
        else None
    )


def each_window(values, valid, window, function):
    """`function(pixel, the valid pixels of its window)` for each valid pixel."""
    numbers, radius, out = exact(np.where(valid, values, 0)), window // 2, np.zeros(values.shape, object)
    for y, x in np.argwhere(valid):
        around = np.s_[max(y - radius, 0) : y + radius + 1, max(x - radius, 0) : x + radius + 1]
        out[y, x] = function(numbers[y, x], numbers[around][valid[around]])
    return out


def local_means(values, valid, window):
    means = each_window(values, valid, window, lambda _, around: around.sum() / around.size)
    return means.astype(float).astype(np.result_type(values.dtype, np.float32))


def local_average(values, valid, dark, window):
    if np.unique(values[valid]).size < 2:
        return ()
    return on_pixels(otsu)(local_means(values, valid, window), valid, dark) or None


def bradley(values, valid, dark, window, percent):
    def above(pixel, around):
        m = around.sum() / around.size
        return pixel > m - abs(m) * Fraction(str(percent)) / 100

    return each_window(values, valid, window, above).astype(bool)


def by_deviation(formula):
    def reference(values, valid, dark, window, k):
        r = 1 if values.dtype.kind == "f" else (2 ** (8 * values.itemsize) - 1) / 2

        def above(pixel, around):
            m = around.sum() / around.size
            return pixel > formula(
                m, Fraction(math.sqrt(((around - m) ** 2).sum() / around.size)), Fraction(k), Fraction(r)
            )

        return each_window(values, valid, window, above).astype(bool)

    return reference


def otsu_split(values, valid):
    """The threshold, the distance between the class means, and the separability."""
    levels, edge, centre = binned(values, valid)
    pixels = levels[valid]
    low, high = classes_of(pixels, cut := otsu(pixels))
    gap, variance = mean(high) - mean(low), mean(pixels**2) - mean(pixels) ** 2
    return (
        edge(cut[0]),
        centre(gap) - centre(0),
        Fraction(low.size * high.size, pixels.size**2) * gap**2 / variance,
    )


def chow_kaneko(values, valid, dark, cell, interpolate, low=-math.inf, high=math.inf, fallback=None):
    if np.unique(values[valid]).size < 2:
        return ()
    overall, whole_gap, _ = otsu_split(values, valid)
    starts = [range(0, size, cell) for size in values.shape]
    grid = {}
    for (i, y), (j, x) in itertools.product(*map(enumerate, starts)):
        part = np.s_[y : y + cell, x : x + cell]
        if np.unique(values[part][valid[part]]).size > 1:
            threshold, gap, separability = otsu_split(values[part], valid[part])
            if separability >= Fraction(7, 10) and gap >= whole_gap / 2 and low <= threshold <= high:
                grid[i, j] = float(threshold)
    everywhere = list(itertools.product(*(range(len(each)) for each in starts)))
    grid = grid or dict.fromkeys(everywhere, float(min(max(overall, low), high) if fallback is None else fallback))
    while len(grid) < len(everywhere):
        around = {
            (i, j): [grid[at] for at in ((i - 1, j), (i, j - 1), (i, j + 1), (i + 1, j)) if at in grid]
            for i, j in everywhere
        }
        grid = {at: sum(known) / len(known) for at, known in around.items() if known} | grid
    surface = np.array([grid[at] for at in everywhere]).reshape(len(starts[0]), -1)
    for axis in (1, 0):
        at = np.arange(size := values.shape[axis])
        centres = [(start + min(start + cell, size) - 1) / 2 for start in starts[axis]]
        surface = np.apply_along_axis(
            lambda line, at=at, centres=centres: np.interp(at, centres, line) if interpolate else line[at // cell],
            axis,
            surface,
        )
    near = np.isclose(values, surface, rtol=1e-14, atol=1e-14 * float(whole_gap)) & (values != surface) & interpolate
    return np.ma.MaskedArray(values > surface, near)  # rounding decides these


def split(values, valid, dark, cell, gap=None, low=-math.inf, high=math.inf, fallback=None):
    if np.unique(values[valid]).size < 2:
        return ()
    overall, whole_gap, _ = otsu_split(values, valid)
    middles, objects = [], []
    for y, x in itertools.product(*(range(0, size, cell) for size in values.shape)):
        part, ok = values[y : y + cell, x : x + cell], valid[y : y + cell, x : x + cell]
        if 4 * ok.sum() >= math.prod(min(cell, size) for size in values.shape) and np.unique(part[ok]).size > 1:
            _, own_gap, separability = otsu_split(part, ok)
            levels, edge, _ = binned(part, ok)
            means = [edge(0) + mean(each) * (edge(1) - edge(0)) for each in classes_of(levels[ok], otsu(levels[ok]))]
            wide = own_gap >= (whole_gap / 2 if gap is None else gap)
            if separability >= Fraction(7, 10) and wide and low <= sum(means) / 2 <= high:
                middles.append(float(sum(means) / 2))
                objects.append(float(means[0] if dark else means[1]))
    if not middles:
        return (min(max(overall, low), high) if fallback is None else fallback,)

    def median(found):
        width = bin_width(np.array(found))
        return min(math.ceil(Fraction(statistics.median_low(found)) / width) * width, Fraction(max(found)))

    levels, _, centre = binned(values, valid)
    pixels, middle = levels[valid], median(middles)
    cut = min(max(math.floor((middle - centre(0)) / (centre(1) - centre(0))), 0), pixels.max() - 1)
    ground = centre(mean(pixels[pixels > cut] if dark else pixels[pixels <= cut]))
    return (min(max((median(objects) + ground) / 2, low), high),)


def halftone(values, valid, dark, cell, expand):
    """With cells of 2 the dot grows from the last pixel to the first."""
    low, high = Fraction(np.iinfo(values.dtype).min), Fraction(np.iinfo(values.dtype).max)
    ones = np.vectorize(lambda value: math.floor((value - low) / (high - low) * 4 + Fraction(1, 2)))(exact(values))
    ones = np.kron(ones, np.ones((2, 2), int)) if expand else ones
    y, x = np.indices(ones.shape) % 2
    return ones > np.array([[3, 2], [1, 0]])[y, x]


def strokes(values, valid, dark, window):
    def over(pixels, size, function):
        return each_window(pixels, valid, size, lambda _, around: function(around)).astype(int)

    if np.unique(values[valid]).size < 2:
        return ()
    levels = binned(values, valid)[0] * (1 if dark else -1)
    depths = over(over(levels, window, max), window, min) - levels
    ranges = over(depths, 3, lambda around: max(around) - min(around))
    edges = valid & (ranges > (otsu(ranges[valid]) or (0,))[0])
    ink = np.zeros(values.shape, bool)
    for y, x in np.argwhere(valid):
        around = np.s_[max(y - window // 2, 0) : y + window // 2 + 1, max(x - window // 2, 0) : x + window // 2 + 1]
        near = depths[around][edges[around]]
        ink[y, x] = near.size * window >= 3 * valid[around].sum() and depths[y, x] > near.mean() - 0.25 * near.std()
    return ink != dark


def ink(values, valid, dark, window, k=0.25):
    def around(pixels, size, outside):
        return sliding_window_view(
            np.pad(np.where(valid, pixels, outside), size // 2, constant_values=outside), (size, size)
        )

    def highest(pixels, size):
        return around(pixels, size, 0).max((2, 3))

    def span(pixels, size):
        return highest(pixels, size) - around(pixels, size, 2**20).min((2, 3))

    def total(pixels, size):
        return around(pixels.astype(int), size, 0).sum((2, 3))

    def quartiles(pixels):
        return np.quantile(pixels[valid], [0.25, 0.5, 0.75], method="inverted_cdf").tolist()

    def floor(pixels, level):
        low, _, high = quartiles(pixels)
        spread = max(min(level - low, high - level), step)
        return level + spread * (6 if (pixels[valid] > level + 6 * spread).mean() > 0.005 else 9)

    def deeper(edges, size, lines, k):
        n, sums, squares = (total(edges * depths**power, size) for power in range(3))
        above = n * depths - sums > -k * np.sqrt(n * squares - sums**2)
        return above & (n * size >= lines * total(valid, size))

    if np.unique(values[valid]).size < 2:
        return ()
    levels, edge, _ = binned(values, valid)
    largest = max(-edge(0), edge(levels.max())) / (edge(1) - edge(0))
    step = max(min(np.diff(np.unique(levels[valid])).min(), largest // 128), 1)
    levels, radius = levels if dark else levels.max() - levels, window // 2
    paper = ndimage.grey_closing(np.pad(np.where(valid, levels, 0), radius), window, mode="constant")
    depths = np.where(valid, paper[radius:-radius, radius:-radius] - levels, 0)
    smoothed = np.rint(total(depths, 3) / np.maximum(total(valid, 3), 1)).astype(int)
    slopes = span(smoothed, 3)
    level = min(quartiles(depths)[1], 2 * quartiles(depths)[0])
    grain = max(min(quartiles(slopes)[1], level), step)
    steep = slopes[valid & (slopes > 1.5 * grain)]
    (least,) = otsu(steep) if np.unique(steep).size > 1 else (int(1.5 * grain),)
    reach = min(floor(smoothed, quartiles(smoothed)[1]), max(floor(depths, level), largest // 8))
    deep = valid & (highest(smoothed, 7) > reach)
    strong = deep & (slopes > least)
    sharp = deep & (slopes > max(least // 3, 3 * grain)) & (5 * slopes > 3 * span(smoothed, 7))
    return (deeper(strong, window, 2, k - 0.25) | deeper(strong | sharp, 11, 3, k)) != dark


def band(values, valid, dark, low, high):
    return ((exact(values) >= low) & (exact(values) <= high)).astype(bool)


class Reference(NamedTuple):
    function: Any
    params: Any = st.just({})
    dtypes: tuple[str, ...] | None = None  # those that the reference covers; None for all
    wide: bool = True  # whether it covers integers that span more than 256 levels
    side: int = 24


def drawn(**strategies):
    return st.fixed_dictionaries(strategies)


INTEGERS = {"dtypes": ("u1", "i1", "u2", "i2", "i8"), "wide": False}
NOT_64_BIT = ("u1", "i1", "u2", "i2", "u4", "f4", "f8")
WINDOWS = st.sampled_from([1, 3, 5, 9, 21, 61])
CELLS = st.sampled_from([2, 3, 4, 7, 65])
PLAUSIBLE = {"low": st.sampled_from([-20.3, 9.7]), "high": st.sampled_from([30.1, 140.3]), "fallback": st.just(20)}
SHARES = st.sampled_from([0.1, 0.3, 0.5, 1.0])
OFFSETS = drawn(window=WINDOWS, offset=st.sampled_from([0, 20, -2.5]))
DEVIATIONS = {
    "params": drawn(window=WINDOWS, k=st.sampled_from([0.21, -0.33])),
    "dtypes": ("u1", "i1", "u2", "i2", "f4", "f8"),
    "side": 14,
}


def index(values, valid, dark):
    if np.unique(values[valid]).size < 2:
        return ()
    sign, (split,) = -1 if dark else 1, on_pixels(otsu)(values, valid, dark)
    levels, _, centre = binned(values, valid)
    pixels = sign * np.array([float(centre(level)) for level in levels[valid].tolist()])

    def quantile(some, share):
        return np.sort(some)[math.ceil(share * some.size) - 1]

    extent = max(abs(quantile(pixels, 0.05)), abs(quantile(pixels, 0.95)))
    scale = min((each for each in (1, 100, 1000, 10000, 32767) if extent <= 1.5 * each), default=None)
    if not scale or (scale == 100 and values.dtype.kind == "f") or quantile(pixels, 0.01) >= -0.3 * scale:
        return (split,)
    one_class, below, dry = why_one_class(Histogram.of(values, valid), (-1, 1)), pixels <= 0, pixels <= -0.3 * scale
    damp = pixels[below & ~dry]
    shore = damp.size < 0.2 * pixels.size and (damp > -0.15 * scale).sum() > damp.size / 4
    if damp.size < 0.2 * below.sum() or (shore and dry.sum() > below.sum() / 4):
        return (0,)
    ground = pixels if one_class and below.mean() >= 0.25 else pixels[below]
    end = quantile(ground, 0.5) + 4 * 1.4826 * quantile(abs(ground - quantile(ground, 0.5)), 0.5)
    if not one_class and sign * split > 0:
        end = min(end, sign * split)
    return (sign * Fraction(max(end, 0)),)


sauvola = by_deviation(lambda m, s, k, r: m * (1 + k * (s / r - 1)))
REFERENCES = {
    "manual": Reference(
        lambda values, valid, dark, value: (Fraction(value),),
        drawn(value=st.sampled_from([-1e30, -20, 0, 0.1, 40, 99.5, 2**63 + 1])),
    ),
    "band": Reference(band, drawn(low=st.sampled_from([-1e30, 0.1, 20]), high=st.sampled_from([20, 130.5, 2**64]))),
    "percentile": Reference(on_pixels(percentile), drawn(fraction=SHARES)),
    "otsu": Reference(on_pixels(otsu)),
    "index": Reference(index),
    "mean": Reference(on_pixels(lambda pixels, dark: (mean(pixels),))),
    "isodata": Reference(on_pixels(kmeans)),
    "kmeans": Reference(on_pixels(kmeans), drawn(classes=st.integers(2, 3)), side=6),
    "li": Reference(on_pixels(lambda pixels, dark: (float(filters.threshold_li(pixels)),)), **INTEGERS),
    "entropy": Reference(on_pixels(entropy), side=12, **INTEGERS),
    "yen": Reference(on_pixels(yen), **INTEGERS),
    "triangle": Reference(on_pixels(triangle), **INTEGERS),
    "valley": Reference(on_pixels(valley), **INTEGERS),
    "huang": Reference(on_pixels(classic.huang), side=14, **INTEGERS),
    "intermodes": Reference(on_pixels(classic.intermodes), **INTEGERS),
    "moments": Reference(on_pixels(classic.moments)),
    "renyi": Reference(on_pixels(classic.renyi), side=12, **INTEGERS),
    "shanbhag": Reference(on_pixels(classic.shanbhag), side=12, **INTEGERS),
    "robust-background": Reference(
        on_pixels(classic.robust_background),
        drawn(deviations=st.sampled_from([0.7, 2]), trim_high=st.sampled_from([0, 0.05, 0.4])),
        side=14,
    ),
    "kittler": Reference(on_pixels(kittler), drawn(search=st.sampled_from(["valley", "global"])), side=14),
    "cho": Reference(on_pixels(cho), side=14, **INTEGERS),
    "mixture": Reference(on_pixels(mixture), **INTEGERS),
    "local-average": Reference(
        local_average, drawn(window=st.sampled_from([1, 3, 7])), ("u1", "i1", "u2", "i2", "f4"), side=14
    ),
    "laplacian": Reference(
        on_edges(lambda levels, valid: abs(sum(neighbours(levels, valid)) - 4 * levels)),
        drawn(fraction=SHARES),
    ),
    "boundary": Reference(on_edges(gradient), drawn(fraction=SHARES)),
    "watanabe": Reference(on_levels(watanabe), **INTEGERS),
    "busyness": Reference(on_levels(busyness)),
    "kohler": Reference(on_levels(kohler), **INTEGERS),
    "outline": Reference(
        outline,
        drawn(glow=st.sampled_from([0, 0.41]), haze=st.sampled_from([0, 0.31])),
        ("u1", "i1", "u2", "i2", "f4", "f8"),
        side=70,
    ),
    "local-mean": Reference(local_mean, OFFSETS, side=10),
    "local-gaussian": Reference(local_gaussian, OFFSETS, side=8),
    "local-median": Reference(local_median, OFFSETS, side=10),
    "bernsen": Reference(
        bernsen, drawn(window=WINDOWS, contrast=st.sampled_from([0, 20, 90.5]), fallback=st.just(30.5)), side=10
    ),
    "bradley": Reference(bradley, drawn(window=WINDOWS, percent=st.sampled_from([15, 0, -10, 2.5])), side=16),
    "sauvola": Reference(sauvola, **DEVIATIONS),
    "isauvola": Reference(isauvola(sauvola, otsu), **DEVIATIONS),
    "wolf": Reference(wolf, **DEVIATIONS),
    "nick": Reference(nick, **DEVIATIONS),
    "phansalkar": Reference(phansalkar, **DEVIATIONS),
    "niblack": Reference(by_deviation(lambda m, s, k, r: m - k * s), **DEVIATIONS),
    "chow-kaneko": Reference(
        chow_kaneko,
        st.fixed_dictionaries({"cell": CELLS, "interpolate": st.booleans()}, optional=PLAUSIBLE),
        NOT_64_BIT,
    ),
    "split": Reference(
        split, st.fixed_dictionaries({"cell": CELLS}, optional={"gap": st.just(2.7), **PLAUSIBLE}), NOT_64_BIT
    ),
    "strokes": Reference(strokes, drawn(window=st.sampled_from([7, 9, 61])), side=14),
    "tissue": Reference(tissue, drawn(least=st.sampled_from([0.05, 0.5]))),
    "ink": Reference(ink, drawn(window=st.sampled_from([7, 9, 61])), side=14),
    "halftone": Reference(halftone, drawn(cell=st.just(2), expand=st.booleans()), ("u1", "i1")),
}


def expected_mask(name, values, valid, dark, params):
    """The mask, masked where rounding may go either way; None if the method finds no threshold."""
    found = REFERENCES[name].function(values, valid, dark, **params)
    if found is None:
        return None
    if isinstance(found, tuple):
        above = sum(((exact(values) > threshold).astype(int) for threshold in found), np.zeros(values.shape, int))
        labels = len(found) - above if dark else above
    else:
        labels = found != dark
    zoom = labels.shape[0] // values.shape[0]
    return np.ma.where(np.kron(valid, np.ones((zoom, zoom), bool)), labels, 255)
