"""Measures how well a mask agrees with a labelled truth, pixel by pixel."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiledthresh.block import Array, Block, Pixels, both_valid
from tiledthresh.engine.plan import Demand
from tiledthresh.engine.sweep import Pass, same_task_everywhere
from tiledthresh.errors import InputError
from tiledthresh.graph.tasks import Call
from tiledthresh.options import Execution, Reading
from tiledthresh.pipeline.engines import reading_engine
from tiledthresh.prepare.opening import open_classes
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.prepare.regions.masks import Overlay, is_polygons, lay_over, open_layer


@dataclass(frozen=True)
class Score:
    """The counts of the pixels on which a mask and the truth agree and differ."""

    true_negative: int
    false_negative: int
    false_positive: int
    true_positive: int
    warnings: tuple[str, ...] = ()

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
        pixels = {name: count for name, count in vars(self).items() if name != "warnings"}
        return {**self.measures(), "pixels": pixels, "warnings": list(self.warnings)}


def agreement(mask: Pixels, truth: Pixels, invert: bool) -> Array:
    """Return the four counts of a `Score`. Objects are above 0, and a negative truth means unlabelled."""
    codes = 2 * (mask.values > 0).view(np.uint8) + ((truth.values > 0) != invert)
    valid = both_valid(both_valid(mask.valid, truth.valid), truth.values >= 0)
    return np.array([np.count_nonzero((codes == code) & valid) for code in range(4)])


def open_matching_mask(source: object, image: ImageRecord, role: str) -> tuple[Overlay, tuple[str, ...]]:
    """Lay a mask or polygons over an image, and return that with any warnings. What it does not cover is invalid."""
    frame = image.origin.frame
    layer = open_layer(source, frame, frame.on_source)
    overlay, aligned = lay_over(layer, frame, role, is_drawn=False)
    return overlay, (*layer.dataset.warnings, *aligned.warnings)


def score(mask: object, truth: object, invert: bool, execution: Execution) -> Score:
    """Compare a mask with the truth. With `invert`, the truth's objects are 0."""
    if is_polygons(truth):
        image = open_classes(mask, Reading())
        other, warnings = open_matching_mask(truth, image, "the truth")
    else:  # the pass runs over the truth, which is the more likely of the two to be stored in strips
        image = open_classes(truth, Reading())
        if len(open_layer(mask, image.origin.frame).grid.planes) == 1 < len(image.grid.planes):
            raise InputError(
                f"the mask has one plane and the truth {image.name} has {len(image.grid.planes)}, so they differ in "
                "their numbers of planes; score a mask of them all"
            )
        other, warnings = open_matching_mask(mask, image, "the mask")
    demand = Demand(work=8 + other.dtype.itemsize, held=2 * other.storage.buffer)
    with reading_engine([image], demand, execution) as engine:
        job = Pass("", "scoring", same_task_everywhere(Call(_compare, (other, is_polygons(truth), invert))))
        counts = np.sum([counts for _, counts in engine.sweep(image, job)], axis=0).tolist()
    return replace(Score(*counts), warnings=warnings)


def _compare(other: Overlay, other_is_truth: bool, invert: bool, block: Block) -> Array:
    own, theirs = Pixels(block.values, block.valid), other.read(block.planes, block.core, {})
    return agreement(own, theirs, invert) if other_is_truth else agreement(theirs, own, invert)
