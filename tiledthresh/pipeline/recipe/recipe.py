"""A method and its options as a list of steps. Each step is a pass that measures, and then learns from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce

import numpy as np

from tiledthresh.block import Array, Block, Filter, ImageInfo, Plane, Region, as_rows
from tiledthresh.engine.plan import SEAM_BYTES, Demand
from tiledthresh.errors import NoThresholdError, UsageError
from tiledthresh.graph.fitting import Compute, fitted
from tiledthresh.graph.tasks import Call
from tiledthresh.measure.groups import BlockTask, Grouping, apart, pooled
from tiledthresh.measure.histogram import Histogram
from tiledthresh.measure.merging import Statistic, merge
from tiledthresh.measure.profile import Profile, fill_warnings, profile
from tiledthresh.methods.base import Measurements, Method, Survey, build, parameters
from tiledthresh.methods.estimate import Estimate
from tiledthresh.methods.global_method import GlobalMethod
from tiledthresh.methods.levels import Levels, centre_value
from tiledthresh.options import Processing
from tiledthresh.pipeline.recipe.cleaning import Cleaning, Keep, check_cleaning, cleanings, depth_of
from tiledthresh.pipeline.recipe.controls import Controls
from tiledthresh.pipeline.recipe.painter import Painter, output_type
from tiledthresh.prepare.channels.radar import polarisation_notes
from tiledthresh.prepare.opening import open_image
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.prepare.sizes import filters_for, in_pixels

MAX_DETAILED = 64  # groups whose estimates keep their histogram and curve


@dataclass(frozen=True)
class GroupState:
    """What has been learnt so far about one group of planes."""

    measurements: Measurements = field(default_factory=Measurements)
    notes: tuple[str, ...] = ()
    estimate: Estimate | None = None
    painter: Painter | None = None

    def within(self, planes: Sequence[Plane], region: Region) -> "GroupState":
        return replace(self, painter=self.painter.within(planes, region)) if self.painter else self

    def warned(self, notes: tuple[str, ...]) -> "GroupState":
        """With warnings that arose after the decision."""
        assert self.estimate
        estimate = replace(self.estimate, warnings=self.estimate.warnings + notes)
        return replace(self, notes=self.notes + notes, estimate=estimate)

    def paint(self, block: Block) -> Array:
        assert self.painter
        return self.painter(block)


Learn = Callable[[GroupState, Statistic], GroupState]


def _unchanged(known: GroupState, found: Statistic) -> GroupState:
    return known


@dataclass(frozen=True)
class Step:
    stage: str
    image: ImageRecord
    halo: int
    task: Callable[[GroupState], BlockTask]
    learn: Learn
    any_blocks: bool = False  # whether its blocks need not be those of the other steps


@dataclass(frozen=True, eq=False)
class Recipe:
    """The method decides on `measured`, and the result is painted from `image`.

    The two differ under `--estimate-level`, and where the output holds source values: then `image` is
    unfiltered, and the painter applies the `late` filters to its own copy.
    """

    image: ImageRecord
    measured: ImageRecord
    late: tuple[Filter, ...]
    method: Method
    processing: Processing
    notes: tuple[str, ...] = ()  # from fitting the channels

    @classmethod
    def of(cls, plain: ImageRecord, processing: Processing) -> "Recipe":
        method = build(processing.method, processing.params)
        processing, notes = in_pixels(processing, plain, method)
        _check(method, processing, plain)
        notes += polarisation_notes(plain, parameters(method))
        plain, filters = replace(plain, warnings=plain.warnings + notes), filters_for(processing, plain)
        image = replace(plain, filters=filters)
        measured = _at_level(image, processing)
        if processing.values == "mask" or not filters:
            return cls(image, measured, (), method, processing)
        return cls(plain, measured, filters, method, processing)

    def fitted(self, compute: Compute) -> "Recipe":
        """The recipe with its images ready to be read."""
        if self.image.sampler is None:
            return self
        image, notes = fitted(self.image, compute)
        measured = image if self.measured is self.image else fitted(self.measured, compute)[0]
        return replace(self, image=image, measured=measured, notes=notes)

    @cached_property
    def info(self) -> ImageInfo:
        return self.measured.info(self.processing.dark)

    @property
    def halo(self) -> int:
        """Of the painter."""
        return self.method.halo(self.info) + sum(each.halo for each in self.late)

    @property
    def params(self) -> dict[str, object]:
        """The parameters that were given or differ from their defaults."""
        shown = {*parameters(self.method, defaults=False), *self.processing.params}
        return {name: value for name, value in parameters(self.method).items() if name in shown}

    @property
    def group(self) -> Grouping:
        return apart if self.processing.per_plane else pooled

    @property
    def groups(self) -> list[Plane]:
        return list(dict.fromkeys(map(self.group, self.image.grid.planes)))

    def plane_of(self, group: Plane) -> dict[str, int]:
        """A group as the JSON output names it."""
        named = "tcz" if self.processing.per_plane else "c"
        return {
            axis: at for axis, at in zip("tcz", group, strict=True) if axis in named and axis in self.image.grid.axes
        }

    def demand(self) -> Demand:
        dtype, _ = output_type(self.image, self.processing.values)
        painting = 2 * self.method.zoom**2 if self.processing.values == "mask" else 10 + 3 * dtype.itemsize
        work = self.method.work(self.info) + painting + (14 if self.cleanings else 0)
        if self.processing.hysteresis or self.method.has_seeds:
            work += 2  # the seeds
        reach = max([self.halo + self.image.halo, *(step.halo + step.image.halo for step in self.measuring)])
        planes = len(self.image.grid.planes)
        seams = planes * self.image.grid.whole.area // 500 * len(self.cleanings)
        held = self.method.held(self.info) * planes + self.method.deciding(self.info) + seams
        filters = self.late or self.image.filters
        between = SEAM_BYTES if depth_of(self.processing, self.image.grid) else 0
        return Demand(reach, work, held=held, zoom=self.method.zoom, filters=filters, z_seams=between)

    @cached_property
    def blank(self) -> GroupState:
        return GroupState(Measurements(brief=len(self.groups) > MAX_DETAILED))

    def start(self) -> GroupState:
        return self.blank if self.measuring else self.decided(self.blank)

    @cached_property
    def measuring(self) -> list[Step]:
        """The steps up to the method's decision."""
        surveys = self.method.passes(self.info)
        return [self.surveying(survey, index == 0, index == len(surveys) - 1) for index, survey in enumerate(surveys)]

    def surveying(self, survey: Survey | None, first: bool, last: bool) -> Step:
        def task(known: GroupState) -> BlockTask:
            given = survey.given(known.measurements) if survey else None
            return Call(measure, (given, self.measured.grid.whole if first else None))

        def learn(known: GroupState, found: tuple[Profile | None, Statistic]) -> GroupState:
            known = self.profiled(known, found[0]) if found[0] else known
            if survey:
                statistics = (*known.measurements.statistics, found[1])
                known = replace(known, measurements=replace(known.measurements, statistics=statistics))
            return self.decided(known) if last else known

        return Step("measuring", self.measured, survey.halo if survey else 0, task, learn, any_blocks=True)

    def profiled(self, known: GroupState, found: Profile) -> GroupState:
        notes = fill_warnings(found) if self.image.as_stored and not self.processing.flatten else ()
        return replace(known, measurements=replace(known.measurements, histogram=found[0]), notes=notes)

    def decided(self, known: GroupState) -> GroupState:
        try:
            estimate, rule = self.method.decide(known.measurements, self.info)
        except NoThresholdError as error:
            raise NoThresholdError(f"{self.image.name}: {error}") from None
        estimate, rule = Controls.of(self.processing).applied(estimate, rule)
        if self.processing.estimate_level is not None:
            rule = rule.onto(self.image.grid.whole.shape, self._twins)
        dtype, _ = output_type(self.image, self.processing.values)
        painter = Painter(rule, self.processing.values, dtype, self.method.zoom, self.late, self.method.halo(self.info))
        if self.processing.hysteresis:
            painter = replace(painter, loose=self.method.loosened(estimate, self.processing.hysteresis, self.info))
        if self.method.has_seeds:
            painter = replace(painter, loose=rule, rule=self.method.seeds(known.measurements, self.info))
        return GroupState(
            estimate=replace(estimate, warnings=self.notes + known.notes + estimate.warnings), painter=painter
        )

    @cached_property
    def _twins(self) -> dict[Plane, Plane]:
        """For each plane that is painted, the one that was measured in its place."""
        measured, painted = self.measured.grid.shape[2], self.image.grid.shape[2]
        return {(t, c, z): (t, c, z * measured // painted) for t, c, z in self.image.grid.planes}

    def painting(
        self, stage: str, task: Callable[..., Statistic], *arguments: object, learn: Learn = _unchanged
    ) -> Step:
        """A step that calls `task(painter, *arguments, block)`."""
        return Step(stage, self.image, self.halo, lambda known: Call(task, (known.painter, *arguments)), learn)

    @cached_property
    def cleanings(self) -> list[Cleaning]:
        return cleanings(self.method, self.processing, self.image.grid)

    def cleaning(self, cleaning: Cleaning, keep: Keep | None = None) -> Step:
        return self.painting("cleaning", cleaning.measure, keep, learn=Call(_cleaned, (cleaning,)))

    @property
    def steps(self) -> list[Step]:
        """Every step before the output: measuring, then cleaning, then class means."""
        steps = [*self.measuring, *map(self.cleaning, self.cleanings)]
        if self.processing.values == "means":
            steps.append(self.painting("averaging", _by_class, learn=_with_means))
        return steps


def _check(method: Method, processing: Processing, image: ImageRecord) -> None:
    check_cleaning(method, processing, image.grid)
    Controls.of(processing).check(method)
    if processing.estimate_level is not None and not isinstance(method, GlobalMethod):
        raise UsageError(
            f"--estimate-level is for methods with one threshold, and {method.name} has one for each pixel"
        )


def _at_level(image: ImageRecord, processing: Processing) -> ImageRecord:
    level, origin = processing.estimate_level, image.origin
    if level is None or level == origin.reading.level:
        return image
    coarse = open_image(origin.source, replace(origin.reading, level=level))
    if coarse.grid.shape[:3] != image.grid.shape[:3] and processing.per_plane:
        raise UsageError(f"{image.name}: level {level} has other planes, so --per-plane cannot be estimated on it")
    ratio = coarse.grid.shape[4] / image.grid.shape[4]
    return replace(coarse, filters=tuple(each.scaled(ratio) for each in image.filters))


def measure(survey: Survey | None, whole: Region | None, block: Block) -> tuple[Profile | None, Statistic]:
    """The profile if the `whole` image's extent is given, and the survey's findings if there is one."""
    surveyed = reduce(merge, map(survey, block.sections())) if survey else None
    return profile(block, whole) if whole else None, surveyed


def _cleaned(cleaning: Cleaning, known: GroupState, found: Statistic) -> GroupState:
    assert known.painter
    cleaned = cleaning.learn(known.painter, found)
    return replace(known, painter=cleaned.painter).warned(cleaned.warnings)


def _by_class(painter: Painter, block: Block) -> dict[int, Histogram]:
    labels, values = as_rows(painter.labels(block)), as_rows(block.trimmed().values)
    present = np.flatnonzero(np.bincount(labels.ravel())[:255]).tolist()
    return {label: Histogram.of(values, labels == label) for label in present}


def _with_means(known: GroupState, histograms: dict[int, Histogram]) -> GroupState:
    assert known.painter
    means: Array = np.full(256, np.nan, known.painter.dtype)
    for label, histogram in histograms.items():
        means[label] = centre_value(histogram, Levels(histogram.counts).mean(0, histogram.counts.size))
    return replace(known, painter=replace(known.painter, means=means))
