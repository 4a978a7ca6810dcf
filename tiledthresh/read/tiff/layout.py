"""Finding where a TIFF's pixels lie: its pages, and the position and size of each tile or strip."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from tifffile import TiffFile, TiffFrame, TiffPage, TiffPageSeries

from tiledthresh.block import (
    Array,
)
from tiledthresh.errors import InputError
from tiledthresh.read.axes import AxisDimensions, AxisMap, axis_letter
from tiledthresh.read.dataset import check_size
from tiledthresh.read.rasters.handles import Handles
from tiledthresh.read.rasters.raster import READ_BYTES
from tiledthresh.read.tiff.log import collecting_damage
from tiledthresh.storage import Local, Location


class Page(NamedTuple):
    """The file that holds one page, the offsets and byte counts of its tiles or strips, and its JPEG tables."""

    location: Location
    offsets: Array
    sizes: Array
    tables: bytes | None = None


class TileShape(NamedTuple):
    """The size of a tile or a strip, in pixels."""

    depth: int
    height: int
    width: int


class TileLayer(NamedTuple):
    """Names one set of a page's tiles that covers y and x exactly once."""

    page: int
    separate: int  # among the samples that have tiles of their own
    slab: int  # along the page's depth


class PlanePosition(NamedTuple):
    """Where a plane lies: in which layer of tiles, and at which depth and sample inside each tile."""

    layer: TileLayer
    depth: int
    sample: int


@dataclass(frozen=True, eq=False)
class Layout:
    """How one level of an image is stored.

    `keyframe` is the page whose tags hold for all the `pages`, among which None stands for an absent one. The stored
    dimensions of `axes` are those that number the pages, followed by depth, y, x and samples.
    """

    keyframe: TiffPage
    pages: list[Page | None]
    axes: AxisMap

    @cached_property
    def tile(self) -> TileShape:
        page = self.keyframe
        if page.is_tiled:
            return TileShape(int(page.tiledepth), int(page.tilelength), int(page.tilewidth))
        return TileShape(1, int(min(page.rowsperstrip, page.imagelength)), int(page.imagewidth))

    @cached_property
    def grid(self) -> tuple[int, ...]:
        """The numbers of tiles across separate samples, depth, y and x."""
        separate, *sides, _ = self.keyframe.shaped
        return separate, *(-(-side // step) for side, step in zip(sides, self.tile, strict=True))

    @cached_property
    def row_bytes(self) -> int:
        """The decoded size of one row of a tile or strip."""
        return int(self.tile.width * self.keyframe.shaped[-1] * self.keyframe.dtype.itemsize)

    @cached_property
    def is_raw(self) -> bool:
        """Whether a strip's rows can be read one by one."""
        page = self.keyframe
        whole_bytes = page.bitspersample == 8 * page.dtype.itemsize and page.dtype.kind != "b"
        return bool(not page.is_tiled and whole_bytes and page.compression == page.predictor == page.fillorder == 1)

    @cached_property
    def step(self) -> tuple[int, int]:
        """The rows and columns that are decoded together."""
        rows = self.tile.height
        if self.is_raw:
            rows = min(rows, max(READ_BYTES // self.row_bytes, 1))
        return rows, self.tile.width

    def place(self, t: int, band: int, z: int) -> PlanePosition:
        """Return where one plane of one band is stored."""
        *leading, depth, _, _, sample = self.axes.position((t, band, z, 0, 0))
        page = 0
        for at, size in zip(leading, self.axes.stored, strict=False):
            page = page * size + at
        separate, sample = divmod(sample, self.keyframe.shaped[-1])
        slab, depth = divmod(depth, self.tile.depth)
        return PlanePosition(TileLayer(page, separate, slab), depth, sample)


def layout_loader(location: Location, stamp: str, series: int, level: int) -> Callable[[], Layout]:
    """Return a function that gives the layout. It can be pickled, and parses the file once in each process."""
    return Handles(_parse_layout, (location, series, level), stamp).shared


def _parse_layout(location: Location, series: int, level: int) -> Layout:
    """Parse the layout of one series and level, and check that the file holds all of it."""
    with open_tiff_file(location) as file:
        image = series_of(file)[series].levels[level]
        page = image.keyframe
        layout = empty_layout(location, page, image.shape, image.axes)
        count = math.prod(layout.axes.stored[:-4])
        if image.dataoffset is not None and page.parent is file and not page.is_subifd:
            file.pages.set_keyframe(page.index)
            file.pages.useframes = True  # of the directories that are still to be read, only the offsets are wanted
        pages = [page_of(location, file, each) for each in (image if len(image) == count else [image[0]])]
        if len(pages) < count:  # one directory stands for planes that follow each other, as in large ImageJ files
            if image.dataoffset is None or pages[0] is None:
                raise InputError(f"{location} is damaged: it declares {count} planes and holds {len(image)}")
            pages = [pages[0]._replace(offsets=pages[0].offsets + i * page.nbytes) for i in range(count)]
        if None in pages and not (file.is_ome or file.is_mmstack):  # only these declare a plane that was never taken
            raise InputError(f"{location} is cut short or damaged: page {pages.index(None)} of {count} is missing")
    check_extents(pages, layout)
    return replace(layout, pages=pages)


def series_of(file: TiffFile) -> list[TiffPageSeries]:
    """Return tifffile's series, but with a separate one for each of Micro-Manager's stage positions."""
    if not file.series or file.series[0].kind != "mmstack" or "R" not in file.series[0].axes:
        return list(file.series)
    whole = file.series[0]
    at, axes = whole.axes.index("R"), whole.axes.replace("R", "")
    shape = whole.shape[:at] + whole.shape[at + 1 :]
    numbers = np.arange(len(whole)).reshape(whole.shape[: -whole.keyframe.ndim])
    positions = [[whole[int(number)] for number in each.flat] for each in np.moveaxis(numbers, at, 0)]
    return [
        TiffPageSeries(pages, shape, whole.dtype, axes, parent=file, name=f"position {index}", kind=whole.kind)
        for index, pages in enumerate(positions)
        if any(page is not None for page in pages)
    ]


def empty_layout(location: Location, page: TiffPage, shape: tuple[int, ...], axes: str) -> Layout:
    """Return the layout, as yet without pages, of an image whose pages are like `page`. Its file must be open."""
    layout = Layout(page, [], _axes(page, shape, axes))
    if min(layout.tile) < 1:
        raise InputError(f"{location} is damaged: its tiles or strips have no size")
    check_size(location, layout.axes.shape, layout.tile.depth * layout.step[0] * layout.row_bytes)
    page.decode  # noqa: B018 (built now, while the file is open)
    return layout


def _axes(page: TiffPage, sizes: tuple[int, ...], names: str) -> AxisMap:
    """Map a series' dimensions, which tifffile gives as `sizes` and `names`, to t, c, z, y, x."""
    separate, depth, height, width, contiguous = page.shaped

    # Drop the dimensions that lie inside a page. The leading ones that remain number the pages.
    inner, leading = math.prod(page.shaped), list(zip(sizes, names, strict=True))
    while leading and (inner > 1 or leading[-1] in ((1, "Y"), (1, "X"), (1, "S"))):
        size, _ = leading.pop()
        inner //= max(size, 1)
    letters = [axis_letter(name) if name not in "YX" else "?" for _, name in leading]

    # Add the page's own depth, y, x and samples. "-" marks one that is no axis of its own.
    samples = separate * contiguous
    shape = (*(size for size, _ in leading), depth, height, width, samples)
    samples_join_channels = "c" in letters and samples > 1
    depth_letter = "z" if depth > 1 and "z" not in letters else "-"
    sample_letter = "c" if samples > 1 and not samples_join_channels else "-"
    letters += [depth_letter, "y", "x", sample_letter]

    kept = [i for i, name in enumerate(letters) if name != "-"]
    kept_axes = AxisMap.of([shape[i] for i in kept], [letters[i] for i in kept])
    dimensions = AxisDimensions(*(tuple(kept[i] for i in each) for each in kept_axes.dimensions))
    if samples_join_channels:
        dimensions = dimensions._replace(c=(*dimensions.c, len(shape) - 1))
    return AxisMap(tuple(map(int, shape)), dimensions)


def page_of(location: Location, file: TiffFile, page: TiffPage | TiffFrame | None) -> Page | None:
    """Copy the offsets and byte counts out of one of tifffile's pages."""
    if page is None:
        return None
    home = location if page.parent is file else Local(page.parent.filehandle.path)
    return Page(home, np.array(page.dataoffsets, np.int64), np.array(page.databytecounts, np.int64), page.jpegtables)


def check_extents(pages: list[Page | None], layout: Layout) -> None:
    """Refuse a file whose tiles or strips are too few or run past its end, now and not hours into a run."""
    kind, needed = "tile" if layout.keyframe.is_tiled else "strip", math.prod(layout.grid)
    sizes = {location: location.size() for location in {page.location for page in pages if page}}
    for number, page in enumerate(pages):
        if page is None:
            continue
        if min(page.offsets.size, page.sizes.size) < needed:
            raise InputError(
                f"{page.location} is damaged: its size needs {needed} {kind}s and it lists {page.sizes.size}"
            )
        offsets, counts, end = page.offsets[:needed], page.sizes[:needed], sizes[page.location]
        beyond = np.flatnonzero((counts != 0) & ((offsets < 0) | (counts < 0) | (offsets > end - counts)))
        if beyond.size:
            raise InputError(
                f"{page.location} is cut short or damaged: {kind} {beyond[0]} of page {number} runs from byte "
                f"{offsets[beyond[0]]} past the file's end at {end}; copy or download it again"
            )


def is_tiff(location: Location) -> bool:
    """Whether a file starts with one of TIFF's two marks of byte order."""
    return location.read(0, 2) in (b"II", b"MM")


@contextmanager
def open_tiff_file(location: Location) -> Iterator[TiffFile]:
    """Open a TIFF for the length of a `with` block, and raise InputError if tifffile logs damage meanwhile."""
    with collecting_damage() as damage, ExitStack() as stack:
        source = location.path if isinstance(location, Local) else stack.enter_context(location.open())
        try:
            yield stack.enter_context(TiffFile(source, name=location.name))
        finally:
            if damage:
                raise InputError(f"{location} is cut short or damaged: {damage[0]}; copy or download it again")
