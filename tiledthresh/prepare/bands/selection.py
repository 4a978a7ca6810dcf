"""`--select`: taking only some of an image's planes along t and z."""

from dataclasses import replace

from tiledthresh.errors import UsageError
from tiledthresh.options.checks import parse_selection
from tiledthresh.prepare.align.frame import Frame, Selection
from tiledthresh.read.rasters.raster import Raster
from tiledthresh.read.rasters.resampled import AxisTransform, ResampledPlanes


def select_frame(frame: Frame, text: str | None) -> Frame:
    """Return the frame of the planes that `--select` names. As in Python, a single index also removes its axis."""
    grid, selected = frame.grid, {}
    for axis, index in parse_selection(text).items():
        if axis not in grid.axes:
            raise UsageError(f"--select {text}: {frame.name} has no {axis} axis, only {grid.axes}; see --axes")
        total = grid.shape["tcz".index(axis)]
        taken = range(total)[index if isinstance(index, slice) else slice(index, index + 1 or None)]
        if not taken:
            raise UsageError(f"--select {text} takes no plane: along {axis}, {frame.name} has 0 to {total - 1}")
        grid = grid.selected(axis, taken, keep_axis=isinstance(index, slice))
        selected[axis] = Selection(taken.start, taken.step, total)
    return replace(frame, grid=grid, selected=selected)


def selected_ranges(frame: Frame) -> dict[str, range]:
    """Return the source's indices that were selected, by axis."""
    return {axis: each.indices[: frame.grid.shape["tcz".index(axis)]] for axis, each in frame.selected.items()}


def select_planes(raster: Raster, frame: Frame) -> Raster:
    """Return those planes of the source's raster that the frame has."""
    if not (ranges := selected_ranges(frame)):
        return raster
    along_t, along_z = (AxisTransform.picking(ranges[axis]) if axis in ranges else AxisTransform() for axis in "tz")
    return ResampledPlanes(raster, frame.grid.shape[0], frame.grid.shape[2], along_t, along_z)
