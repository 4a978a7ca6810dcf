"""What is done in each block."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tiledthresh.block import Array, Block, Plane, Region
from tiledthresh.kernels import components

NONE, LARGE = -1, -2  # on a face, in place of a piece's number
Report = tuple[Plane, int, int, Array, Array, Array]  # plane, y, x, the pieces' sizes, and the faces as runs
Verdicts = dict[Plane, dict[int, dict[int, Array]]]  # by plane, y and x: whether each piece stayed small


@dataclass(frozen=True, eq=False)
class Cleaner:
    """Objects are 8-connected. Holes are 4-connected, and touch neither the image's edge nor no-data."""

    holes: bool
    limit: int  # components of fewer pixels are flipped
    whole: Region
    verdicts: Verdicts = field(default_factory=dict)

    def _label(self, labels: Array, core: Region) -> tuple[Array, Array, Array, Array, Array, Array]:
        """No-data is labelled with the background, so that whatever touches it is one large component."""
        height, width = labels.shape
        starts, runs = components.find_runs(labels, self.holes)
        owners = components.join_runs(starts, runs, int(not self.holes))
        faces = np.full(2 * (width + height), NONE, np.int32)
        sizes = components.measure_components(labels, starts, runs, owners, self.limit, faces)
        for face, own, edge in zip(split_faces(faces, width), core, self.whole, strict=True):
            if self.holes and own == edge:
                sizes[face[face != NONE]] = self.limit
        outer = np.unique(faces[faces != NONE])
        return starts, runs, owners, sizes, faces, outer[sizes[outer] < self.limit]

    def report(self, labels: Array, block: Block) -> list[Report]:
        return [self._report(each, plane, block.core) for each, plane in zip(labels, block.planes, strict=True)]

    def _report(self, labels: Array, plane: Plane, core: Region) -> Report:
        *_, sizes, faces, pieces = self._label(labels, core)
        numbers = np.full(sizes.size + 1, LARGE, np.int32)
        numbers[pieces], numbers[NONE] = np.arange(pieces.size), NONE
        faces = numbers[faces]
        changes = np.flatnonzero(np.diff(faces, prepend=LARGE - 1))
        lengths = np.diff(changes, append=faces.size).astype(np.int32)
        return plane, core.y0, core.x0, sizes[pieces], faces[changes], lengths

    def __call__(self, labels: Array, block: Block) -> None:
        for each, plane in zip(labels, block.planes, strict=True):
            starts, runs, owners, sizes, _, pieces = self._label(each, block.core)
            small = sizes < self.limit
            small[pieces] = self.verdicts[plane][block.core.y0][block.core.x0]
            components.paint_runs(each, starts, runs, small[owners], int(self.holes))

    def within(self, planes: Sequence[Plane], region: Region) -> "Cleaner":
        verdicts = {
            plane: {
                y: {x: verdict for x, verdict in row.items() if region.x0 <= x < region.x1}
                for y, row in self.verdicts[plane].items()
                if region.y0 <= y < region.y1
            }
            for plane in planes
        }
        return replace(self, verdicts=verdicts)


def split_faces(faces: Array, width: int) -> list[Array]:
    """Top, bottom, left and right."""
    return np.split(faces, [width, 2 * width, width + faces.size // 2])
