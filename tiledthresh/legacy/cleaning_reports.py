"""Reading the cleaners' reports in the journal of an unfinished run of format 1.

There a block is one plane, and reports all four of its sides, also those on the image's edge. They are laid end to
end (top, bottom, left, right) and run-length coded.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tiledthresh.block import Array, Plane, Region
from tiledthresh.components.facts import ComponentFacts
from tiledthresh.components.pieces import DECIDED, Pieces, all_faces, face_runs
from tiledthresh.components.space import SIDES, Side, Space, X, Y, Z
from tiledthresh.recipe.cleaning import Cleaning, SizeLimit
from tiledthresh.recipe.steps import Step

Entry = tuple[Plane, int, int, Array, Array, Array]  # a Report, as the journal gives it back
NOTHING, LARGE = -1, -2  # on a side, in place of a piece's number


class Report(NamedTuple):
    plane: Plane
    y: int
    x: int
    sizes: Array
    numbers: Array
    lengths: Array


def accepting_old_reports(step: Step, cleaning: Cleaning) -> Step:
    """Return the cleaning's step, changed so that it can also learn from reports of format 1."""
    if not isinstance(cleaning, SizeLimit):
        return step
    return replace(step, learn=lambda state, reports: step.learn(state, _upgraded(reports, cleaning.cleaner.space)))


def _upgraded(reports: Sequence[Pieces | Entry], space: Space) -> list[Pieces]:
    """Return all reports of a pass in today's form. An old one is as wide as the gap to the next block."""
    new = [each for each in reports if isinstance(each, Pieces)]
    old = [Report(*each) for each in reports if not isinstance(each, Pieces)]
    rights = dict(pairwise(sorted({space.whole.x1, *(each.x for each in old), *(each.near[X] for each in new)})))
    converted = (_pieces(each, rights[each.x] - each.x, space) for each in old)
    return new + [each for each in converted if space.seams(each.box)]


def _pieces(report: Report, width: int, space: Space) -> Pieces:
    outline = report.numbers.repeat(report.lengths)
    height = outline.size // 2 - width
    box = space.box([report.plane], Region(report.y, report.y + height, report.x, report.x + width))
    parts = np.split(outline, np.cumsum([width, width, height]))
    sides = dict(zip((side for side in SIDES if side.axis != Z), parts, strict=True))
    faces = all_faces([_face(side, sides[side], report) for side in space.seams(box)])
    undecided = faces["piece"] != DECIDED
    on_seams, faces["piece"][undecided] = np.unique(faces["piece"][undecided], return_inverse=True)
    return Pieces(
        report.plane, box.near, box.far, on_seams.size, ComponentFacts(sums={"size": report.sizes[on_seams]}), faces
    )


def _face(side: Side, numbers: Array, report: Report) -> Array:
    along = np.flatnonzero(numbers != NOTHING)
    ones, pieces = np.ones(along.size, np.int32), np.where(numbers == LARGE, DECIDED, numbers)[along]
    return face_runs(side, along + (report.x if side.axis == Y else report.y), ones, ones, pieces)
