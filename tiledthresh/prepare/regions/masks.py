"""A mask or polygons laid over an image: a region of interest, or a truth to score against."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from tiledthresh.block import Array, Pixels, Plane, Region
from tiledthresh.errors import InputError
from tiledthresh.grid import Grid
from tiledthresh.options import Reading, is_path
from tiledthresh.prepare.align.frame import Frame, Level0
from tiledthresh.prepare.align.grids import grid_text
from tiledthresh.prepare.align.rasters import Aligned, align
from tiledthresh.prepare.bands.bands import Bands
from tiledthresh.prepare.channels.channel_spec import choose
from tiledthresh.prepare.channels.formulas import Channel
from tiledthresh.prepare.channels.names import NamedImage, Names
from tiledthresh.prepare.channels.planes import PlaneRanges, Planes
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.read import open_dataset
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.colour import Palette
from tiledthresh.read.rasters.resampled import Resampled
from tiledthresh.read.vectors import is_vector, vector_files
from tiledthresh.source import Dependencies, Given, Source, Wrapper
from tiledthresh.storage import locate


@dataclass(frozen=True, eq=False)
class Overlay(Wrapper):
    """Planes on an image's grid. If there is one channel of them, it lies under each of the image's channels."""

    source: Planes

    def _own(self, ranges: PlaneRanges) -> PlaneRanges:
        return ranges if len(self.source.channels) > 1 else ranges._replace(c=range(1))

    def dependencies(self, planes: Sequence[Plane], region: Region) -> Dependencies:
        return self.source.dependencies(self._own(PlaneRanges.of(planes)).planes(), region)

    def read(self, planes: Sequence[Plane], region: Region, given: Given) -> Pixels:
        wanted = PlaneRanges.of(planes)
        own = self._own(wanted)
        values, valid = self.source.read(own.planes(), region, given)
        if own.shape == wanted.shape:
            return Pixels(values, valid)

        def for_each_channel(array: Array) -> Array:
            return array.reshape(*own.shape, *region.shape).repeat(len(wanted.c), 1).reshape(-1, *region.shape)

        return Pixels(for_each_channel(values), None if valid is None else for_each_channel(valid))

    def above_zero(self, planes: Sequence[Plane], region: Region, given: Given) -> Array:
        values, valid = self.read(planes, region, given)
        return values > 0 if valid is None else (values > 0) & valid

    def cropped(self, box: Region) -> "Overlay":
        return Overlay(replace(self.source, raster=Resampled.cropped(self.source.raster, box)))


def dependencies_computed(source: Source, planes: Sequence[Plane], region: Region) -> Given:
    """Compute in this thread what a read of these pixels must be given."""
    from dask.local import get_sync

    return {key: get_sync(dict(graph), key) for key, graph in source.dependencies(planes, region).items()}


def classes(mask: Dataset, nodata: float | str | None = None) -> tuple[Bands, tuple[Channel, ...]]:
    """Return a mask's bands, and the channels that hold its classes: for a coloured palette, the index."""
    # Zero is the background, even though rasterised labels often declare it no-data.
    bands = Bands.of(replace(mask, nodata=tuple(None if value == 0 else value for value in mask.nodata)), nodata)
    coloured = isinstance(mask.model, Palette) and not mask.model.is_grey
    return bands, choose("index" if coloured else None, Names(NamedImage(mask.name, bands)))


def open_layer(source: object, image: Frame, level_0: Level0 | None = None) -> Frame:
    """Open a mask, or draw polygons on the image's rows and columns. An opened image gives its file's stored values.

    Polygons that are not on a map are in pixels of `level_0`, which by default is that of the image's own file.
    """
    if isinstance(source, ImageRecord):
        return Frame.of(source.origin.datasets[0], source.origin.reading.level)
    if not is_polygons(source):
        return Frame.of(open_dataset(source, Reading()))
    from tiledthresh.prepare.align.rasterize import RasterizedPolygons

    location = locate(source)  # type: ignore[arg-type]
    if not location.exists():
        raise InputError(f"cannot open {location}: no such file")
    raster = RasterizedPolygons(location, image, level_0 or image.in_file)
    grid = Grid(raster.shape, "yx")
    warnings, files = raster.outlines.warnings, vector_files(location)
    dataset = Dataset(str(location), "vector", raster, grid, warnings=warnings, files=files)
    return Frame(dataset, grid, image.on_source)  # it lies on the image pixel for pixel


def is_polygons(source: object) -> bool:
    return is_path(source) and is_vector(locate(source))


def lay_over(mask: Frame, image: Frame, role: str, is_drawn: bool = True) -> tuple[Overlay, Aligned]:
    """Put a mask's classes on the image's grid. `role` and `is_drawn` are as for `align`."""
    bands, channels = classes(mask.dataset)
    if len(channels) not in (1, image.grid.shape[1]):
        raise InputError(
            f"{role} must have one plane, or the same channels and planes: {mask.name} is {grid_text(mask.grid)}, but "
            f"{image.name} is {grid_text(image.grid)}"
        )
    aligned = align(bands.raster, mask, image, role, is_drawn)
    return Overlay(Planes(aligned.raster, channels)), aligned
