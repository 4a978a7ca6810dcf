"""The share of a satellite scene that its own quality layer flags as cloud or shadow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tiledthresh.block import Block
from tiledthresh.engine.sweep import Engine, Pass, same_task_everywhere
from tiledthresh.prepare.record import ImageRecord


def cloud_share(engine: Engine, images: Sequence[ImageRecord]) -> float | None:
    """Return the flagged share of the pixels, within the ROI if there is one. None if no image has such a layer."""
    job = Pass("clouds", "counting clouds", same_task_everywhere(_count), any_blocks=True)
    clouded = total = 0
    for image in images:
        if image.origin.clouds is not None:
            grid = replace(image.grid, shape=(1, 1, 1, *image.grid.whole.shape), axes="yx")
            layer = replace(image, source=image.origin.clouds, grid=grid, filters=(), samplers={})
            for _, (flagged, inside) in engine.sweep(layer, job):
                clouded, total = clouded + flagged, total + inside
    return clouded / total if total else None


def _count(block: Block) -> tuple[int, int]:
    """Return how many of the block's pixels are flagged, and how many are in the ROI."""
    values = block.values if block.valid is None else block.values[block.valid]
    return int(np.count_nonzero(values)), values.size
