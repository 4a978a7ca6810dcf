"""`--pooled`: what the method finds in all the sources together, without those that cannot be read."""

from collections.abc import Sequence
from dataclasses import replace

from tiledthresh.batch.job import Job
from tiledthresh.batch.lanes import Lane, each
from tiledthresh.batch.records import RECORDS, Item, digest
from tiledthresh.errors import TiledThreshError, UsageError
from tiledthresh.flow.estimate import estimate
from tiledthresh.flow.pooled import pooled_findings
from tiledthresh.flow.recipe import Recipe
from tiledthresh.graph.tasks import Call
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods import Manual
from tiledthresh.methods.base import Findings, build
from tiledthresh.methods.single import GlobalMethod, HistogramMethod
from tiledthresh.options import Execution


def is_poolable(job: Job) -> bool:
    """False if the threshold is the same for every source anyway."""
    method = build(job.processing.method, job.processing.params)
    if not isinstance(method, GlobalMethod):
        raise UsageError(f"{method.name} has a threshold for each pixel, so --pooled has none to share")
    return not (method.threshold_is_given or isinstance(method, Manual))


def pool(job: Job, items: Sequence[Item], execution: Execution) -> tuple[Job, dict[Item, str]]:
    """The job with the cohort's findings, and the errors of the sources that are not in them."""
    recipes, errors = _recipes(job, items)
    keyed = _keyed(job, recipes)
    if all(keyed.finished(item, keyed.key(recipe)) for item, recipe in recipes.items()):
        return keyed, errors
    outcomes = each(Call(_histogram, (job,)), list(recipes), "measuring", execution, job.folder.location / RECORDS)
    errors |= {item: outcome.error for item, outcome in outcomes.items() if outcome.error}
    histograms = [outcome.value for outcome in outcomes.values() if outcome.value is not None]
    if not (readable := {item: recipe for item, recipe in recipes.items() if item not in errors}):
        return job, errors
    first = next(iter(readable.values()))
    if isinstance(first.method, HistogramMethod):
        findings = Findings(sum(histograms[1:], histograms[0]))
    else:
        findings = pooled_findings(list(readable.values()), replace(execution, progress=None))
    return replace(_keyed(job, readable), shared=findings), errors


def _recipes(job: Job, items: Sequence[Item]) -> tuple[dict[Item, Recipe], dict[Item, str]]:
    recipes, errors = {}, {}
    for item in items:
        try:
            recipes[item] = job.recipe(item)
        except TiledThreshError as error:
            errors[item] = str(error)
            continue
        if (count := len(recipes[item].groups)) > 1:
            raise UsageError(
                f"--pooled takes one threshold, and {item.shown} has {count} channels or planes with one each; "
                "choose one with --channel, and leave out --per-plane"
            )
    return recipes, errors


def _keyed(job: Job, recipes: dict[Item, Recipe]) -> Job:
    return replace(job, cohort=digest(sorted(map(job.key, recipes.values()))))


def _histogram(job: Job, item: Item, lane: Lane) -> Histogram | None:
    recipe = job.recipe(item)
    lane.admit(recipe.measured)
    return estimate([replace(recipe, method=Manual(value=0))], lane.execution).estimates[0].histogram
