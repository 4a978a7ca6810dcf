"""The entry point of `areas`: checks the arguments, reads the mask once, and writes the table."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from tiledthresh.components.facts import Columns, ComponentFacts
from tiledthresh.engine.plan import Demand
from tiledthresh.errors import UsageError
from tiledthresh.options import Settings
from tiledthresh.pipeline.engines import reading_engine
from tiledthresh.prepare.pixel_size import area_unit
from tiledthresh.result import Areas
from tiledthresh.storage import reporting_write_errors
from tiledthresh.tables.areas.columns import areas_table
from tiledthresh.tables.areas.counting import LABELS_WORK, LARGEST_CLASS, WORK, classes_counted, count_regions
from tiledthresh.tables.areas.writers import FORMATS
from tiledthresh.tables.destination import Destination
from tiledthresh.tables.mask import Mask, open_mask
from tiledthresh.tables.objects.mask_warnings import MANY_CLASSES
from tiledthresh.tables.opening_regions import open_regions
from tiledthresh.tables.pixel_sizes import PixelSizes
from tiledthresh.tables.regions.base import Regions
from tiledthresh.write.destination import check_apart, staged

BLOCK = 2048  # by default, since larger blocks count no faster and take more memory


def measure_areas(source: object, target: object, by: object, unit: str | None, settings: Settings) -> Areas:
    """Count the mask `source` in the regions `by`, and write the table to `target` if there is one."""
    output = None if target is None else Destination.of(target, FORMATS, "areas", settings.writing.overwrite)
    if output and by is None and output.format.suffix != ".csv" and output.holds_something_else():
        raise UsageError(f"{output.file} exists and is no table of areas; if it holds the regions, put --by before it")
    mask = open_mask(source, settings.reading)
    sizes = _pixel_sizes(mask, unit)
    with open_regions(by, mask, settings) as regions:
        if output:
            check_apart(output.file, [*mask.image.files, *regions.files])
            output.check_free()
        demand = Demand(work=WORK + (LABELS_WORK if regions.beside else 0))
        execution = settings.execution
        if not (execution.block or execution.memory):
            execution = replace(execution, block=BLOCK)
        with reading_engine([mask.image], demand, execution) as engine:
            counts = dict(count_regions(engine, mask, regions, sizes))
        table = areas_table(counts, mask, regions, sizes)
        if output:
            with staged(output.file) as file, reporting_write_errors(output.file):
                output.format.write(file, table, regions)
                output.check_free()
    notes = (*mask.image.warnings, *regions.warnings, *engine.warnings, *_doubts(table, mask, regions))
    if mask.provenance is None:
        notes += tuple(_doubts_of_a_foreign_mask(counts.values(), mask))
    return Areas(table, regions.numbers.size, notes)


def _pixel_sizes(mask: Mask, unit: str | None) -> PixelSizes | None:
    """Return the areas of the mask's pixels, or their volumes if it has several planes along z."""
    is_deep = mask.image.grid.shape[2] > 1
    sizes = PixelSizes.of(mask.image.grid, is_deep)
    if unit is None:
        return sizes
    if sizes is None:
        lacking, advice = ("voxel", " Z,Y,X") if is_deep else ("pixel", "")
        raise UsageError(f"--unit {unit}: {mask.image.name} gives no {lacking} size; pass --pixel-size{advice}")
    return sizes.in_unit(str(unit).strip().lower())


def _doubts(table: Columns, mask: Mask, regions: Regions) -> Iterator[str]:
    name, grid, count = mask.image.name, mask.image.grid, regions.numbers.size
    if grid.shape[2] > 1 and area_unit(grid) and "volume" not in table:
        yield f"{name} gives no step along z, so there is no volume; pass --pixel-size Z,Y,X"
    pixels = (table["valid"] + table["invalid"]).reshape(count, -1).sum(1)
    if empty := int((pixels == 0).sum()):
        advice = "; check that they were drawn on this image" if empty == count else ""
        yield f"no pixel of {name} lies in {empty:,} of the {count:,} regions{advice}"


def _doubts_of_a_foreign_mask(counts: Iterable[ComponentFacts], mask: Mask) -> Iterator[str]:
    facts, name = ComponentFacts.concatenated(list(counts)), mask.image.name
    classes = classes_counted(facts)
    if len(classes) > MANY_CLASSES or facts.maxima["largest_class"].max() > LARGEST_CLASS:
        yield (
            f"{name} has values as a picture or a label image has, and all above 0 were counted as foreground; "
            "`tiledthresh run` makes a mask of a picture"
        )
    elif mask.image.origin.datasets[0].rgb and len(classes) > 1:
        yield f"{name} is in colour, so its grey values were taken for classes; `tiledthresh run` makes a mask of it"
    elif {1, 255} <= classes and 254 not in classes:
        yield f"{name} has both 1 and 255, taken for two classes; if 255 is no class, pass --nodata 255"
