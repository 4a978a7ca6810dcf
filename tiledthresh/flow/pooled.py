"""One decision for a cohort: measuring all its images together, and then running each on those findings."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

from tiledthresh.flow.estimate import measured
from tiledthresh.flow.recipe import Known, Recipe, Step
from tiledthresh.methods.base import Findings
from tiledthresh.options import Execution


def pooled_findings(recipes: Sequence[Recipe], execution: Execution) -> Findings:
    """Each recipe has one group of planes."""
    _, by_group = measured([_Undecided(**_parts(each)) for each in recipes], execution)
    (known,) = by_group.values()
    return known.findings


def sharing(recipe: Recipe, findings: Findings) -> Recipe:
    """The recipe with nothing to measure, deciding on these findings."""
    return _Sharing(**_parts(recipe), shared=findings)


def _parts(recipe: Recipe) -> dict[str, Any]:
    return {each.name: getattr(recipe, each.name) for each in fields(recipe)}


class _Undecided(Recipe):
    def decided(self, known: Known) -> Known:
        return known


@dataclass(frozen=True, eq=False)
class _Sharing(Recipe):
    shared: Findings = field(default_factory=Findings)

    @cached_property
    def measuring(self) -> list[Step]:
        return []

    def decided(self, known: Known) -> Known:
        return super().decided(replace(known, findings=self.shared))
