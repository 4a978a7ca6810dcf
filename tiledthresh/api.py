"""The public functions."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack, cast

import numpy as np

from tiledthresh.block import ImageInfo
from tiledthresh.errors import UsageError
from tiledthresh.image import Image, unwrapped
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.base import Measurements, Method, build
from tiledthresh.methods.estimate import Estimate
from tiledthresh.options import Options, Reading, ReadOptions, Settings, SourceLike, Topic, changed, is_path, options_in
from tiledthresh.prepare.opening import open_image
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.result import Objects, Patches, Result

if TYPE_CHECKING:
    import dask.array as da

    from tiledthresh.recipe.recipe import Recipe

_BEFORE_COUNTING = (Topic.READING, Topic.FILTERING, Topic.SAMPLING)


def open(source: SourceLike, **options: Unpack[ReadOptions]) -> Image:
    """Open a path, a URL, or a NumPy, masked, Dask, Zarr or xarray array. No pixel is read.

    >>> import numpy as np
    >>> open(np.zeros((20, 30, 3), np.uint8))
    <Image the array: 20 x 30 (yx), uint8>
    """
    return Image(_opened(source, Settings.of(options, "open").reading))


def histogram(source: SourceLike | Sequence[SourceLike], **options: Unpack[Options]) -> Histogram:
    """The exact histogram of one channel's valid pixels, over all z and t.

    >>> import numpy as np
    >>> histogram(np.array([[3, 5], [5, 0]]), nodata=0).counts.tolist()
    [1, 0, 2]
    """
    options["params"] = {"value": 0}
    found = estimate(source, "manual", **options).histogram
    assert found is not None
    return found


def estimate(
    source: SourceLike | Histogram | Sequence[SourceLike] | Sequence[Histogram],
    method: str | Method | None = None,
    **options: Unpack[Options],
) -> Estimate:
    """Choose thresholds for a histogram or an image of one channel, or for a list of either that is to share them.

    >>> estimate(Histogram.from_counts([5, 9, 1, 0, 0, 7, 8])).thresholds
    (2,)
    """
    given = {**options, "method": method}
    if isinstance(source, list | tuple) and source and all(isinstance(each, Histogram) for each in source):
        histograms = cast(Sequence[Histogram], source)
        source = sum(histograms[1:], histograms[0])
    if isinstance(source, Histogram):
        return _from_histogram(source, Settings.of(given, "estimate", general=True))
    from tiledthresh.pipeline.estimate import estimate as measure

    recipes, execution = _recipes(source, given), Settings.of(given, "estimate").execution
    if (count := len(recipes[0].groups)) > 1:
        raise UsageError(
            f"{recipes[0].image.name} has {count} channels or planes, each with its own histogram and thresholds; "
            "choose one with channel=, or call estimate_all"
        )
    return measure(recipes, execution).estimates[0]


def estimate_all(
    source: SourceLike | Sequence[SourceLike], method: str | Method | None = None, **options: Unpack[Options]
) -> Result:
    """Like `estimate`, with an estimate for each channel or plane, as `tiledthresh estimate` reports them."""
    from tiledthresh.pipeline.estimate import estimate as measure

    given = {**options, "method": method}
    return measure(_recipes(source, given), Settings.of(given, "estimate").execution)


def threshold(source: SourceLike, method: str | Method | None = None, **options: Unpack[Options]) -> "da.Array":
    """The mask as a lazy Dask array: 0 background, 1 foreground, 255 no data. Nothing is computed until asked.

    >>> import numpy as np
    >>> threshold(np.array([[0.1, 0.9, np.nan, 0.8]])).compute().tolist()
    [[0, 1, 255, 1]]
    """
    from tiledthresh.pipeline.lazy import lazy_mask

    given = {**options, "method": method}
    return lazy_mask(_recipe(source, given, "threshold"), Settings.of(given, "threshold").execution.block)


def run(
    source: SourceLike,
    destination: str | os.PathLike[str],
    method: str | Method | None = None,
    **options: Unpack[Options],
) -> Result:
    """Write the mask to a .zarr, .tif or .png, in bounded memory. The default method is otsu."""
    from tiledthresh.legacy.unfinished_runs import general_preset_recipe
    from tiledthresh.pipeline.run import run as write
    from tiledthresh.report.preview import preview_path, write_preview
    from tiledthresh.report.thumbnail import shown_plane

    given = {**options, "method": method}
    settings = Settings.of(given)
    writing = settings.writing
    resumed = general_preset_recipe(destination, given, lambda: _recipe(source, given, "run", general=True))
    recipe = resumed or _recipe(source, given, "run")
    picture = preview_path(writing.preview, recipe, destination, writing.overwrite) if writing.preview else None
    result, sample = write(
        recipe, destination, settings.execution, writing, shown_plane(recipe.image) if picture else None
    )
    if picture and sample is not None:
        write_preview(picture, recipe, result, sample, settings.execution)
    return result


def objects(
    mask: SourceLike,
    out: str | os.PathLike[str],
    *,
    intensity: SourceLike | None = None,
    intensity_channel: str | int | None = None,
    simplify: float | None = None,
    **options: Unpack[Options],
) -> Objects:
    """Write a mask's objects as a table (.csv), as outlines (.geojson, .gpkg) or as a label image (.zarr, .tif)."""
    from tiledthresh.tables.objects.run import Extras, write_objects

    extras = Extras(unwrapped(intensity), intensity_channel, simplify or 0)
    return write_objects(unwrapped(mask), out, extras, Settings.of(options, "objects"))


def patches(
    mask: SourceLike, out: str | os.PathLike[str], size: int = 256, min_cover: float = 0.5, **options: Unpack[Options]
) -> Patches:
    """List in a .h5 or .csv the squares of `size` level-0 pixels whose foreground share is at least `min_cover`."""
    from tiledthresh.tables.patches.run import patches as write

    return write(unwrapped(mask), out, size, min_cover, Settings.of(options, "patches"))


def _opened(source: object, reading: Reading) -> ImageRecord:
    records: dict[str, Any] = {name: unwrapped(value) for name, value in changed(reading).items()}
    return open_image(unwrapped(source), Reading(**records))


def _recipe(source: object, given: Mapping[str, object], taker: str, general: bool = False) -> "Recipe":
    from tiledthresh.recipe.recipe import Recipe

    source = unwrapped(source)
    if isinstance(source, ImageRecord) and given.get("channel") is None:  # its own channel wins over a preset's
        given = {**given, "channel": source.origin.reading.channel}
    settings = Settings.of(given, taker, general)
    build(settings.processing.method, settings.processing.params)  # its errors come before a slow open
    return Recipe.of(_opened(source, settings.reading), settings.processing)


def _recipes(source: object, given: Mapping[str, object]) -> "Sequence[Recipe]":
    if not isinstance(source, list | tuple) or not all(map(_is_image, source)):
        return [_recipe(source, given, "estimate")]
    if not source:
        raise UsageError("the list of sources is empty")
    return [_recipe(each, given, "estimate") for each in source]


def _is_image(item: object) -> bool:
    """As opposed to a row of pixels."""
    return is_path(item) or len(getattr(item, "shape", ())) > 1


def _from_histogram(source: Histogram, settings: Settings) -> Estimate:
    from tiledthresh.recipe.controls import Controls

    method = build(settings.processing.method, settings.processing.params)
    if method.family != "histogram":
        raise UsageError(f"{method.name} needs the image itself, not its histogram")
    info = ImageInfo(np.dtype(np.float64), (0, 0), (-1, 1), settings.processing.dark)
    controls = Controls.of(settings.processing)
    controls.check(method)
    found, _ = controls.applied(*method.decide(Measurements(source), info))
    chosen = {*settings.explicit, *changed(settings.reading), *changed(settings.processing)}  # or set by a preset
    idle = [each.name for topic in _BEFORE_COUNTING for each in options_in(topic) if each.name in chosen]
    if not idle:
        return found
    note = f"a histogram is counted already, so these have no effect: {', '.join(idle)}"
    return replace(found, warnings=(*found.warnings, note))
