"""The method `mixture`, which fits a sum of Gaussians to the histogram and cuts where they cross."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tiledthresh.block import Array
from tiledthresh.methods.base import bins_param, classes_param
from tiledthresh.methods.class_variance import otsu_cuts
from tiledthresh.methods.global_method import Choice, HistogramMethod
from tiledthresh.methods.histogram.kittler import log_densities
from tiledthresh.methods.levels import Levels


@dataclass(frozen=True)
class Mixture(HistogramMethod):
    """Fit Gaussians to the histogram, and cut where neighbours cross (as Chow and Kaneko 1972 do in a cell).

    The fit minimises squared error from Otsu's split. The estimate's weights, means and sigmas are the fitted ones.

    >>> import numpy as np, tiledthresh as tt
    >>> v = np.arange(256)
    >>> counts = 8e5 / 15 * np.exp(-(((v - 90) / 15) ** 2) / 2) + 2e5 / 25 * np.exp(-(((v - 150) / 25) ** 2) / 2)
    >>> found = tt.estimate(tt.Histogram.from_counts(counts.round()), Mixture())
    >>> round(found.thresholds[0], 1), [round(weight, 2) for weight in found.weights]
    (123.3, [0.8, 0.2])
    """

    name = "mixture"
    classes: int = classes_param()
    bins: int = bins_param(256, 4096)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        groups = levels.grouped(self.bins)
        coarse, at = Levels(groups.counts), np.arange(groups.counts.size)
        if coarse.occupied.size < self.classes:
            raise self.failure(f"the pixels fall in fewer than {self.classes} bins (raise -p bins)")
        edges = np.r_[0, np.array(otsu_cuts(coarse, self.classes)) + 1, at.size]
        n, means, variances = coarse.classes(edges[:-1], edges[1:])
        start = np.array([n / levels.total, means, np.sqrt(np.maximum(variances, 1 / (2 * math.pi)))])
        fitted, converged = _fit(groups.counts / levels.total, start)
        crossings = [_crossing(lower, upper) for lower, upper in pairwise(fitted.T)]
        if not all(0 <= crossing < at[-1] for crossing in crossings):
            raise self.failure("the fitted Gaussians do not cross between their means, as with a single mode")
        weights, means, sigmas = fitted
        return Choice(
            cuts=tuple(np.interp(crossings, at, groups.centres).tolist()),
            curve=(groups.tops, np.exp(log_densities(at[:, None], *fitted)).sum(axis=1) * levels.total),
            converged=converged,
            fitted=(
                weights / weights.sum(),
                np.interp(means, at, groups.centres),
                sigmas * np.median(np.diff(groups.centres)),
            ),
        )


def _fit(shares: Array, start: Array) -> tuple[Array, bool]:
    """Fit Gaussians to the histogram by least squares, and return them and whether the fit converged.

    They come and go as three rows: weights, means and sigmas. The result is ordered by mean.
    """
    from scipy.optimize import least_squares

    at, scale = np.arange(shares.size)[:, None], 1 / shares.max()

    def residuals(flat: Array) -> Array:
        return np.asarray((np.exp(log_densities(at, *flat.reshape(3, -1))).sum(axis=1) - shares) * scale)

    def slopes(flat: Array) -> Array:
        weight, mean, sigma = flat.reshape(3, -1)
        each, z = np.exp(log_densities(at, weight, mean, sigma)) * scale, (at - mean) / sigma
        return np.hstack([each / weight, each * z / sigma, each * (z**2 - 1) / sigma])

    # The limits of a weight, a mean and a sigma; the last two are in bins.
    low = np.repeat([1e-15, -0.5, 0.25], start.shape[1])
    high = np.repeat([2, shares.size - 0.5, 2 * shares.size], start.shape[1])
    found = least_squares(
        residuals, start.ravel().clip(low, high), jac=slopes, bounds=(low, high), x_scale="jac", max_nfev=200
    )
    fitted = found.x.reshape(3, -1)
    return fitted[:, np.argsort(fitted[1])], bool(found.success)


def _crossing(lower: Array, upper: Array) -> float:
    """Return where the upper weighted density overtakes the lower one, between their means; NaN if it does not."""

    def ahead(at: float) -> bool:
        return bool(log_densities(np.array(at), *upper) > log_densities(np.array(at), *lower))

    low, high = float(lower[1]), float(upper[1])
    if ahead(low) or not ahead(high):
        return math.nan
    for _ in range(50):  # bisection, to about the precision of a float
        middle = (low + high) / 2
        low, high = (low, middle) if ahead(middle) else (middle, high)
    return low
