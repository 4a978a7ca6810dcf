"""Opens what `--by` names: polygons, a label image, or a mask whose objects are the regions."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from tiledthresh.block import Array, Block, as_rows
from tiledthresh.components.in_block import Runs
from tiledthresh.engine.plan import Demand
from tiledthresh.engine.sweep import Pass, same_task_everywhere
from tiledthresh.errors import InputError
from tiledthresh.options import Settings, Writing
from tiledthresh.pipeline.engines import reading_engine
from tiledthresh.prepare.regions.masks import is_polygons, lay_over
from tiledthresh.read.vectors import read_layers
from tiledthresh.storage import Local, locate
from tiledthresh.tables.mask import Mask, classes, open_mask
from tiledthresh.tables.objects.label_image import write_label_image
from tiledthresh.tables.objects.write_table import write_table
from tiledthresh.tables.objects.writers import TABLE_FORMATS
from tiledthresh.tables.regions.base import Regions, Shapes
from tiledthresh.tables.regions.labels import Ids, LabelRegions
from tiledthresh.tables.regions.whole import WholeImage
from tiledthresh.tables.table_writer import TableRequest


@contextmanager
def open_regions(by: object, mask: Mask, settings: Settings) -> Iterator[Regions]:
    """Lay the regions over the mask. Without `by`, the whole image is the only one."""
    if by is None:
        yield WholeImage(numbers=np.array([1]), mask=mask)
    elif is_polygons(by):
        from tiledthresh.tables.regions.polygons import PolygonRegions

        yield PolygonRegions.read(locate(by), mask)  # type: ignore[arg-type]
    else:
        with tempfile.TemporaryDirectory(prefix="tiledthresh-", ignore_cleanup_errors=True) as folder:
            yield _label_regions(open_mask(by), mask, replace(settings, writing=Writing()), Path(folder))


def _label_regions(given: Mask, mask: Mask, settings: Settings, folder: Path) -> Regions:
    """Take the ids of a label image, or the objects of a mask, for regions. Temporary files go in `folder`."""
    frame, name = mask.image.origin.frame, given.image.name
    _, aligned = lay_over(given.image.origin.frame, frame, "--by")  # which refuses early, and by the user's own name
    labels, numbers = _as_label_image(given, settings, folder)
    if not numbers.size:
        raise InputError(f"{name} holds no region: none of its pixels is above 0")
    notes = [*given.image.warnings, *aligned.warnings]
    if given.image.origin.datasets[0].rgb and labels is given:
        notes.append(f"{name} is in colour, so each of its {numbers.size} grey values was taken for a region")
    ids = Ids(lay_over(labels.image.origin.frame, frame, "--by")[0])
    ids_as_mask = replace(mask, image=replace(mask.image, source=ids))
    return LabelRegions(
        numbers=numbers,
        files=tuple(given.image.files),
        warnings=tuple(notes),
        beside=ids,
        outline=partial(_outlines, ids_as_mask, numbers, settings, folder),
    )


def _as_label_image(given: Mask, settings: Settings, folder: Path) -> tuple[Mask, Array]:
    """Return a label image and its ids: the given file if it is one, or else a new one that numbers the mask's objects.

    Someone else's file is a mask if it has only one value above 0.
    """
    recorded = (given.provenance or {}).get("options", {})
    if recorded.get("values") == "ids":
        return given, _ids_in(given, settings)
    if given.provenance is None and (numbers := _ids_in(given, settings)).size != 1:
        return given, numbers
    through_z = given.image.grid.shape[2] > 1 and recorded.get("connect", "zyx") == "zyx"
    count = write_label_image(given, folder / "ids.zarr", settings, through_z).objects
    return open_mask(folder / "ids.zarr"), np.arange(1, count + 1)


def _ids_in(labels: Mask, settings: Settings) -> Array:
    """Return the values above 0 at the image's own resolution, so that even the smallest region gets a row."""
    with reading_engine([labels.image], Demand(work=16), settings.execution) as engine:
        job = Pass("", "listing", same_task_everywhere(_ids_of), any_blocks=True)
        return np.unique(np.concatenate([ids for _, found in engine.sweep(labels.image, job) for ids in found]))


def _ids_of(block: Block) -> list[Array]:
    return [np.unique(Runs.of_any(as_rows(classes(block))).classes).astype(np.int64)]


def _outlines(labels: Mask, numbers: Array, settings: Settings, folder: Path) -> Shapes:
    """Trace the objects of a label image that lies on the mask's grid, and join those that have the same id."""
    import shapely

    file = Local(str(folder / "ids.gpkg"))
    table = next(each for each in TABLE_FORMATS if each.suffix == ".gpkg")
    request = TableRequest(labels, name=file.name, through_z=False, simplify=0)
    write_table(request, None, output=file, table=table, settings=settings)
    (layer,) = read_layers(file, in_pixels=False)
    ids = np.array(layer.properties["class"])
    order = ids.argsort(kind="stable")
    groups = np.split(layer.shapes[order], ids[order].searchsorted(numbers[1:]))
    return Shapes(np.array([shapely.union_all(group) for group in groups], object), layer.crs)
