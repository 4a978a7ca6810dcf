"""The columns of the table of objects, in every format.

To add a column, write a function like those below and list it in `COLUMNS`. It receives the facts of whole objects, and
returns arrays of numbers by name, with a value for each object. If it needs a new sum, minimum or maximum over an
object's pixels, gather that in `Measurer.facts`.
"""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.components.facts import Columns, ComponentFacts
from tiledthresh.tables.objects.measuring import Measurer
from tiledthresh.tables.objects.shape import shape_columns
from tiledthresh.tables.regions.base import Regions


def class_and_pixels(facts: ComponentFacts, measurer: Measurer) -> Columns:
    """Return the class and the size in pixels. The values of a label image are no classes, so all are of class 1."""
    pixels = facts.sums["pixels"]
    return {
        "class": np.ones_like(pixels) if measurer.labels else facts.minima["class"].astype(np.int64),
        "pixels": pixels,
    }


def physical_size(facts: ComponentFacts, measurer: Measurer) -> Columns:
    """Return the area or the volume, and its unit, if the pixel size is known."""
    return measurer.sizes.columns(facts.sums.get("weight", facts.sums["pixels"])) if measurer.sizes else {}


def centroid(facts: ComponentFacts, measurer: Measurer) -> Columns:
    return {f"centroid_{axis}": facts.sums[axis] / facts.sums["pixels"] for axis in measurer.axes}


def bounding_box(facts: ComponentFacts, measurer: Measurer) -> Columns:
    columns: Columns = {}
    for axis in measurer.axes:
        columns |= {f"min_{axis}": facts.minima[axis], f"max_{axis}": facts.maxima[axis]}
    return columns


def plane(facts: ComponentFacts, measurer: Measurer) -> Columns:
    """Return the object's t, c and z, where the mask has several and objects do not extend along that axis."""
    sizes = measurer.grid.shape[:3]
    axes = zip("tcz", sizes, np.unravel_index(facts.minima["plane"], sizes), strict=True)
    return {axis: index for axis, size, index in axes if size > 1 and axis not in measurer.axes}


def intensity(facts: ComponentFacts, measurer: Measurer) -> Columns:
    """Return the measures of each channel of `--intensity`."""
    return {name: column for channel in measurer.channels for name, column in channel.columns(facts).items()}


def shape(facts: ComponentFacts, measurer: Measurer) -> Columns:
    return shape_columns(facts, measurer.grid, measurer.axes, measurer.sizes) if measurer.shape else {}


COLUMNS = (class_and_pixels, physical_size, centroid, bounding_box, plane, intensity, shape)  # in order, after `id`


def table_rows(ids: Array, facts: ComponentFacts, measurer: Measurer, regions: Regions | None) -> Columns:
    """Return all the columns for some whole objects."""
    rows = {"id": facts.minima["class"].astype(np.int64) if measurer.labels else ids}
    for columns in COLUMNS:
        rows |= columns(facts, measurer)
    if regions:
        rows["region"] = _region(facts, measurer, regions)
    return rows


def _region(facts: ComponentFacts, measurer: Measurer, regions: Regions) -> Array:
    """Return the region of each centroid, masked where there is none."""
    centre = centroid(facts, measurer)
    planes = np.column_stack(np.unravel_index(facts.minima["plane"], measurer.grid.shape[:3]))
    if measurer.through_z:
        planes[:, 2] = np.floor(centre["centroid_z"] + 0.5)
    numbers = regions.at(planes, centre["centroid_y"], centre["centroid_x"])
    return np.ma.masked_array(numbers, mask=numbers == 0)
