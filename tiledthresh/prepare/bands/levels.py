"""`--level`, `--resolution` and `--pixel-size`: which pyramid level is read, and how large its pixels are."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from tiledthresh.errors import UsageError
from tiledthresh.grid import Grid
from tiledthresh.options import Reading
from tiledthresh.prepare.align.frame import downsample
from tiledthresh.prepare.pixel_size import central_sides
from tiledthresh.read.dataset import Dataset
from tiledthresh.units import in_micrometres, unit_name

SLACK = 1.1  # scanners' levels miss round figures by a few percent


class Length(NamedTuple):
    size: float
    unit: str

    @property
    def micrometres(self) -> float:
        return in_micrometres(self.size, self.unit)


def lengths(flag: str, text: str, most: int) -> list[Length]:
    """Parse up to `most` lengths, such as 0.25um or 2um,500nm,500nm. A number without a unit takes the last one's."""
    parts = [re.fullmatch(r"\s*(\d*\.?\d+(?:e[+-]?\d{1,2})?|\d+\.) *(\D*?)\s*", part) for part in text.split(",")]
    found = [Length(float(part[1]), str(unit_name(part[2] or parts[-1][2]))) for part in parts if part and parts[-1]]
    if len(found) == len(parts) <= most and all(each.micrometres > 0 for each in found):
        return found
    several = ", or one each for Y,X or Z,Y,X" if most > 1 else ""
    raise UsageError(f"{flag} must be a length with its unit, such as 0.25um or 10m{several}; not {text}")


def open_level(open_source: Callable[[Reading], Dataset], reading: Reading) -> tuple[Dataset, Reading]:
    """Open the level that the options ask for. Return it, and the options with `--resolution` turned into a level."""
    if reading.resolution is None and reading.pixel_size is None:
        return open_source(reading), reading
    full = open_source(replace(reading, level=0))
    notes: list[str] = []
    if reading.resolution is not None:
        level, notes = _level_for(_with_pixel_size(full, full, reading, 0), reading.resolution)
        reading = replace(reading, level=level, resolution=None)
    dataset = open_source(reading) if reading.level else full
    return _with_pixel_size(dataset, full, reading, reading.level).with_warnings(*notes), reading


def _level_for(full: Dataset, resolution: str) -> tuple[int, list[str]]:
    """Return the coarsest level whose pixels are no larger than the resolution, and any warning."""
    (wanted,) = lengths("--resolution", resolution, 1)
    steps = central_sides(full.grid)
    if not all(steps):
        raise UsageError(
            f"--resolution needs a pixel size, and {full.name} gives none; pass --pixel-size, or use --level"
        )
    sides = [
        max(step * factor for step, factor in zip(steps, downsample(full, level), strict=True))
        for level in range(max(len(full.levels), 1))
    ]
    fine = [level for level, side in enumerate(sides) if side <= SLACK * wanted.micrometres * (1 + 1e-9)]
    if not fine:
        return 0, [f"its finest pixels are of {sides[0]:.4g} um, coarser than --resolution {resolution}"]
    return max(fine, key=sides.__getitem__), []


def _with_pixel_size(dataset: Dataset, full: Dataset, reading: Reading, level: int) -> Dataset:
    """Give a level the pixel size that follows from `--pixel-size`, which is that of level 0, or `full`."""
    if reading.pixel_size is None:
        return dataset
    given = lengths("--pixel-size", reading.pixel_size, 3)
    sizes = dict(zip("xyz", reversed(given if len(given) > 1 else [given[0], given[0]]), strict=False))
    if "z" in sizes and "z" not in dataset.grid.axes:
        del sizes["z"]
        dataset = dataset.with_warnings("it has no z axis, so the first of --pixel-size's three lengths is not used")
    down, across = downsample(full, level)
    factors = {"z": full.grid.shape[2] / dataset.grid.shape[2], "y": down, "x": across}
    steps = {axis: Length(sizes[axis].size * factors[axis], sizes[axis].unit) for axis in "zyx" if axis in sizes}
    return replace(dataset, grid=_with_steps(dataset.grid, steps))


def _with_steps(grid: Grid, steps: dict[str, Length]) -> Grid:
    """Return the grid with other pixel sizes. Its first pixel stays the same number of pixels from the origin."""
    offset = dict(grid.offset)
    for axis in offset.keys() & steps.keys():
        offset[axis] *= steps[axis].size / grid.step(axis)[0]
    return replace(
        grid, pixel_size={**grid.pixel_size, **{axis: (*step,) for axis, step in steps.items()}}, offset=offset
    )
