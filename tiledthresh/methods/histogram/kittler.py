"""The minimum-error methods `kittler` and `cho`, which model each class as a Gaussian and score every cut."""

import math
from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array
from tiledthresh.methods.base import bins_param, classes_param, param
from tiledthresh.methods.global_method import Choice, HistogramMethod
from tiledthresh.methods.levels import Levels, lowest_best

LEAST_SHARE = 1e-4  # of the pixels, in a class
_CANDIDATES = 600  # cuts that the search for several classes tries in every combination
_REFINEMENTS = 20  # the most rounds in which those cuts are then moved level by level
_REACH = 256  # how many occupied levels a cut may move in one round
_CORRECTIONS = 5  # how often Cho's method corrects a class for its missing tail
_TOO_FEW = "no cut leaves two levels and 0.01% of the pixels in every class"
_ONE_MODE = "its criterion has no valley, as when the histogram has a single mode"


def deepest_valley(curve: Array) -> int | None:
    """Return the index of the most prominent local minimum, or None if there is none.

    That is the one from which the climb to anything lower, or to an end, is highest.
    """

    def climbs(values: list[float]) -> list[float]:
        """Return for each value how far one must climb to its left to reach a lower one, or the start."""
        out: list[float] = []
        stack: list[tuple[float, float]] = []  # rising values, each with the highest since the one before it
        for value in values:
            highest = value
            while stack and stack[-1][0] >= value:
                highest = max(highest, stack.pop()[1])
            stack.append((value, highest))
            out.append(highest - value)
        return out

    prominence = np.minimum(climbs(curve.tolist()), climbs(curve[::-1].tolist())[::-1])
    # Smaller differences than these are rounding errors.
    return int(np.argmax(prominence >= prominence.max() - 1e-13)) if prominence.max() > 1e-12 else None


def _error_terms(levels: Levels, start: Array | int, stop: Array | int) -> Array:
    """Return q (log sigma - log q) for classes of levels, with q a class's share; infinity for too small a one."""
    n, _, variance = levels.classes(start, stop)
    allowed = (variance > 0) & (n >= LEAST_SHARE * levels.total)
    with np.errstate(all="ignore"):
        return np.where(allowed, n / levels.total * (np.log(variance) / 2 - np.log(n / levels.total)), np.inf)


@dataclass(frozen=True)
class Kittler(HistogramMethod):
    """Minimum error, for classes of unequal size and spread (Kittler and Illingworth 1986).

    H is the sum over the classes of q (log sigma - log q), with q a class's share. Two classes take the
    deepest valley of H, since its plain minimum often lies in a tail. More classes take its minimum.

    >>> import tiledthresh as tt
    >>> tt.estimate(tt.Histogram.from_counts([9, 80, 300, 80, 9, 3, 6, 9, 12, 9, 6, 3]), Kittler()).thresholds
    (4,)
    """

    name = "kittler"
    classes: int = classes_param()
    search: str = param(
        "valley", "for two classes: the deepest valley, or the global minimum", choices=("valley", "global")
    )

    def choose(self, levels: Levels, dark: bool) -> Choice:
        if self.classes > 2:
            edges = self._refine_edges(levels, self._coarse_edges(levels))
            return Choice(tuple(int(edge) - 1 for edge in edges[1:-1]))
        cuts = levels.occupied[:-1]
        errors = _error_terms(levels, 0, cuts + 1) + _error_terms(levels, cuts + 1, levels.counts.size)
        cuts, errors = cuts[np.isfinite(errors)], errors[np.isfinite(errors)]
        if not cuts.size:
            raise self.failure(_TOO_FEW)
        best = lowest_best(-errors) if self.search == "global" else deepest_valley(errors)
        if best is None:
            raise self.failure(_ONE_MODE)
        return Choice((int(cuts[best]),), (cuts, errors))

    def _coarse_edges(self, levels: Levels) -> list[int]:
        """Return the best class edges among all levels or, if those are many, some spread by value and by count."""
        edges = np.r_[0, levels.occupied + 1]
        if edges.size > _CANDIDATES:
            even = np.linspace(0, 1, _CANDIDATES // 2)
            picks = np.r_[edges.searchsorted(even * edges[-1]), levels.below[edges].searchsorted(even * levels.total)]
            edges = edges[np.unique(picks)]
        i, j = np.triu_indices(edges.size, 1)
        cost = np.full((edges.size, edges.size), np.inf)
        cost[i, j] = _error_terms(levels, edges[i], edges[j])
        rest = [cost[:, -1]]
        for _ in range(self.classes - 1):
            rest.append((cost + rest[-1]).min(axis=1))
        if np.isinf(rest.pop()[0]):
            raise self.failure(_TOO_FEW)
        chosen = [0]
        for after in reversed(rest):
            chosen.append(lowest_best(-(cost[chosen[-1]] + after)))
        return [*edges[chosen].tolist(), levels.counts.size]

    def _refine_edges(self, levels: Levels, edges: list[int]) -> list[int]:
        """Move each edge in turn to the best level near it, while that lowers H."""
        places = levels.occupied + 1
        if places.size < _CANDIDATES:
            return edges
        for _ in range(_REFINEMENTS):
            before = list(edges)
            for k in range(1, self.classes):
                at = int(places.searchsorted(edges[k]))
                near = places[max(at - _REACH, 0) : at + _REACH]
                near = near[(near > edges[k - 1]) & (near < edges[k + 1])]
                errors = _error_terms(levels, edges[k - 1], near) + _error_terms(levels, near, edges[k + 1])
                edges[k] = int(near[lowest_best(-errors)])
            if edges == before:
                break
        return edges


def log_densities(at: Array, weight: Array, mean: Array, sigma: Array) -> Array:
    """Return the log of weighted Gaussian densities at the places `at`."""
    return np.asarray(np.log(weight / sigma) - ((at - mean) / sigma) ** 2 / 2 - math.log(2 * math.pi) / 2)


@dataclass(frozen=True)
class Cho(HistogramMethod):
    """Minimum error without the bias from truncating the classes (Cho, Haralick and Yi 1989).

    For each cut, each class's mean and sigma are corrected for the tail that the cut removes. The cut is scored
    by the histogram's likelihood under the two corrected Gaussians, and the deepest valley wins.

    >>> import numpy as np, tiledthresh as tt
    >>> v = np.arange(256)
    >>> counts = 8e5 / 15 * np.exp(-(((v - 90) / 15) ** 2) / 2) + 2e5 / 25 * np.exp(-(((v - 150) / 25) ** 2) / 2)
    >>> abs(tt.estimate(tt.Histogram.from_counts(counts.round()), Cho()).thresholds[0] - 123.3) <= 2
    True
    """

    name = "cho"
    bins: int = bins_param(256, 2048)

    def choose(self, levels: Levels, dark: bool) -> Choice:
        groups = levels.grouped(self.bins)
        coarse, size = Levels(groups.counts), groups.counts.size
        cuts = coarse.occupied[:-1]
        cuts = cuts[np.isfinite(_error_terms(coarse, 0, cuts + 1) + _error_terms(coarse, cuts + 1, size))]
        if not cuts.size:
            raise self.failure(_TOO_FEW)
        lower = _restore_tails(*coarse.classes(0, cuts + 1), cuts + 0.5, 1)
        upper = _restore_tails(*coarse.classes(cuts + 1, size), cuts + 0.5, -1)
        at, total = coarse.occupied[:, None], lower[0] + upper[0]
        density = np.logaddexp(*(log_densities(at, n / total, mean, sigma) for n, mean, sigma in (lower, upper)))
        scores = -(groups.counts[at] / levels.total * density).sum(axis=0)
        if (best := deepest_valley(scores)) is None:
            raise self.failure(_ONE_MODE)
        return Choice((int(groups.tops[cuts[best]]),), (groups.tops[cuts], scores))


def _restore_tails(n: Array, cut_mean: Array, cut_variance: Array, cut: Array, side: int) -> tuple[Array, Array, Array]:
    """Return the size, mean and sigma of the Gaussians that would look like these classes once they were cut.

    `side` is 1 for the classes under the cuts, and -1 for those above.
    """
    mean, sigma = cut_mean, np.sqrt(cut_variance)
    for _ in range(_CORRECTIONS):
        z = np.clip(side * (cut - mean) / sigma, -5, 30)  # beyond these the ratio below is not stable
        kept = np.array([math.erfc(-each / math.sqrt(2)) / 2 for each in z])
        ratio = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) / kept
        sigma = np.sqrt(cut_variance / (1 - z * ratio - ratio**2))
        mean = cut_mean + side * sigma * ratio
    return n, mean, sigma
