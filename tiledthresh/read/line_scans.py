"""Turning a microscope's scan along one line into the picture that its software shows."""

from dataclasses import replace

from tiledthresh.read.axes import long_axes
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.section import Section

TIME_ROWS = "it is a line scan, whose rows are times, so they have no size and objects have no area"


def with_lines_as_rows(dataset: Dataset) -> Dataset:
    """If the planes are single lines, make rows of those along z or, failing that, t. Otherwise change nothing."""
    times, _, depths, height, width = dataset.raster.shape
    if min(height, width) > 1 or max(height, width) == 1 or times * depths == 1 or len(dataset.levels) > 1:
        return dataset
    across, along = "z" if depths > 1 else "t", "x" if height == 1 else "y"
    raster = Section(dataset.raster, across)
    stored_axes = {"t": "t", "y": "z", "x": along} if across == "z" else {"x": along}
    known, axes = dataset.grid.pixel_size, long_axes(raster.shape)
    sizes = {axis: known[stored] for axis, stored in stored_axes.items() if stored in known and axis in axes}
    return replace(
        dataset,
        raster=raster,
        grid=replace(dataset.grid, shape=raster.shape, axes=axes, pixel_size=sizes),
        levels=(raster.shape[3:],),
        size_warnings=(*dataset.size_warnings, TIME_ROWS) if across == "t" else dataset.size_warnings,
    )
