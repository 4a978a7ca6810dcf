"""Running a recipe's steps one after the other, each as a pass over the whole image.

Decoding the source is the slowest part of a pass, so each pass leaves the next one something quicker to read. The
measuring pass keeps a bit or two of each pixel if it can guess where the threshold will lie. A cleaning pass keeps
the mask that it saw. The result never depends on these scratch files: a resumed run starts from the source again.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tiledthresh.engine.scratch.clipped import Clip, ClippedFiles
from tiledthresh.engine.sweep import Engine
from tiledthresh.legacy.cleaning_reports import accepting_old_reports
from tiledthresh.measure.groups import BlockTask
from tiledthresh.measure.merging import Statistic
from tiledthresh.pipeline.threshold_guess import guess_range, thresholds_of
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.recipe.cleaning import Cleaning
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.recipe.state import GroupState, States
from tiledthresh.recipe.steps import Step, after_step, as_pass, averaging_steps, cleaning_step, measuring_steps


@dataclass(frozen=True)
class PaintingInput:
    """What a painting step reads: the source's pixels, their clipped form, or the marks that a cleaning pass saved."""

    image: ImageRecord
    saved_by: Cleaning | None = None  # the cleaning, if the image holds its marks
    cleaners_applied: int = 0  # how many of the painter's cleaners those marks have already been through

    def read_by(self, step: Step) -> Step:
        """Return the step, changed so that it reads this input."""
        saved_by, applied = self.saved_by, self.cleaners_applied
        if saved_by is None:
            return replace(step, image=self.image)

        def task(state: GroupState) -> BlockTask:
            assert state.painter
            rest = replace(state.painter, filters=(), halo=0, cleaners=state.painter.cleaners[applied:])
            return step.task(replace(state, painter=saved_by.from_marks(rest)))

        return replace(step, image=self.image, halo=0, task=task)


@dataclass
class _Passes:
    """Runs steps in turn and updates the states. In the journal a pass is named by its stage and its number."""

    engine: Engine
    recipe: Recipe
    states: States
    done: int = 0

    def has_begun(self, stage: str) -> bool:
        """Whether an earlier attempt has done a part of the next pass, whose scratch files would then have holes."""
        return self.engine.journal.has_begun(f"{stage}{self.done}")

    def run(self, step: Step, read_again: bool = False, save_to: ClippedFiles | None = None) -> None:
        for _ in self.results(f"{step.stage}{self.done}", step, read_again, save_to):
            pass
        self.done += 1

    def results(
        self, key: str, step: Step, read_again: bool = False, save_to: ClippedFiles | None = None
    ) -> Iterator[Statistic]:
        job = replace(as_pass(self.recipe, key, step, self.states, read_again), save_to=save_to)
        for group, statistic in self.engine.sweep(step.image, job):
            self.states[group] = after_step(self.recipe, step, self.states[group], statistic)
            yield statistic


def run_steps(engine: Engine, recipe: Recipe, states: States, last: Step) -> Iterator[Statistic]:
    """Run the recipe's steps and then `last`, updating `states`. Yield the statistic of `last` for each group."""
    passes = _Passes(engine, recipe, states)
    pixels = _measure(passes)
    painted_from = _clean(passes, pixels)
    for step in averaging_steps(recipe):
        passes.run(step, read_again=True)
    yield from passes.results(last.stage, painted_from.read_by(last))


def _measure(passes: _Passes) -> PaintingInput:
    """Run the measuring steps, and return the quickest form of the pixels that can be painted from."""
    recipe, steps = passes.recipe, measuring_steps(passes.recipe)
    if clipped := _clipped_files(passes):
        passes.run(steps[0], save_to=clipped)
        if all(_suffices(clipped.clip, state) for state in passes.states.values()):
            return PaintingInput(_read_from(recipe.image, clipped))
    else:
        for step in steps:
            passes.run(step, read_again=recipe.measured is recipe.image or step is not steps[-1])
    return PaintingInput(recipe.image)


def _clean(passes: _Passes, pixels: PaintingInput) -> PaintingInput:
    """Run the cleaning steps, and return what the output can be painted from."""
    recipe, current = passes.recipe, pixels
    # The output needs the pixels themselves if it holds their values, or if it has to count their histogram.
    marks_suffice = recipe.processing.values == "mask" and bool(recipe.surveys)
    for cleaning in recipe.cleanings:
        marks = None
        if (marks_suffice or cleaning is not recipe.cleanings[-1]) and not passes.has_begun("cleaning"):
            marks = passes.engine.scratch.clipped(recipe.image, passes.engine.plan, np.dtype(np.uint8), cleaning.clip)
        step = accepting_old_reports(cleaning_step(recipe, cleaning, marks.save if marks else None), cleaning)
        painter = next(iter(passes.states.values())).painter
        passes.run(current.read_by(step), read_again=not (marks and marks_suffice))
        if marks and painter:
            current = PaintingInput(_read_from(recipe.image, marks), cleaning, len(painter.cleaners))
    return current if marks_suffice else pixels


def _clipped_files(passes: _Passes) -> ClippedFiles | None:
    """Return the files in which the measuring pass can keep the pixels clipped, or None if it cannot."""
    engine, recipe = passes.engine, passes.recipe
    image, cut = recipe.image, recipe.method.magnitude_cut
    if len(recipe.surveys) != 1 or recipe.measured is not image or recipe.halo or recipe.processing.values != "mask":
        return None
    if passes.has_begun("measuring") or not engine.scratch.is_worth_clipping(image, engine.plan):
        return None
    if cut is not None and image.dtype.kind == "f":
        return engine.scratch.clipped(image, engine.plan, image.dtype, Clip(cut, cut, magnitudes=True))
    clip = guess_range(recipe, engine.workers.compute) if _suits_a_guess(recipe) else None
    return engine.scratch.clipped(image, engine.plan, image.dtype, clip) if clip else None


def _suits_a_guess(recipe: Recipe) -> bool:
    storage = recipe.image.source.storage
    # A wrong guess would fetch a remote source twice, which costs far more than any scratch files.
    if storage.sequential or storage.is_callers_array or recipe.image.is_remote:
        return False
    return recipe.method.has_one_threshold and len(recipe.groups) == 1


def _suffices(clip: Clip, state: GroupState) -> bool:
    """Whether the clipped pixels give the same mask as the pixels themselves."""
    if clip.magnitudes:  # that range came from the method, and was not a guess
        return True
    thresholds = thresholds_of(state.painter)
    return thresholds is not None and all(clip.low <= each <= clip.high for each in thresholds)


def _read_from(image: ImageRecord, files: ClippedFiles) -> ImageRecord:
    return replace(image, source=files, filters=())
