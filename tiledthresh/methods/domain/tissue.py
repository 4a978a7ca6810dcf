"""Tissue on a brightfield slide: cells of a fixed physical size say where it is, and a threshold draws its outline."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tiledthresh.block import Array, ImageInfo, Plane, Region, Section
from tiledthresh.kernels import slide
from tiledthresh.measure.merging import Statistic
from tiledthresh.methods.base import Measurements, Survey, param
from tiledthresh.methods.estimate import Estimate, describe
from tiledthresh.methods.global_method import GlobalMethod
from tiledthresh.methods.rules import Interval, Rule

CELL = 32  # micrometres
MAX_CELLS = 2**21  # enough for a whole slide of 25 x 75 mm; beyond that the cells grow
SCAN = 20_000  # micrometres: the usual length of a scanned area
_PRINTING = (72, 96, 100, 150, 200, 300)  # dots per inch, which say nothing of a slide
_TRACE = 0.001  # of the map: as much as stained debris covers
_NOTHING = (
    "next to no tissue was found, so the image does not look like two classes: it may be blank, or hold only ink "
    "and dirt; for a very faint stain try -p least=0.02, and for fluorescence --preset nuclei"
)
_OTHER_VALUES = "the method tissue expects values from -1 to 1, so the mask may mean little; add --channel absorbance"


def slide_pixel(info: ImageInfo) -> float:
    """The pixel's side in micrometres. Without a credible one, the image is taken for a whole scan."""
    size = info.pixel_size
    if size and size < 25400 / 72 and not any(math.isclose(25400 / size, dots, rel_tol=1e-3) for dots in _PRINTING):
        return size
    return min(max(SCAN / max(*info.shape, 1), 0.25), CELL)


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
        return (CellSums(_cell(info)),)

    def work(self, info: ImageInfo) -> float:
        return 2 + info.dtype.itemsize + 3 * _sum_type(_cell(info)).itemsize / _cell(info) ** 2

    def held(self, info: ImageInfo) -> int:
        return (2 + 4 * _sum_type(_cell(info)).itemsize) * math.prod(_map_shape(info))

    def deciding(self, info: ImageInfo) -> int:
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
        maps = {plane: self._kinds(parts, info) for plane, parts in surveyed.items()}
        if maps and measurements.histogram.total and all(np.mean(kinds > 0) < _TRACE for kinds in maps.values()):
            estimate = replace(estimate, warnings=(*estimate.warnings, _NOTHING))
        return estimate, Outlined(maps, _cell(info), self.least, info.dark, info.shape, info.shape)

    def _kinds(self, parts: list[tuple[int, int, Array]], info: ImageInfo) -> Array:
        from tiledthresh.methods.domain.slide_map import SlideMap, filled

        sums = np.zeros((3, *_map_shape(info)), _sum_type(_cell(info)))
        for row, column, part in parts:
            sums[:, row : row + part.shape[1], column : column + part.shape[2]] += part
        means = sums[1:].astype(np.float32) / np.maximum(sums[0], 1).astype(np.float32) / slide.STEPS
        absorbed, stain = filled(means, sums[0] > 0)
        del sums, means
        return SlideMap(absorbed, stain, _cell(info) * slide_pixel(info), self.least).kinds()


def _cell(info: ImageInfo) -> int:
    """A cell's side in pixels."""
    fitting = math.ceil(math.sqrt(math.prod(info.shape) / MAX_CELLS))
    return max(min(round(CELL / slide_pixel(info)), max(info.shape)), fitting, 1)


def _map_shape(info: ImageInfo) -> tuple[int, ...]:
    return tuple(-(-side // _cell(info)) for side in info.shape)


def _sum_type(cell: int) -> "np.dtype[np.unsignedinteger]":
    return np.dtype(np.uint32 if cell**2 * slide.STEPS < 2**32 else np.uint64)


@dataclass(frozen=True)
class CellSums:
    """Pieces of each plane's map: first row and column, and the sums. Those of a cell that blocks share add up."""

    cell: int
    halo = 0

    def given(self, measurements: Measurements) -> "CellSums":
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
class Outlined(Rule):
    """Paints the maps, which start at cell `origin`. They were made on an image of the size `mapped`."""

    maps: dict[Plane, Array]
    cell: int
    least: float
    dark: bool
    mapped: tuple[int, int]
    painted: tuple[int, int]
    origin: tuple[int, int] = (0, 0)

    def onto(self, shape: tuple[int, int], planes: dict[Plane, Plane]) -> "Outlined":
        maps = {plane: self.maps[twin] for plane, twin in planes.items() if twin in self.maps}
        return replace(self, maps=maps, painted=shape)

    def within(self, planes: Sequence[Plane], region: Region) -> "Outlined":
        rows, columns = self._cells(region)
        at = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        origin = (self.origin[0] + int(rows[0]), self.origin[1] + int(columns[0]))
        return replace(self, maps={plane: self.maps[plane][at].copy() for plane in planes}, origin=origin)

    def __call__(self, section: Section) -> Array:
        """A cell on the outline is 1 and one inside is 2, so a pixel counts if that and its own vote make 2."""
        rows, columns = self._cells(section.core)
        kinds = self.maps[section.plane][rows[0] : rows[-1] + 1].take(columns, axis=1).take(rows - rows[0], axis=0)
        kinds += Interval(-self.least, self.least, dark=True)(section)
        return (kinds < slide.INSIDE if self.dark else kinds >= slide.INSIDE).view(np.uint8)

    def _cells(self, region: Region) -> tuple[Array, Array]:
        """The map's row for each of the region's rows, and likewise its columns."""
        rows, columns = (
            np.arange(start, stop) * self.mapped[axis] // self.painted[axis] // self.cell - self.origin[axis]
            for axis, (start, stop) in enumerate(((region.y0, region.y1), (region.x0, region.x1)))
        )
        return rows, columns
