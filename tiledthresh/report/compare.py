"""Every method on one image. They share the passes, so the image is read as often as the hungriest one needs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np

from tiledthresh.block import NODATA, Array, Block, Pixels, Plane, Region, as_rows
from tiledthresh.engine.sweep import Engine, Pass
from tiledthresh.errors import NoThresholdError
from tiledthresh.graph.tasks import Call
from tiledthresh.kernels import masks
from tiledthresh.measure.groups import BlockTask
from tiledthresh.measure.merging import Statistic
from tiledthresh.methods.base import REGISTRY, Method
from tiledthresh.methods.catalogue import TITLES, group_of
from tiledthresh.options import Execution, Settings
from tiledthresh.pipeline.engines import reading_engine
from tiledthresh.prepare.bands.damage import damage_warnings
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.prepare.regions.masks import Overlay
from tiledthresh.recipe.deciding import first_state
from tiledthresh.recipe.memory import demand_of
from tiledthresh.recipe.painter import Painter
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.recipe.state import GroupState
from tiledthresh.recipe.steps import Step, painting_step, steps_before_output
from tiledthresh.report.score import Score, agreement
from tiledthresh.report.thumbnail import BoxSums, ReducedView, detail, overview, shown_plane

LEFT_OUT = ("manual", "band", "halftone", "tissue")  # they choose no threshold
SIDE, DETAIL = 480, 320


@dataclass
class Entry:
    """One method's outcome."""

    recipe: Recipe
    state: GroupState
    failure: str | None = None
    foreground: float = 0
    shares: tuple[Array, ...] = field(default=(), repr=False)  # of foreground, in the overview and the detail
    score: Score | None = None

    @property
    def name(self) -> str:
        return self.recipe.method.name

    @property
    def thresholds(self) -> tuple[float, ...]:
        return self.state.estimate.thresholds if self.state.estimate else ()


@dataclass(frozen=True)
class Comparison:
    image: ImageRecord
    entries: list[Entry]
    pictures: tuple[Array, Array]
    region: Region  # of the detail
    warnings: list[str]


@dataclass(frozen=True)
class Showing:
    """What the last pass draws and scores."""

    views: tuple[ReducedView, ...]
    plane: Plane
    truth: Overlay | None
    invert: bool


def compare(image: ImageRecord, settings: Settings, truth: Overlay | None, invert: bool) -> Comparison:
    """`image` has one channel. A preset's parameters and hysteresis go with the preset's method alone."""
    first = Recipe.of(image, settings.processing)
    if image.samplers:
        with reading_engine([first.image], demand_of(first), settings.execution) as engine:
            first = first.fitted(engine.workers.compute)
    others = sorted(
        REGISTRY.keys() - {*LEFT_OUT, first.method.name},
        key=lambda name: (TITLES.index(group_of(name, REGISTRY[name].family)), name),
    )
    recipes = [first, *(_with_method(first, REGISTRY[name](), "hysteresis" in settings.explicit) for name in others)]
    entries = [Entry(recipe, first_state(recipe)) for recipe in recipes]
    picture = overview(image, SIDE, settings.execution)
    views = ReducedView.of(image.grid.whole, SIDE), ReducedView(_busiest(picture, image.grid.whole), 1)
    notes = _run(entries, settings.execution, Showing(views, shown_plane(image), truth, invert))
    if truth:
        entries.sort(key=lambda entry: -(entry.score.measures()["f_measure"] or 0) if entry.score else 1)
    return Comparison(first.image, entries, (picture, detail(image, views[1].region)), views[1].region, notes)


def _with_method(recipe: Recipe, method: Method, grown: bool) -> Recipe:
    processing = recipe.processing if grown and method.has_one_threshold else replace(recipe.processing, hysteresis=0)
    return replace(recipe, method=method, processing=processing)


def _busiest(picture: Array, whole: Region) -> Region:
    """Where to look closely: the place with the most contrast in the overview."""
    from scipy.ndimage import uniform_filter

    grey, scale = picture.mean(axis=2), whole.x1 / picture.shape[1]
    side, state = max(round(DETAIL / scale), 3), np.isfinite(grey)
    mean, square, share = (
        uniform_filter(np.where(state, grey**power, 0), side, mode="constant") for power in (1, 2, 0)
    )
    contrast = (square * share - mean**2) * share**2
    centre = (np.array(np.unravel_index(contrast.argmax(), grey.shape)) + 0.5) * scale
    y, x = (int(max(min(at - DETAIL / 2, size - DETAIL), 0)) for at, size in zip(centre, whole.shape, strict=True))
    return Region(y, y + DETAIL, x, x + DETAIL).clipped(whole)


def _run(entries: list[Entry], execution: Execution, showing: Showing) -> list[str]:
    """Measure together, then clean together, then paint together. Return the warnings of reading."""
    demands = [demand_of(entry.recipe) for entry in entries]
    reach, work = max(each.reach for each in demands), max(each.work for each in demands) + 8
    demand = replace(demands[0], reach=reach, work=work, held=max(each.held for each in demands) + 2**27)
    image, rounds = entries[0].recipe.image, max(len(entry.recipe.surveys) for entry in entries)
    plans = [_steps_in_rounds(entry.recipe, rounds) for entry in entries]
    with reading_engine([image], demand, execution) as engine:
        for steps in zip_longest(*plans):
            for entry, step, found in _together(engine, image, list(zip(entries, steps, strict=True)), read_again=True):
                try:
                    entry.state = step.learn(entry.state, found)
                except NoThresholdError as error:
                    entry.failure = str(error).removeprefix(f"{image.name}: ")
        last = [(entry, painting_step(entry.recipe, "comparing", _look, showing)) for entry in entries]
        for entry, _, (counts, shares, agreed) in _together(engine, image, last, read_again=False):
            entry.foreground = 1 - counts[0] / counts[1] if counts[1] else 0
            entry.shares = tuple(view.means(pieces) for view, pieces in zip(showing.views, shares, strict=True))
            entry.score = None if agreed is None else Score(*agreed.tolist())
    return damage_warnings(engine.journal.damage)


def _steps_in_rounds(recipe: Recipe, rounds: int) -> list[Step | None]:
    """Return a recipe's steps, with None for each round of measuring in which only other methods take part."""
    steps, measuring = steps_before_output(recipe), len(recipe.surveys)
    return [*steps[:measuring], *[None] * (rounds - measuring), *steps[measuring:]]


def _together(
    engine: Engine, image: ImageRecord, work: Sequence[tuple[Entry, Step | None]], read_again: bool
) -> list[tuple[Entry, Step, Statistic]]:
    """One pass for the steps of all the methods that are still in the running."""
    active = [(entry, step) for entry, step in work if step and not entry.failure]
    if not active:
        return []

    def task(planes: Sequence[Plane], region: Region) -> BlockTask:
        return Call(_each, ([(step.halo, step.task(entry.state.within(planes, region))) for entry, step in active],))

    job = Pass(
        "",
        active[0][1].stage,
        task,
        max(step.halo for _, step in active),
        read_again=read_again,
        beside=None if read_again else image.failing,
    )
    ((_, found),) = engine.sweep(image, job)
    return [(entry, step, statistic) for (entry, step), statistic in zip(active, found, strict=True)]


def _each(tasks: list[tuple[int, BlockTask]], block: Block) -> tuple[Statistic, ...]:
    """Equal tasks, such as the histogram that most methods need, are done once."""
    trimmed = {halo: block.trimmed(halo) for halo in {halo for halo, _ in tasks} if halo < 2}
    done = {(halo, task): task(trimmed.get(halo, block)) for halo, task in dict.fromkeys(tasks)}
    return tuple(done[each] for each in tasks)


def _look(painter: Painter, showing: Showing, block: Block) -> Statistic:
    labels = painter.final_labels(block)
    background, invalid = masks.tally(as_rows(labels))
    valid = labels != NODATA if invalid else None
    pieces: list[BoxSums] = [[] for _ in showing.views]
    if showing.plane in block.planes:
        at = block.planes.index(showing.plane)
        pieces = [
            view.sum_boxes(labels[at], None if valid is None else valid[at], block.core) for view in showing.views
        ]
    agreed = None
    if showing.truth:
        agreed = agreement(Pixels(labels, valid), showing.truth.read(block.planes, block.core, {}), showing.invert)
    return (background, labels.size - invalid), tuple(pieces), agreed
