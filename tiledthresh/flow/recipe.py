"""A method and its options as a list of steps. Each step is a pass that measures, and then learns from it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tiledthresh.block import Array, Block, Plane, Region, Traits
from tiledthresh.engine.plan import Demand
from tiledthresh.errors import NoThresholdError, UsageError
from tiledthresh.flow.painter import Painter, output_type
from tiledthresh.graph import Call
from tiledthresh.image import Image
from tiledthresh.measure.histogram import Histogram
from tiledthresh.measure.profile import Profile, fill_warnings, profile
from tiledthresh.methods.base import Findings, Method, Survey, build, parameters
from tiledthresh.methods.estimate import Estimate
from tiledthresh.methods.levels import Levels, centre_value
from tiledthresh.options import Processing


@dataclass(frozen=True)
class Known:
    """What has been learnt so far about one group of planes."""

    findings: Findings = field(default_factory=Findings)
    notes: tuple[str, ...] = ()
    estimate: Estimate | None = None
    painter: Painter | None = None

    def within(self, plane: Plane, region: Region) -> "Known":
        return replace(self, painter=self.painter.within(plane, region)) if self.painter else self


@dataclass(frozen=True)
class Step:
    stage: str
    halo: int
    task: Callable[[Known], Callable[[Block], Any]]
    learn: Callable[[Known, Any], Known]
    any_blocks: bool = True


@dataclass(frozen=True, eq=False)
class Recipe:
    image: Image
    method: Method
    processing: Processing

    @classmethod
    def of(cls, image: Image, processing: Processing) -> "Recipe":
        recipe = cls(image, build(processing.method, processing.params), processing)
        if recipe.method._zoom > 1 and processing.values != "mask":
            raise UsageError(f"--values {processing.values} needs a mask of the image's size; pass -p expand=false")
        return recipe

    @cached_property
    def traits(self) -> Traits:
        return self.image._traits(self.processing.dark)

    @property
    def halo(self) -> int:
        """Of the painter."""
        return self.method._halo(self.traits)

    @property
    def params(self) -> dict[str, Any]:
        """The parameters that were given or differ from their defaults."""
        shown = {*parameters(self.method, defaults=False), *self.processing.params}
        return {name: value for name, value in parameters(self.method).items() if name in shown}

    def group(self, plane: Plane) -> Plane:
        return plane if self.processing.per_plane else (0, plane[1], 0)

    @property
    def groups(self) -> list[Plane]:
        return list(dict.fromkeys(map(self.group, self.image._grid.planes)))

    def plane_of(self, group: Plane) -> dict[str, int]:
        """A group as the JSON output names it."""
        apart = "tcz" if self.processing.per_plane else "c"
        return {axis: at for axis, at in zip("tcz", group, strict=True) if axis in apart and axis in self.image.axes}

    def demand(self) -> Demand:
        dtype, _ = output_type(self.image, self.processing.values)
        painting = 2 * self.method._zoom**2 if self.processing.values == "mask" else 10 + 3 * dtype.itemsize
        halo = max([self.halo, *(step.halo for step in self.measuring)])
        held = self.method._held(self.traits) * len(self.image._grid.planes)
        return Demand(halo, self.method._work(self.traits) + painting, held=held, zoom=self.method._zoom)

    def start(self) -> Known:
        return Known() if self.measuring else self.decided(Known())

    @cached_property
    def measuring(self) -> list[Step]:
        """The steps up to the method's decision."""
        surveys = self.method._passes(self.traits)
        return [
            self._survey_step(survey, index == 0, index == len(surveys) - 1) for index, survey in enumerate(surveys)
        ]

    def _survey_step(self, survey: Survey | None, first: bool, last: bool) -> Step:
        def task(known: Known) -> Call:
            return Call(measure, (survey and survey.given(known.findings), self.image._grid.whole if first else None))

        def learn(known: Known, found: tuple[Profile | None, Any]) -> Known:
            known = self.profiled(known, found[0]) if found[0] else known
            if survey:
                known = replace(
                    known, findings=replace(known.findings, statistics=(*known.findings.statistics, found[1]))
                )
            return self.decided(known) if last else known

        return Step("measuring", survey.halo if survey else 0, task, learn)

    def profiled(self, known: Known, found: Profile) -> Known:
        return replace(known, findings=replace(known.findings, histogram=found[0]), notes=fill_warnings(found))

    def decided(self, known: Known) -> Known:
        try:
            estimate, rule = self.method._decide(known.findings, self.traits)
        except NoThresholdError as error:
            raise NoThresholdError(f"{self.image.name}: {error}") from None
        painter = Painter(
            rule,
            self.processing.values,
            output_type(self.image, self.processing.values)[0],
            self.method._zoom,
        )
        return Known(estimate=replace(estimate, warnings=known.notes + estimate.warnings), painter=painter)

    def refining(self, blocks: Any) -> list[Step]:
        """The steps between the decision and the output."""
        means = Step("averaging", self.halo, lambda known: Call(_by_class, (known.painter,)), _with_means)
        return [means] * (self.processing.values == "means")


def measure(survey: Survey | None, whole: Region | None, block: Block) -> tuple[Profile | None, Any]:
    return whole and profile(block, whole), survey and survey(block)


def _by_class(painter: Painter, block: Block) -> dict[int, Histogram]:
    labels, values = painter.labels(block), block.trimmed().values
    return {
        label: Histogram._of(values, labels == label)
        for label in np.flatnonzero(np.bincount(labels.ravel())[:255]).tolist()
    }


def _with_means(known: Known, histograms: dict[int, Histogram]) -> Known:
    assert known.painter
    means: Array = np.full(256, np.nan, known.painter.dtype)
    for label, histogram in histograms.items():
        means[label] = centre_value(histogram, Levels(histogram.counts).mean(0, histogram.counts.size))
    return replace(known, painter=replace(known.painter, means=means))
