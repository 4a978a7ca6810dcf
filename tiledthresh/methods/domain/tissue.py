"""The method `tissue`, for brightfield slides.

`CellSumSurvey` averages the slide in cells of a fixed physical size, and `slide_map.py` decides which cells are tissue.
`TissueRule` paints those, and applies a threshold only in the cells on the tissue's outline.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tiledthresh.block import Array, ImageInfo, Plane, Region, Section
from tiledthresh.kernels import slide
from tiledthresh.measure.merging import Statistic
from tiledthresh.methods.base import Measurements, Survey, param
from tiledthresh.methods.estimate import Estimate, describe, with_warnings
from tiledthresh.methods.global_method import GlobalMethod
from tiledthresh.methods.rules import Interval, Rule

CELL = 32  # micrometres: the side of the map's cells
FINEST_PIXEL = 0.25  # micrometres: the pixels of a scan at 40x
MAX_CELLS = 2**21  # enough for a whole slide of 25 x 75 mm; beyond that the cells grow
SCAN = 20_000  # micrometres: the usual length of a scanned area
_PRINTING_DPI = (72, 96, 100, 150, 200, 300)  # dots per inch, which say nothing of a slide
_TRACE = 0.001  # stained debris covers as much as this share of the map
_NOTHING = (
    "next to no tissue was found, so the image does not look like two classes: it may be blank, or hold only ink "
    "and dirt; for a very faint stain try -p least=0.02, and for fluorescence --preset nuclei"
)
_OTHER_VALUES = "the method tissue expects values from -1 to 1, so the mask may mean little; add --channel absorbance"


def slide_pixel(info: ImageInfo) -> float:
    """Return the pixel's side in micrometres. Without a credible one, the image is taken for a whole scan."""
    size = info.pixel_size
    if size and size < 25400 / 72 and not any(math.isclose(25400 / size, dots, rel_tol=1e-3) for dots in _PRINTING_DPI):
        return size
    return min(max(SCAN / max(*info.shape, 1), FINEST_PIXEL), CELL)


@dataclass(frozen=True)
class Tissue(GlobalMethod):
    """Tissue, fat and lung on a slide, without ink and dark borders; for --channel absorbance.

    A map of the slide in cells of 32 um decides by colour, texture and shape. In the cells on the tissue's outline,
    the pixels that absorb more than `least` count.

    >>> import numpy as np, tiledthresh as tt
    >>> slide = np.full((60, 90, 3), 240, np.uint8)
    >>> slide[10:40, 10:40], slide[:, 60:75] = (200, 110, 170), (40, 90, 200)  # a section, and blue ink
    >>> int(tt.threshold(slide, Tissue(), channel="absorbance").sum().compute())
    900
    """

    name = "tissue"
    family = "neighbourhood"
    threshold_is_given = True
    least: float = param(0.05, "the least share of the light that solid tissue absorbs", 0, 1, open=True)

    @property
    def has_one_threshold(self) -> bool:
        return False

    @property
    def magnitude_cut(self) -> float:
        return self.least

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        return (CellSumSurvey(_cell_side(info)),)

    def work(self, info: ImageInfo) -> float:
        return 2 + info.dtype.itemsize + 3 * _sum_type(_cell_side(info)).itemsize / _cell_side(info) ** 2

    def held(self, info: ImageInfo) -> int:
        return (2 + 4 * _sum_type(_cell_side(info)).itemsize) * math.prod(_map_shape(info))

    def decide_bytes(self, info: ImageInfo) -> int:
        return 64 * math.prod(_map_shape(info))

    def estimate(self, measurements: Measurements, dark: bool) -> Estimate:
        histogram = measurements.histogram
        notes = describe(histogram, ()).warnings[:1] if histogram.counts.size < 2 else ()
        if histogram.total and max(-histogram.minimum, histogram.maximum) > 1:
            notes = (*notes, _OTHER_VALUES)
        return replace(describe(histogram, (self.least,)), warnings=notes)

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        estimate = self.estimate(measurements, info.dark)
        surveyed = measurements.statistics[0] if measurements.statistics else {}
        maps = {plane: self._map_plane(parts, info) for plane, parts in surveyed.items()}
        if maps and measurements.histogram.total and all(np.mean(kinds > 0) < _TRACE for kinds in maps.values()):
            estimate = with_warnings(estimate, _NOTHING)
        return estimate, TissueRule(
            maps, cell=_cell_side(info), least=self.least, dark=info.dark, mapped=info.shape, painted=info.shape
        )

    def _map_plane(self, parts: list[tuple[int, int, Array]], info: ImageInfo) -> Array:
        """Assemble one plane's map from the blocks' sums, and return GLASS, OUTLINE or INSIDE for each cell."""
        from tiledthresh.methods.domain.slide_map import SlideMap, fill_unknown

        sums = np.zeros((3, *_map_shape(info)), _sum_type(_cell_side(info)))
        for row, column, part in parts:
            sums[:, row : row + part.shape[1], column : column + part.shape[2]] += part
        counts, absorbances = sums[0], sums[1:]
        means = absorbances.astype(np.float32) / np.maximum(counts, 1).astype(np.float32) / slide.STEPS
        absorbed, stain = fill_unknown(means, counts > 0)
        del sums, counts, absorbances, means
        return SlideMap(absorbed, stain, side=_cell_side(info) * slide_pixel(info), least=self.least).kinds()


def _cell_side(info: ImageInfo) -> int:
    """Return a cell's side in pixels."""
    fitting = math.ceil(math.sqrt(math.prod(info.shape) / MAX_CELLS))
    return max(min(round(CELL / slide_pixel(info)), max(info.shape)), fitting, 1)


def _map_shape(info: ImageInfo) -> tuple[int, ...]:
    return tuple(-(-side // _cell_side(info)) for side in info.shape)


def _sum_type(cell: int) -> "np.dtype[np.unsignedinteger]":
    """Return the narrowest type that holds the sums of a cell with this side."""
    return np.dtype(np.uint32 if cell**2 * slide.STEPS < 2**32 else np.uint64)


@dataclass(frozen=True)
class CellSumSurvey:
    """Sums each cell's valid pixels, its absorbance, and the part of that which has a stain's colour.

    Its statistic is a list of parts for each plane: a first row and column in the map, and the sums. The sums of a cell
    that blocks share add up.
    """

    cell: int
    halo = 0

    def given(self, measurements: Measurements) -> "CellSumSurvey":
        return self

    def __call__(self, section: Section) -> Statistic:
        own, (y0, y1, x0, x1) = section.trimmed(), section.core
        rows, columns = self._edges(y0, y1), self._edges(x0, x1)
        sums = np.zeros((3, rows.size - 1, columns.size - 1), _sum_type(self.cell))
        slide.sum_cells(own.values, own.validity, rows, columns, np.zeros((3, x1 - x0), sums.dtype), sums)
        return {section.plane: [(y0 // self.cell, x0 // self.cell, sums)]}

    def _edges(self, start: int, stop: int) -> Array:
        return np.clip(np.arange(start - start % self.cell, stop + self.cell, self.cell), start, stop) - start


@dataclass(frozen=True, eq=False)
class TissueRule(Rule):
    """Paints each plane's map onto an image of the size `painted`.

    The maps start at cell `origin`, and were made on an image of the size `mapped`, which may be another level.
    """

    maps: dict[Plane, Array]
    cell: int
    least: float
    dark: bool
    mapped: tuple[int, int]
    painted: tuple[int, int]
    origin: tuple[int, int] = (0, 0)

    def onto(self, shape: tuple[int, int], planes: dict[Plane, Plane]) -> "TissueRule":
        maps = {plane: self.maps[measured] for plane, measured in planes.items() if measured in self.maps}
        return replace(self, maps=maps, painted=shape)

    def within(self, planes: Sequence[Plane], region: Region) -> "TissueRule":
        rows, columns = self._cells(region)
        at = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        origin = (self.origin[0] + int(rows[0]), self.origin[1] + int(columns[0]))
        return replace(self, maps={plane: self.maps[plane][at].copy() for plane in planes}, origin=origin)

    def __call__(self, section: Section) -> Array:
        rows, columns = self._cells(section.core)
        kinds = self.maps[section.plane][rows[0] : rows[-1] + 1].take(columns, axis=1).take(rows - rows[0], axis=0)
        # A cell on the outline is 1 and one inside is 2, so a pixel counts if that and its own vote make 2.
        kinds += Interval(-self.least, self.least, dark=True)(section)
        return (kinds < slide.INSIDE if self.dark else kinds >= slide.INSIDE).view(np.uint8)

    def _cells(self, region: Region) -> tuple[Array, Array]:
        """Return the map's row for each of the region's rows, and likewise its columns."""
        rows, columns = (
            np.arange(start, stop) * self.mapped[axis] // self.painted[axis] // self.cell - self.origin[axis]
            for axis, (start, stop) in enumerate(((region.y0, region.y1), (region.x0, region.x1)))
        )
        return rows, columns
