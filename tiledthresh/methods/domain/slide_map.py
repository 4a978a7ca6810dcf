"""Tells tissue from glass, ink and borders on a coarse map of a whole slide, for the method `tissue`.

Lengths are in micrometres. Absorbance is the share of the light that is lost, from 0 to 1.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from tiledthresh.block import Array
from tiledthresh.kernels.slide import FLARE, GLASS, INSIDE, OUTLINE

STAINED = 0.35  # the share of a cell's absorbance that must have a stain's colour
WINDOW = 300  # the width over which texture is judged: several fat cells, and less than a pen's stroke
GRAIN = 0.028  # how far tissue's density strays from that of its neighbours, relatively; ink's strays less
GRAINY = 0.4  # the share of such cells in tissue
INK = 0.15  # the least absorbance of a mark that nothing may grow into
OPAQUE = 0.5  # the least absorbance of tissue that may be too dark to show colour or texture
BROAD = 2000  # wider than any pen's stroke
WALL = 0.018  # the least absorbance that the walls of fat cells and air spaces add to a cell
MESH = 160  # the radius of the widest space between such walls
SPECK = 400  # the side of the largest piece of dirt
FRAGMENT = 100  # the side of the smallest piece that is kept for its colour alone
MARK = 0.7 * SPECK  # the side of the smallest mark of ink
FRINGE = 60  # the width of the pale fringe around such a mark
WALLED = 0.15  # the least share of a window's cells that are walls, in fat or lung
GRAIN_NOISES, WALL_NOISES = 3, 10  # a grain and a wall must exceed the roughness of bare glass this many times
LEAST_GRAIN = 0.002  # the least absorbance by which a grain strays, however clean the glass is
_SQUARE = np.ones((3, 3), bool)


@dataclass(frozen=True, eq=False)
class SlideMap:
    """A map of a slide, with each cell's mean absorbance and the part of that which has a stain's colour."""

    absorbed: Array
    stain: Array
    side: float  # of a cell
    least: float  # the absorbance above which a cell is not bare

    def kinds(self) -> Array:
        """Return GLASS, OUTLINE or INSIDE for each cell."""
        solid = self._dark & ~self._foreign & ~self._marks
        tissue = solid | self._mesh(solid)
        tissue |= _count_in_windows(tissue, 3) > 4  # closes clefts: most of the 3 x 3 cells are tissue
        tissue &= ~self._marks
        tissue = self._large_objects(tissue, SPECK) | self._large_objects(
            self._dark & self._coloured & ~self._marks, FRAGMENT
        )
        tissue |= self._marks & ~self._large_objects(~tissue, BROAD / 2)  # enclosed: blood, pigment or packed nuclei
        kinds = np.full(tissue.shape, GLASS, np.uint8)
        kinds[tissue | (self._grown(tissue, 0) & ~self._marks)] = OUTLINE
        kinds[self._shrunk(tissue, 0)] = INSIDE
        return kinds

    @cached_property
    def _dark(self) -> Array:
        return self.absorbed > self.least

    @cached_property
    def _coloured(self) -> Array:
        return self.stain > STAINED * self.absorbed

    @cached_property
    def _foreign(self) -> Array:
        """The cells that are dark, but have neither the colour of tissue, nor its texture over some width, nor its
        bulk.
        """
        doubtful = self._dark & ~self._coloured
        noise = max(GRAIN_NOISES * self._noise, LEAST_GRAIN) / (1 + FLARE - self.absorbed)  # as a density
        limit = np.maximum(GRAIN * _density(self.absorbed), noise)
        grains = doubtful & (self._roughness > limit)
        grainy = doubtful & (
            _count_in_windows(grains, self._window) > GRAINY * _count_in_windows(doubtful, self._window)
        )
        body = self._closed((self._dark & self._coloured) | grainy, 0)
        wide = self._grown(self._shrunk(body, WINDOW / 2), WINDOW / 2 + self.side)
        return np.asarray(doubtful & ~(grainy & wide) & ~self._bulk())

    @cached_property
    def _marks(self) -> Array:
        """The cells of ink and dark borders, with their pale fringes."""
        return self._grown(self._large_objects(self._foreign & (self.absorbed > INK), MARK), FRINGE)

    def _bulk(self) -> Array:
        """Return the cells that are nearly opaque, too broad for a stroke, and clear of the edge, where borders lie."""
        opaque = self.absorbed > OPAQUE
        cores, _ = ndimage.label(self._shrunk(opaque, BROAD / 2), _SQUARE)
        at_edge = np.concatenate([[0], cores[0], cores[-1], cores[:, 0], cores[:, -1]])
        return np.asarray(opaque & self._grown(~np.isin(cores, at_edge), BROAD))

    def _mesh(self, solid: Array) -> Array:
        """Return the cells of fat and lung: thin stained walls, and the spaces between them and the solid tissue."""
        raised = self.absorbed - ndimage.grey_opening(self.absorbed, self._window)
        thick = self._grown(self._shrunk(solid, MESH / 2), MESH / 2 + 1.5 * self.side)
        walls = (raised > max(WALL, WALL_NOISES * self._noise)) & self._coloured & ~self._marks & ~thick
        walls &= _count_in_windows(walls, self._window) > WALLED * self._window**2
        mesh = self._grown(self._shrunk(self._closed(walls, MESH), MESH), MESH)
        return np.asarray(self._closed(mesh | solid, MESH) & self._grown(mesh, 2 * MESH))

    @cached_property
    def _roughness(self) -> Array:
        """How far a cell's density is from that of the best opposite neighbours; so 0 along an edge or a line."""
        density = _density(self.absorbed)
        around = np.lib.stride_tricks.sliding_window_view(np.pad(density, 1, "edge"), (3, 3))
        least = np.full_like(density, np.inf)
        for y, x in ((0, 0), (0, 1), (0, 2), (1, 0)):
            np.minimum(least, abs(density - (around[..., y, x] + around[..., 2 - y, 2 - x]) / 2), out=least)
        return least

    @cached_property
    def _noise(self) -> float:
        """The usual roughness of bare glass."""
        bare = ndimage.uniform_filter(self.absorbed, self._window) < self.least
        return float(np.median(ndimage.uniform_filter(self._roughness, self._window)[bare])) if bare.any() else 0

    @property
    def _window(self) -> int:
        """The side, in cells, of the window over which texture is judged."""
        return max(2 * int(WINDOW / self.side / 2) + 1, 3)

    def _grown(self, cells: Array, radius: float) -> Array:
        """Return the cells dilated by a disc that holds at least the eight neighbours.

        The disc is made as a union of rectangles, whose filters are quick.
        """
        reach, grown = min(max(radius / self.side, 1.5), math.hypot(*cells.shape)), cells.copy()
        if cells.any():
            heights = {int(math.sqrt(reach**2 - down**2)): down for down in range(int(reach) + 1)}
            for across, down in heights.items():
                grown |= ndimage.maximum_filter(cells, (2 * down + 1, 2 * across + 1))
        return grown

    def _shrunk(self, cells: Array, radius: float) -> Array:
        return ~self._grown(~cells, radius)

    def _closed(self, cells: Array, radius: float) -> Array:
        return self._shrunk(self._grown(cells, radius), radius)

    def _large_objects(self, cells: Array, side: float) -> Array:
        """Return the objects with at least the area of that square, or a quarter of a map that is too small for it."""
        labels, _ = ndimage.label(cells, _SQUARE)
        kept = np.bincount(labels.ravel()) >= min((side / self.side) ** 2, cells.size / 4)
        return np.asarray(cells & kept[labels])


def _density(absorbed: Array) -> Array:
    """Return the optical density of each absorbance."""
    return np.asarray(-np.log(1 - absorbed / (1 + FLARE)))


def _count_in_windows(cells: Array, window: int) -> Array:
    """Return how many cells are set in the window around each."""
    return np.asarray(np.rint(ndimage.uniform_filter(cells, window, np.float32) * window**2))


def fill_unknown(means: Array, known: Array) -> Array:
    """Return the means with each cell that has no data set to the nearest that has, so that it makes no edge."""
    if known.all() or not known.any():
        return means
    return np.asarray(means[:, *ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)])
