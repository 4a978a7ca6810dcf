"""The recipe: which method is applied to which pixels, with which options."""

from dataclasses import dataclass, replace
from functools import cached_property

from tiledthresh.block import Filter, ImageInfo, Plane
from tiledthresh.errors import UsageError
from tiledthresh.graph.fitting import Compute, fitted
from tiledthresh.measure.groups import GROUPINGS, Grouping
from tiledthresh.methods.base import Measurements, Method, Survey, build, parameters
from tiledthresh.methods.global_method import GlobalMethod
from tiledthresh.options import OPTIONS, Processing, changed
from tiledthresh.prepare.channels.radar import polarisation_warnings
from tiledthresh.prepare.opening import open_image
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.prepare.sizes import filters_for, in_pixels, with_believable_size
from tiledthresh.recipe.cleaning import Cleaning, check_cleaning, cleanings
from tiledthresh.recipe.controls import Controls

MAX_DETAILED = 64  # with more groups than this, the estimates drop their histograms and curves to save memory


@dataclass(frozen=True, eq=False)
class Recipe:
    """A method and its options for one image. The method decides on `measured`, and the result is made from `image`.

    The two are the same image, except under `--estimate-level`, and where the result holds the source's own values.
    In that case `image` is unfiltered, and the painter applies `late_filters` to a copy of each block.
    """

    image: ImageRecord
    measured: ImageRecord
    method: Method
    processing: Processing
    late_filters: tuple[Filter, ...] = ()
    fit_warnings: tuple[str, ...] = ()  # from fitting the channels to a sample of the image
    pooled: Measurements | None = None  # a whole cohort's measurements, which are used in place of this image's

    @classmethod
    def of(cls, image: ImageRecord, processing: Processing) -> "Recipe":
        """Make the recipe for an opened image. Raise `UsageError` if the options do not go together."""
        processing, ignored = _for_condition(processing) if image.origin.channels[0].is_condition else (processing, ())
        method = build(processing.method, processing.params)
        processing, warnings = in_pixels(processing, image, method)
        warnings += ignored
        _check(method, processing, image)
        warnings += polarisation_warnings(image.origin.bands, image.origin.channels, image.name, parameters(method))
        unfiltered = replace(with_believable_size(image, method), warnings=image.warnings + warnings)
        filtered = replace(unfiltered, filters=filters_for(processing, image))
        recipe = cls(filtered, measured=_at_estimate_level(filtered, processing), method=method, processing=processing)
        if processing.values == "mask" or not filtered.filters:
            return recipe
        return replace(recipe, image=unfiltered, late_filters=filtered.filters)

    def fitted(self, compute: Compute) -> "Recipe":
        """Return the recipe with its channels fitted to a sample, which must happen before any block is read."""
        if not self.image.samplers:
            return self
        image, warnings = fitted(self.image, compute)
        measured = image if self.measured is self.image else fitted(self.measured, compute)[0]
        return replace(self, image=image, measured=measured, fit_warnings=warnings)

    @cached_property
    def info(self) -> ImageInfo:
        """What the method is told about the image that it measures."""
        return self.measured.info(self.processing.dark)

    @cached_property
    def surveys(self) -> tuple[Survey | None, ...]:
        """One entry for each measuring pass. None stands for a pass that only counts the histogram."""
        return () if self.pooled else self.method.passes(self.info)

    @cached_property
    def cleanings(self) -> list[Cleaning]:
        return cleanings(self.method, self.processing, self.image.grid)

    @property
    def halo(self) -> int:
        """How many pixels around a block are needed to compute its mask."""
        return self.method.halo(self.info) + sum(each.halo for each in self.late_filters)

    @property
    def params(self) -> dict[str, object]:
        """The method's parameters that were given or that differ from their defaults."""
        shown = {*parameters(self.method, defaults=False), *self.processing.params}
        return {name: value for name, value in parameters(self.method).items() if name in shown}

    @property
    def group(self) -> Grouping:
        """The function that tells which group a plane belongs to. The planes of a group share a threshold."""
        return GROUPINGS[self.processing.separate_axes]

    @cached_property
    def groups(self) -> list[Plane]:
        """Every group, named by its first plane."""
        return list(dict.fromkeys(map(self.group, self.image.grid.planes)))

    @property
    def keeps_details(self) -> bool:
        """Whether the estimates keep their histograms and curves."""
        return len(self.groups) <= MAX_DETAILED

    def plane_of(self, group: Plane) -> dict[str, int]:
        """Return a group as the JSON output names it, such as {"c": 1}."""
        named = "c" + self.processing.separate_axes
        return {
            axis: at for axis, at in zip("tcz", group, strict=True) if axis in named and axis in self.image.grid.axes
        }


def _for_condition(processing: Processing) -> tuple[Processing, tuple[str, ...]]:
    """Return the options for a channel that is a condition, and so is itself the mask. Only its clean-up remains."""
    kept = ("values", "min_size", "fill_holes", "connect")
    own = Processing(method="manual", params={"value": 0}, **{name: getattr(processing, name) for name in kept})
    ignored = [OPTIONS[name].flags[-1] for name, value in changed(processing).items() if value != getattr(own, name)]
    warning = f"the channel is a condition, which is itself the mask, so these have no effect: {', '.join(ignored)}"
    return own, (warning,) if ignored else ()


def _check(method: Method, processing: Processing, image: ImageRecord) -> None:
    check_cleaning(method, processing, image.grid)
    Controls.of(processing).check(method)
    if processing.estimate_level is not None and not isinstance(method, GlobalMethod):
        raise UsageError(
            f"--estimate-level is for methods with one threshold, and {method.name} has one for each pixel"
        )


def _at_estimate_level(image: ImageRecord, processing: Processing) -> ImageRecord:
    """Open the pyramid level that `--estimate-level` names, with the filters scaled to it."""
    level, origin = processing.estimate_level, image.origin
    if level is None or level == origin.reading.level:
        return image
    coarse = open_image(origin.source, replace(origin.reading, level=level))
    if coarse.grid.shape[:3] != image.grid.shape[:3] and "z" in processing.separate_axes:
        raise UsageError(
            f"{image.name}: level {level} has other planes, so {processing.per_flag} cannot be estimated on it"
        )
    ratio = coarse.grid.shape[4] / image.grid.shape[4]
    return replace(coarse, filters=tuple(each.scaled(ratio) for each in image.filters))
