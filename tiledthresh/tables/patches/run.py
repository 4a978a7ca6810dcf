"""The entry point of `patches`: checks the arguments, reads the mask once, and writes the list."""

from collections.abc import Iterable
from numbers import Real

import numpy as np

from tiledthresh.components.facts import Columns
from tiledthresh.engine.sweep import Pass, same_task_everywhere
from tiledthresh.errors import InputError, UsageError
from tiledthresh.options import Settings
from tiledthresh.pipeline.engines import reading_engine
from tiledthresh.result import Patches
from tiledthresh.storage import reporting_write_errors
from tiledthresh.tables.destination import Destination
from tiledthresh.tables.mask import Mask, open_mask
from tiledthresh.tables.patches.cover import PatchGrid, PatchRows
from tiledthresh.tables.patches.scale import PatchSize
from tiledthresh.tables.patches.writers import FORMATS
from tiledthresh.write.destination import check_apart, staged


def list_patches(source: object, target: object, wanted: PatchSize, min_cover: float, settings: Settings) -> Patches:
    """Find the squares in which at least `min_cover` is foreground. Write them to `target`, or else return them."""
    min_cover = checked_cover(min_cover)
    output = None if target is None else Destination.of(target, FORMATS, "patches", settings.writing.overwrite)
    mask = _one_plane(open_mask(source, settings.reading))
    if output:
        check_apart(output.file, mask.image.files)
        output.check_free()
    scale = wanted.on(mask)
    squares, table = PatchGrid.of(mask.level_0(), scale.size, scale.overlap), None
    with reading_engine([mask.image], squares.demand(mask.image.grid.whole.shape), settings.execution) as engine:
        job = Pass("", "covering", same_task_everywhere(squares.measure_block), any_blocks=True)
        ((_, reports),) = engine.sweep(mask.image, job)
    bands = squares.select_patches(reports, min_cover)
    if output:
        with staged(output.file) as file, reporting_write_errors(output.file):
            count = output.format.write(file, scale, bands)
            output.check_free()
    else:
        table = _table(bands)
        count = table["cover"].size
    notes = [*mask.image.warnings, *scale.warnings, *engine.warnings]
    if not count:
        notes.append(_why_none(squares, min_cover))
    elif count == squares.count and min_cover and mask.provenance is None:
        notes.append(f"every square is a patch; check that {mask.image.name} is a mask whose background is 0")
    return Patches(count, squares.count, scale.size, min_cover, tuple(notes), table)


def _table(bands: Iterable[PatchRows]) -> Columns:
    none = PatchRows(np.zeros((0, 2), np.int64), np.zeros(0))
    corners, covers = map(np.concatenate, zip(none, *bands, strict=True))
    return {"x": corners[:, 0], "y": corners[:, 1], "cover": covers}


def checked_cover(min_cover: object) -> float:
    if isinstance(min_cover, bool) or not isinstance(min_cover, Real) or not 0 <= float(min_cover) <= 1:
        raise UsageError(f"--min-cover must be a share from 0 to 1, not {min_cover}")
    return float(min_cover)


def _one_plane(mask: Mask) -> Mask:
    grid = mask.image.grid
    if len(grid.planes) > 1:
        raise InputError(
            f"{mask.image.name} has {len(grid.planes)} planes ({grid.axes}), and a patch has only x and y; "
            "give a mask of one plane"
        )
    return mask


def _why_none(squares: PatchGrid, min_cover: float) -> str:
    """Return the warning for an empty list of patches."""
    if not squares.count:
        return f"there is no patch, because the source is less than --size {squares.size} pixels high or wide"
    return f"there is no patch, because no square has a cover of {min_cover:g}; look at the mask, or lower --min-cover"
