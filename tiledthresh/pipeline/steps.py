"""Taking a recipe's steps through the engine, so that each reads as little as will do.

The measuring pass keeps a bit or two of each pixel where it can tell which they are. Each cleaning pass keeps the
mask that it saw, for the next to go on from. Nothing depends on either: a resumed run starts from the source.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tiledthresh.block import Block, Plane
from tiledthresh.engine.scratch.clipped import Clip, Clipped
from tiledthresh.engine.sweep import Engine
from tiledthresh.graph.tasks import Call
from tiledthresh.measure.groups import BlockTask
from tiledthresh.measure.merging import Statistic
from tiledthresh.pipeline.passes import learnt, pass_of
from tiledthresh.pipeline.recipe.cleaning import Cleaning
from tiledthresh.pipeline.recipe.recipe import GroupState, Recipe, Step
from tiledthresh.pipeline.threshold_guess import guessed, thresholds_of
from tiledthresh.prepare.record import ImageRecord


@dataclass(frozen=True)
class Canvas:
    """What a painting step reads: the pixels, their clipped form, or the marks that a cleaning `kept`."""

    image: ImageRecord
    kept: Cleaning | None = None
    applied: int = 0  # how many of the painter's cleaners the marks have been through

    def under(self, step: Step) -> Step:
        """The step, made to read this."""
        kept, applied = self.kept, self.applied
        if kept is None:
            return replace(step, image=self.image)

        def task(known: GroupState) -> BlockTask:
            assert known.painter
            rest = replace(known.painter, filters=(), halo=0, cleaners=known.painter.cleaners[applied:])
            return step.task(replace(known, painter=kept.from_marks(rest)))

        return replace(step, image=self.image, halo=0, task=task)


def take(engine: Engine, recipe: Recipe, known: dict[Plane, GroupState], last: Step) -> Iterator[Statistic]:
    """Run the recipe's steps and then `last`, updating what is `known` of each group. Yield each one's last result."""
    last = _before_output(engine, recipe, known).under(last)
    for group, statistic in engine.sweep(last.image, pass_of(recipe, last.stage, last, known, again=False)):
        known[group] = learnt(last, known[group], statistic, len(known))
        yield statistic


def _before_output(engine: Engine, recipe: Recipe, known: dict[Plane, GroupState]) -> Canvas:
    steps = {f"{step.stage}{index}": step for index, step in enumerate(recipe.steps)}
    keys, cleanings = list(steps), recipe.cleanings
    measuring, rest = keys[: len(recipe.measuring)], keys[len(recipe.measuring) :]

    def sweep(key: str, step: Step, again: bool) -> None:
        for group, statistic in engine.sweep(step.image, pass_of(recipe, key, step, known, again)):
            known[group] = learnt(step, known[group], statistic, len(known))

    pixels = Canvas(recipe.image)
    if clipped := _for_pixels(engine, recipe, measuring):
        sweep(measuring[0], _saving(steps[measuring[0]], clipped), again=False)
        if all(_serves(clipped.clip, each) for each in known.values()):
            pixels = Canvas(_read_from(recipe.image, clipped))
    else:
        for key in measuring:
            sweep(key, steps[key], again=recipe.measured is recipe.image or key != measuring[-1])

    canvas, from_marks = pixels, recipe.processing.values == "mask" and bool(recipe.measuring)
    for key, cleaning in zip(rest, cleanings, strict=False):
        wanted = (from_marks or cleaning is not cleanings[-1]) and not engine.journal.has_begun(key)
        marks = engine.clipped(recipe.image, np.dtype(np.uint8), cleaning.clip) if wanted else None
        step = canvas.under(recipe.cleaning(cleaning, marks.save if marks else None))
        painter = next(iter(known.values())).painter
        sweep(key, step, again=not (marks and from_marks))
        if marks and painter:
            canvas = Canvas(_read_from(recipe.image, marks), cleaning, len(painter.cleaners))
    for key in rest[len(cleanings) :]:
        sweep(key, steps[key], again=True)
    return canvas if from_marks else pixels


def _for_pixels(engine: Engine, recipe: Recipe, measuring: list[str]) -> Clipped | None:
    """Where the measuring pass can keep the pixels clipped, if it is the only one and a mask needs no more of them."""
    image, method = recipe.image, recipe.method
    if len(measuring) != 1 or recipe.measured is not image or recipe.halo or recipe.processing.values != "mask":
        return None
    if engine.journal.has_begun(measuring[0]) or not engine.is_worth_clipping(image):
        return None
    if method.magnitude_cut is not None and image.dtype.kind == "f":
        return engine.clipped(image, image.dtype, Clip(method.magnitude_cut, method.magnitude_cut, magnitudes=True))
    clip = guessed(recipe, engine.workers.compute) if _suits_a_guess(recipe) else None
    return engine.clipped(image, image.dtype, clip) if clip else None


def _suits_a_guess(recipe: Recipe) -> bool:
    """A wrong guess would fetch a remote source twice, which costs far more than any scratch files."""
    storage = recipe.image.source.storage
    if storage.sequential or storage.is_callers_array or recipe.image.is_remote:
        return False
    return recipe.method.has_one_threshold and len(recipe.groups) == 1


def _serves(clip: Clip, known: GroupState) -> bool:
    if clip.magnitudes:  # that is no guess
        return True
    thresholds = thresholds_of(known.painter)
    return thresholds is not None and all(clip.low <= each <= clip.high for each in thresholds)


def _read_from(image: ImageRecord, clipped: Clipped) -> ImageRecord:
    return replace(image, source=clipped, filters=())


def _saving(step: Step, clipped: Clipped) -> Step:
    return replace(step, task=lambda known: Call(_save_and, (clipped, step.task(known))))


def _save_and(clipped: Clipped, task: BlockTask, block: Block) -> Statistic:
    clipped.save(block)
    return task(block)
