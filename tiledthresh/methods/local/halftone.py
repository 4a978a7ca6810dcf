"""The method `halftone`, which renders brightness as dots of varying size, as a printer does."""

from dataclasses import dataclass

import numpy as np

from tiledthresh.block import Array, ImageInfo, Section
from tiledthresh.errors import UsageError
from tiledthresh.methods.base import Measurements, Method, Survey, param
from tiledthresh.methods.estimate import Estimate, describe
from tiledthresh.methods.rules import Rule


@dataclass(frozen=True)
class Halftone(Method):
    """Each pixel becomes a clustered dot whose share of 1s is its brightness (Ulichney 1987).

    Brightness runs from `black` to `white`: by default the type's range for data of up to 8 bits, 0 to 1 for
    floats that keep to it, and otherwise the image's own range.

    >>> import numpy as np, tiledthresh as tt
    >>> tt.threshold(np.array([[64, 255]], np.uint8), Halftone(cell=2)).compute().tolist()
    [[0, 0, 1, 1], [0, 1, 1, 1]]
    """

    name = "halftone"
    family = "local"
    cell: int = param(8, "the side of a dot's cell", 2, 16)
    expand: bool = param(True, "a cell for each pixel; if false, screen at the source's resolution")
    black: float | None = param(None, "the value that gives no 1s")
    white: float | None = param(None, "the value that gives only 1s")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.black is not None and self.white is not None and self.black >= self.white:
            raise UsageError(f"halftone: black ({self.black}) must be under white ({self.white})")

    @property
    def zoom(self) -> int:
        return self.cell if self.expand else 1

    def work(self, info: ImageInfo) -> float:
        return 20

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        return () if _has_up_to_8_bits(info) or None not in (self.black, self.white) else (None,)

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        low, high = measurements.histogram.minimum, measurements.histogram.maximum
        if info.limits == (-1, 1) and (low == high or (low >= 0 and high <= 1)):
            low, high = 0, 1
        elif _has_up_to_8_bits(info) or low == high:
            low, high = info.limits
        low, high = low if self.black is None else self.black, high if self.white is None else self.white
        screen = Screen(self.cell, self.expand, black=low, white=high, dark=info.dark)
        return describe(measurements.histogram, ()), screen


def _has_up_to_8_bits(info: ImageInfo) -> bool:
    return info.limits != (-1, 1) and info.limits[1] - info.limits[0] <= 255


@dataclass(frozen=True)
class Screen(Rule):
    """Turns each pixel's brightness into a dot, or into one pixel of a dot unless `expand` is set."""

    cell: int
    expand: bool
    black: float
    white: float
    dark: bool

    def __call__(self, section: Section) -> Array:
        ones, ranks = self._count_ones(section.trimmed().values), _dot_ranks(self.cell)
        width = ones.shape[1]
        if self.expand:
            out = np.repeat(ones, self.cell, 1)[:, None, :] > np.tile(ranks, width)
        else:
            y0, y1, x0, x1 = section.core
            out = ones > ranks[:, np.arange(x0, x1) % self.cell][np.arange(y0, y1) % self.cell]
        out ^= self.dark
        return np.ascontiguousarray(out).view(np.uint8).reshape(-1, width * (self.cell if self.expand else 1))

    def _count_ones(self, values: Array) -> Array:
        """Return how many of a cell's pixels are 1 for each value."""
        half_range = max(self.white / 2 - self.black / 2, 0.0)  # halves cannot overflow
        with np.errstate(all="ignore"):
            brightness = (values * np.float64(0.5) - self.black / 2) / half_range
            return np.asarray(np.floor(brightness.clip(0, 1) * self.cell**2 + 0.5).astype(np.uint16))


def _dot_ranks(cell: int) -> Array:
    """Return the order in which a cell's pixels turn white. The corners are first, which leaves a dark dot."""
    y, x = np.indices((cell, cell)) - (cell - 1) / 2
    distances = (y**2 + x**2).ravel()
    outermost_first = np.argsort(-distances[::-1], kind="stable")
    return np.argsort(outermost_first)[::-1].reshape(cell, cell).astype(np.uint16)
