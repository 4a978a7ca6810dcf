"""Measures how well a mask agrees with a labelled truth, pixel by pixel."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tiledthresh.block import Array, Block, Pixels, both_valid
from tiledthresh.engine.plan import Demand
from tiledthresh.engine.sweep import Pass, same_task_everywhere
from tiledthresh.errors import InputError
from tiledthresh.graph.tasks import Call
from tiledthresh.options import Execution, Reading
from tiledthresh.pipeline.engines import reading_engine
from tiledthresh.prepare.align.grids import grid_text
from tiledthresh.prepare.opening import open_image
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.prepare.regions.masks import Labels, open_labels


@dataclass(frozen=True)
class Score:
    """The counts of the pixels on which a mask and the truth agree and differ."""

    true_negative: int
    false_negative: int
    false_positive: int
    true_positive: int

    def measures(self) -> dict[str, float | None]:
        """Return precision, recall, F-measure and IoU. One that would divide by zero is None."""
        hit, extra, missed = self.true_positive, self.false_positive, self.false_negative
        wholes = {
            "precision": hit + extra,
            "recall": hit + missed,
            "f_measure": hit + (extra + missed) / 2,
            "iou": hit + extra + missed,
        }
        return {name: hit / whole if whole else None for name, whole in wholes.items()}

    def to_dict(self) -> dict[str, Any]:
        return {**self.measures(), "pixels": vars(self)}


def agreement(mask: Pixels, truth: Pixels, invert: bool) -> Array:
    """Return the four counts of a `Score`. Objects are above 0, and a negative truth means unlabelled."""
    codes = 2 * (mask.values > 0).view(np.uint8) + ((truth.values > 0) != invert)
    valid = both_valid(both_valid(mask.valid, truth.valid), truth.values >= 0)
    return np.array([np.count_nonzero((codes == code) & valid) for code in range(4)])


def open_matching_mask(source: object, image: ImageRecord, role: str) -> Labels:
    """Open a mask that has exactly an image's pixels."""
    labels = open_labels(source, image.grid, image.name, role)
    if (grid := labels.dataset.grid).whole != image.grid.whole:
        raise InputError(
            f"{role} {labels.dataset.name} is {grid_text(grid)}, but {image.name} is {grid_text(image.grid)}"
        )
    return labels


def score(mask: object, truth: object, invert: bool, execution: Execution) -> Score:
    """Compare a mask with the truth. With `invert`, the truth's objects are 0."""
    # The pass runs over the truth, which is the more likely of the two to be stored in strips.
    image = open_image(truth, Reading(), labels=True)
    found = open_matching_mask(mask, image, "the mask")
    if found.sizes != image.grid.shape[:3]:
        raise InputError(f"the mask {found.dataset.name} and the truth {image.name} differ in their numbers of planes")
    demand = Demand(work=8 + found.planes.dtype.itemsize, held=2 * found.planes.storage.buffer)
    with reading_engine([image], demand, execution) as engine:
        job = Pass("", "scoring", same_task_everywhere(Call(_compare, (found, invert))))
        return Score(*np.sum([counts for _, counts in engine.sweep(image, job)], axis=0).tolist())


def _compare(mask: Labels, invert: bool, truth: Block) -> Array:
    return agreement(mask.read(truth.planes, truth.core, {}), Pixels(truth.values, truth.valid), invert)
