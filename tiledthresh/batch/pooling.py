"""`--pooled`: what the method finds in all the sources together, without those that cannot be read."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from tiledthresh.batch.items import Item
from tiledthresh.batch.job import Job
from tiledthresh.batch.records import digest
from tiledthresh.batch.scheduling import BatchResources, Lane, process_items
from tiledthresh.errors import TiledThreshError, UsageError
from tiledthresh.graph.tasks import Call
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods import Manual
from tiledthresh.methods.base import Measurements, build
from tiledthresh.methods.global_method import GlobalMethod, HistogramMethod
from tiledthresh.pipeline.estimate import estimate, pooled_measurements
from tiledthresh.read.finding.freeing_memory import free_leftovers


def is_poolable(job: Job) -> bool:
    """False if the threshold is the same for every source anyway."""
    method = build(job.processing.method, job.processing.params)
    if not isinstance(method, GlobalMethod):
        raise UsageError(f"{method.name} has a threshold for each pixel, so --pooled has none to share")
    return not (method.threshold_is_given or isinstance(method, Manual))


def pool(job: Job, items: Sequence[Item], batch_resources: BatchResources) -> tuple[Job, dict[Item, str]]:
    """The job with the cohort's findings, and the errors of the sources that are not in them."""
    keys, errors = _keys(job, items)
    keyed = _keyed(job, keys)
    if all(keyed.finished(item, key) for item, key in keys.items()):
        return keyed, errors
    total, unread = _total(job, list(keys), batch_resources)
    keys, errors = {item: key for item, key in keys.items() if item not in unread}, errors | unread
    if total is None:
        return job, errors
    if isinstance(build(job.processing.method, job.processing.params), HistogramMethod):
        measurements = Measurements(total)
    else:
        measurements = pooled_measurements(
            [job.recipe(item) for item in keys], replace(batch_resources.execution, progress=None)
        )
    return replace(_keyed(job, keys), shared=measurements), errors


def _keys(job: Job, items: Sequence[Item]) -> tuple[dict[Item, str], dict[Item, str]]:
    """Those of the sources that open, and the errors of the others."""
    keys, errors = {}, {}
    for item in items:
        free_leftovers()
        try:
            recipe = job.recipe(item)
            keys[item] = job.key(recipe)
        except TiledThreshError as error:
            errors[item] = str(error)
            continue
        if (count := len(recipe.groups)) > 1:
            raise UsageError(
                f"--pooled takes one threshold, and {item.shown} has {count} channels or planes with one each; "
                "choose one with --channel, and leave out --per and --per-plane"
            )
    return keys, errors


def _keyed(job: Job, keys: dict[Item, str]) -> Job:
    return replace(job, cohort=digest(sorted(keys.values())))


def _total(
    job: Job, items: Sequence[Item], batch_resources: BatchResources
) -> tuple[Histogram | None, dict[Item, str]]:
    """The histogram of the sources that can be read, and the errors of the others."""
    total, errors = None, {}
    with closing(process_items(Call(_histogram, (job,)), items, "measuring", batch_resources)) as outcomes:
        for outcome in outcomes:
            if outcome.value is None:
                errors[outcome.item] = outcome.error
            else:
                total = outcome.value if total is None else total + outcome.value
    return total, errors


def _histogram(job: Job, item: Item, lane: Lane) -> Histogram | None:
    recipe = job.recipe(item)
    lane.admit(recipe.measured)
    return estimate([replace(recipe, method=Manual(value=0))], lane.execution).estimates[0].histogram
