"""One decision for a cohort: measuring all its images together, and then running each on those findings."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from tiledthresh.methods.base import Measurements
from tiledthresh.options import Execution
from tiledthresh.pipeline.estimate import measured
from tiledthresh.pipeline.recipe.recipe import GroupState, Recipe, Step


def pooled_findings(recipes: Sequence[Recipe], execution: Execution) -> Measurements:
    """Each recipe has one group of planes."""
    _, by_group = measured([_Undecided(**_parts(each)) for each in recipes], execution)
    (known,) = by_group.values()
    return known.measurements


def sharing(recipe: Recipe, measurements: Measurements) -> Recipe:
    """The recipe with nothing to measure, deciding on these findings."""
    return _Sharing(**_parts(recipe), shared=measurements)


def _parts(recipe: Recipe) -> dict[str, Any]:
    return {each.name: getattr(recipe, each.name) for each in fields(recipe)}


class _Undecided(Recipe):
    def decided(self, known: GroupState) -> GroupState:
        return known


@dataclass(frozen=True, eq=False)
class _Sharing(Recipe):
    shared: Measurements = field(default_factory=Measurements)

    @cached_property
    def measuring(self) -> list[Step]:
        return []

    def decided(self, known: GroupState) -> GroupState:
        return super().decided(replace(known, measurements=self.shared))
