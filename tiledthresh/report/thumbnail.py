"""Makes small pictures of an image: all of it reduced, or one region at full resolution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from dask.threaded import get

from tiledthresh.block import ALL_VALID, Array, Block, Plane, Region
from tiledthresh.engine.plan import Demand
from tiledthresh.engine.sweep import Pass, same_task_everywhere
from tiledthresh.graph.fitting import fitted
from tiledthresh.kernels.thumbnail import box_sums
from tiledthresh.options import Execution
from tiledthresh.pipeline.engines import reading_engine
from tiledthresh.prepare.opening import open_image
from tiledthresh.prepare.record import ImageRecord

TINT, NO_DATA = np.array([0.0, 0.78, 0.62]), np.array([0.23, 0.24, 0.30])
BoxSums = list[tuple[int, int, Array]]  # the row and column of a first box, and the sums and counts from there on


@dataclass(frozen=True)
class ReducedView:
    """A region, reduced to the means of `step` x `step` boxes."""

    region: Region
    step: int

    @classmethod
    def of(cls, region: Region, side: int) -> "ReducedView":
        """Return the finest view of a region that has at most `side` boxes a side."""
        return cls(region, -(-max(region.shape) // side))

    def sum_boxes(self, values: Array, valid: Array | None, covered: Region) -> BoxSums:
        """Return the sums by box of pixels that lie at `covered`. The lists of all blocks together go to `means`."""
        part = covered.clipped(self.region)
        if min(part.shape) <= 0:
            return []
        row, top = divmod(part.y0 - self.region.y0, self.step)
        column, left = divmod(part.x0 - self.region.x0, self.step)
        at = part.within(covered)
        is_valid = ALL_VALID if valid is None else np.ascontiguousarray(valid[at])
        with np.errstate(over="ignore"):
            sums = box_sums(np.ascontiguousarray(values[at]), is_valid, top, left, self.step).astype(np.float32)
        return [(row, column, sums)]

    def means(self, pieces: BoxSums) -> Array:
        """Return the mean of each box, or NaN where no pixel is valid."""
        sums = np.zeros((2, *(-(-side // self.step) for side in self.region.shape)))
        with np.errstate(all="ignore"):
            for row, column, piece in pieces:
                sums[:, row : row + piece.shape[1], column : column + piece.shape[2]] += piece
            return np.asarray(sums[0] / sums[1], np.float32)


def shown_plane(image: ImageRecord) -> Plane:
    """Return the plane that pictures show: the middle z of the first t and channel."""
    return 0, 0, image.grid.shape[2] // 2


def _open_for_display(image: ImageRecord, level: int | None = None) -> tuple[ImageRecord, list[Plane]]:
    """Open the image again, in colour if it has any and without filters. Also return the planes to show."""
    origin = image.origin
    reading = replace(origin.reading, where=None, level=origin.reading.level if level is None else level)
    colour = origin.bands.rgb and len(image.channels) == 1 and not origin.channels[0].is_index
    seen = open_image(origin.source, replace(reading, channel="all") if colour else reading)
    t, _, z = shown_plane(seen)
    return seen, [(t, c, z) for c in range(3 if colour else 1)]


def overview(image: ImageRecord, side: int, execution: Execution) -> Array:
    """Return an RGB picture of the whole image, from the coarsest level that has `side` pixels."""
    origin = image.origin
    share = max(image.grid.whole.shape) / max(origin.datasets[0].grid.whole.shape) if origin.crop else 1
    ample = [
        index
        for index, level in enumerate(origin.datasets[0].levels)
        if max(level) * share >= side and index > origin.reading.level
    ]
    seen, planes = _open_for_display(image, max(ample) if ample and not origin.reading.stack else None)
    view = ReducedView.of(seen.grid.whole, side)

    def task(block: Block) -> dict[Plane, BoxSums]:
        shown = (section for section in block.sections() if section.plane in planes)
        return {each.plane: view.sum_boxes(each.values, each.valid, each.region) for each in shown}

    with reading_engine([seen], Demand(work=2 + 24 / view.step**2), execution) as engine:
        seen, _ = fitted(seen, engine.workers.compute)
        found = {
            plane: pieces
            for _, part in engine.sweep(seen, Pass("", "drawing", same_task_everywhere(task), any_blocks=True))
            for plane, pieces in part.items()
        }
    return _to_display_range([view.means(found[plane]) for plane in planes], seen)


def detail(image: ImageRecord, region: Region) -> Array:
    """Return an RGB picture of a small region, at full resolution."""
    seen, planes = _open_for_display(image)
    values, valid = fitted(seen, get)[0].source.read(planes, region, {})
    return _to_display_range(list(np.where(True if valid is None else valid, values, np.nan)), seen)


def overlay(picture: Array, share: Array | None = None) -> Array:
    """Return the picture as RGB bytes, tinted by each pixel's share of foreground. The two may differ in size."""
    if share is not None:
        rows, columns = (
            (2 * np.arange(n) + 1) * m // (2 * n) for n, m in zip(picture.shape, share.shape, strict=False)
        )
        picture = picture + (TINT - picture) * 0.62 * share[np.ix_(rows, columns)][..., None]
    return np.asarray(np.where(np.isfinite(picture), picture, NO_DATA) * 255 + 0.5, np.uint8)


def _to_display_range(planes: Sequence[Array], image: ImageRecord) -> Array:
    """Return RGB from 0 to 1, with NaN where invalid. Anything but 8-bit colour is stretched to fit."""
    stacked = np.stack(planes if len(planes) == 3 else [planes[0]] * 3, axis=-1).astype(np.float64)
    finite = stacked[np.isfinite(stacked)]
    low, high = (
        (0, 255)
        if (len(planes) == 3 and image.dtype == np.uint8) or not finite.size
        else np.percentile(finite, [0.5, 99.5])
    )
    return np.asarray(np.clip((stacked - low) / ((high - low) or 1), 0, 1), np.float32)
