"""The public functions. Each sorts its keyword options, opens the source, and hands over to `pipeline` or `tables`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Unpack, cast, overload

import numpy as np

from tiledthresh.block import ImageInfo
from tiledthresh.errors import UsageError
from tiledthresh.image import Image, unwrap_image
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods.base import Measurements, Method, build
from tiledthresh.methods.estimate import Estimate
from tiledthresh.options import Options, Reading, ReadOptions, Settings, SourceLike, Topic, changed, is_path, options_in
from tiledthresh.prepare.opening import open_image
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.read.cubes.xarray import is_xarray_dataset
from tiledthresh.result import Areas, Objects, Patches, Result

if TYPE_CHECKING:
    import dask.array as da
    import xarray as xr

    from tiledthresh.recipe.recipe import Recipe

_BEFORE_COUNTING = (Topic.READING, Topic.FILTERING, Topic.SAMPLING)


def open(source: SourceLike, **options: Unpack[ReadOptions]) -> Image:
    """Open an image lazily, to see how it is understood or to use it in several calls. No pixel is read.

    Args:
        source: A path, a URL, or a NumPy, masked, Dask, Zarr or xarray array. The variables of an xarray `Dataset`
            are its bands. With `mosaic=True`, a folder, a glob, a STAC collection, or a list of scenes.
        **options: Which pixels to take, such as `channel`, `level`, `nodata` or `roi`. They are the flags of
            `tiledthresh info --help`, with underscores.

    Returns:
        An `Image`, which every other function takes as its source.

    Raises:
        InputError: The source is missing, damaged or not an image.
        UsageError: An option is unknown or has a wrong value.

    >>> import numpy as np
    >>> open(np.zeros((20, 30, 3), np.uint8))
    <Image the array: 20 x 30 (yx), uint8>
    """
    return Image(_opened(source, Settings.of(options, "open").reading))


def histogram(source: SourceLike | Sequence[SourceLike], **options: Unpack[Options]) -> Histogram:
    """Count the exact histogram of one channel's valid pixels, over all z and t.

    Args:
        source: Anything that `open` takes, or a list of such images to count together.
        **options: Those of `estimate`.

    Returns:
        A `Histogram`, which can be saved, added to others, and given to `estimate`.

    Raises:
        InputError: A source cannot be read.
        UsageError: An option is wrong, or the image has several channels and none was chosen.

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
    """Choose the thresholds for one channel, without making a mask.

    Args:
        source: Anything that `open` takes, or a `Histogram`. A list of either shares one set of thresholds.
        method: A name such as "li", or an instance from `tiledthresh.methods`. The default is "otsu".
        **options: The flags of `tiledthresh estimate --help`, with underscores. `params` is a dict.

    Returns:
        An `Estimate`, with the thresholds and the evidence for them.

    Raises:
        InputError: A source cannot be read.
        NoThresholdError: The method finds no threshold in these values.
        UsageError: An option is wrong, or there are several channels or planes, which need `estimate_all`.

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
    """Choose thresholds for every channel, or for every plane with `per_plane=True`, without making a mask.

    Args:
        source: Anything that `open` takes, or a list of such images that are to share their thresholds.
        method: A name such as "li", or an instance from `tiledthresh.methods`. The default is "otsu".
        **options: Those of `estimate`.

    Returns:
        A `Result` with an estimate for each channel or plane, as `tiledthresh estimate` reports them.

    Raises:
        InputError: A source cannot be read.
        NoThresholdError: The method finds no threshold in one of them.
        UsageError: An option is wrong.
    """
    from tiledthresh.pipeline.estimate import estimate as measure

    given = {**options, "method": method}
    return measure(_recipes(source, given), Settings.of(given, "estimate").execution)


@overload
def threshold(
    source: SourceLike,
    method: str | Method | None = None,
    *,
    like_source: Literal[False] = False,
    **options: Unpack[Options],
) -> "da.Array": ...


@overload
def threshold(
    source: SourceLike, method: str | Method | None = None, *, like_source: Literal[True], **options: Unpack[Options]
) -> "xr.DataArray": ...


def threshold(
    source: SourceLike, method: str | Method | None = None, *, like_source: bool = False, **options: Unpack[Options]
) -> "da.Array | xr.DataArray":
    """Return the mask as a lazy Dask array. Nothing is computed until the array is.

    Args:
        source: Anything that `open` takes.
        method: A name such as "li", or an instance from `tiledthresh.methods`. The default is "otsu".
        like_source: Return a lazy xarray `DataArray`, whose no-data value and CRS rioxarray understands. For a
            `DataArray` or `Dataset` it has the source's dimensions and coordinates, without a band dimension that the
            channel has collapsed. For any other source it has the image's axes, with pixel centres and dates.
        **options: Those of `run`, except the ones about storing the result and about workers.

    Returns:
        An array on the image's axes, in which 0 is background, 1 is foreground and 255 is no data. Warnings are issued
            as `TiledThreshWarning`.

    Raises:
        InputError: The source cannot be opened.
        UsageError: An option is wrong, or `like_source` is set and xarray is not installed.
        NoThresholdError: When the array is computed, if the method finds no threshold.

    >>> import numpy as np
    >>> threshold(np.array([[0.1, 0.9, np.nan, 0.8]])).compute().tolist()
    [[0, 1, 255, 1]]
    """
    from tiledthresh.pipeline.lazy import lazy_mask
    from tiledthresh.recipe.painter import output_type
    from tiledthresh.write.data_array import as_data_array, require_xarray

    if like_source:
        require_xarray()
    given = {**options, "method": method}
    recipe = _recipe(source, given, "threshold")
    mask = lazy_mask(recipe, Settings.of(given, "threshold").execution.block)
    if not like_source:
        return mask
    _, nodata = output_type(recipe.image, recipe.processing.values)
    return as_data_array(mask, recipe.image, recipe.method.zoom, nodata)


def run(
    source: SourceLike,
    destination: str | os.PathLike[str],
    method: str | Method | None = None,
    **options: Unpack[Options],
) -> Result:
    """Threshold an image and store the mask, in bounded memory. The destination is either whole or left as it was.

    Args:
        source: Anything that `open` takes.
        destination: A path that ends in .zarr, .tif or .png, a .zarr in a bucket, or IMAGE.zarr/labels/NAME.
        method: A name such as "li", or an instance from `tiledthresh.methods`. The default is "otsu".
        **options: The flags of `tiledthresh run --help`, with underscores. `params` is a dict, and `progress` is a
            function that is called as each stage advances.

    Returns:
        A `Result`, with the thresholds, the pixel counts, the area and any warnings.

    Raises:
        InputError: The source is missing, damaged or not an image.
        NoThresholdError: The method finds no threshold.
        RunError: The disk, the network or the cluster failed. Call again with `resume=True`.
        UsageError: An option is wrong, the destination exists, or the job does not fit in `memory`.
    """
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


def areas(
    mask: SourceLike,
    out: str | os.PathLike[str] | None = None,
    *,
    by: SourceLike | None = None,
    unit: str | None = None,
    **options: Unpack[Options],
) -> Areas:
    """Count a mask's foreground in each region, at each time and in each channel.

    Args:
        mask: A mask of ours or of another tool, as a path, a URL or an array.
        out: A table (.csv), or the regions with their rows (.geojson or .gpkg). Without it nothing is written.
        by: The regions: a file of polygons, a label image, or a mask of objects. The default is the whole image.
        unit: The unit of the areas or volumes, such as "ha" or "mm2". The default is m2 on a map, and otherwise um2.
        **options: The other flags of `tiledthresh areas --help`, with underscores.

    Returns:
        An `Areas`, with the table and any warnings.

    Raises:
        InputError: The mask or the regions cannot be read, or they do not fit each other.
        RunError: The disk, the network or the cluster failed.
        UsageError: An option is wrong, or `out` exists.

    >>> import numpy as np
    >>> areas(np.eye(4, dtype=np.uint8)).table["share"]
    array([0.25])
    """
    from tiledthresh.tables.areas.run import measure_areas

    return measure_areas(unwrap_image(mask), out, unwrap_image(by), unit, Settings.of(options, "areas"))


def objects(
    mask: SourceLike,
    out: str | os.PathLike[str] | None = None,
    *,
    intensity: SourceLike | None = None,
    intensity_channel: str | int | Sequence[str | int] | None = None,
    simplify: float | None = None,
    shape: bool = False,
    by: SourceLike | None = None,
    labels: bool = False,
    **options: Unpack[Options],
) -> Objects:
    """Number the connected objects of a mask, and give their measurements, their outlines or a label image.

    Args:
        mask: A mask of ours or of another tool, as a path, a URL or an array.
        out: A table (.csv), outlines (.geojson or .gpkg), or a label image (.zarr or .tif). Without it nothing is
            written, and the result holds the table.
        intensity: An image whose values are measured under each object.
        intensity_channel: The channel of that image, as `channel` names it; or a list of them, or "all".
        simplify: How many pixels an outline may stray from the object's edge. The default is none.
        shape: Whether to add each object's axes, eccentricity and diameter, and whether it touches the image's edge.
        by: Regions, as `areas` takes them. Each object gets the number of the one that holds its centroid.
        labels: Whether the mask is a label image, in which each value is one object and is kept as its id.
        **options: The other flags of `tiledthresh objects --help`, with underscores, such as `connect="zyx"`.

    Returns:
        An `Objects`, with the number of objects, any warnings and, without `out`, the table.

    Raises:
        InputError: The mask, the intensity image or the regions cannot be read, or they do not fit each other.
        RunError: The disk, the network or the cluster failed.
        UsageError: An option is wrong, or `out` exists.
    """
    from tiledthresh.tables.run_objects import TableOptions, find_objects

    extras = TableOptions(
        intensity=unwrap_image(intensity),
        intensity_channel=intensity_channel,
        simplify=simplify or 0,
        shape=shape,
        by=unwrap_image(by),
        labels=labels,
    )
    return find_objects(unwrap_image(mask), out, extras, Settings.of(options, "objects"))


def patches(
    mask: SourceLike,
    out: str | os.PathLike[str] | None = None,
    size: int = 256,
    min_cover: float = 0.5,
    *,
    magnification: float | None = None,
    patch_pixel: str | None = None,
    overlap: int = 0,
    **options: Unpack[Options],
) -> Patches:
    """List the square patches of the source that a mask covers well enough.

    Args:
        mask: A mask of ours or of another tool, as a path, a URL or an array.
        out: A .h5 or .csv file, which gets each patch's corner in pixels of the source's level 0. Without it, the
            result's `table` has them.
        size: The side of a patch, in pixels of level 0, or in those that `magnification` or `patch_pixel` give.
        min_cover: The least share of foreground that a listed patch has.
        magnification: The magnification that the patches are wanted at, such as 20.
        patch_pixel: The size that a patch's pixels are wanted to have, such as "0.5um".
        overlap: How many pixels neighbouring patches share, in the same pixels as `size`.
        **options: The other flags of `tiledthresh patches --help`, with underscores.

    Returns:
        A `Patches`, with the number that were listed and any warnings.

    Raises:
        InputError: The mask cannot be read.
        UsageError: An option is wrong, or `out` exists.
    """
    from tiledthresh.tables.patches.run import list_patches
    from tiledthresh.tables.patches.scale import PatchSize

    wanted = PatchSize(size, overlap, magnification, patch_pixel)
    return list_patches(unwrap_image(mask), out, wanted, min_cover, Settings.of(options, "patches"))


def _opened(source: object, reading: Reading) -> ImageRecord:
    records: dict[str, Any] = {name: unwrap_image(value) for name, value in changed(reading).items()}
    if reading.mosaic and isinstance(source, list):
        source = tuple(source)  # so that any `Image` in it is unwrapped
    return open_image(unwrap_image(source), Reading(**records))


def _recipe(source: object, given: Mapping[str, object], taker: str, general: bool = False) -> "Recipe":
    """Open the source and make its recipe. `taker` names the function, since not all take the same options."""
    from tiledthresh.recipe.recipe import Recipe

    source = unwrap_image(source)
    if isinstance(source, ImageRecord) and given.get("channel") is None:  # its own channel wins over a preset's
        given = {**given, "channel": source.origin.reading.channel}
    settings = Settings.of(given, taker, general)
    build(settings.processing.method, settings.processing.params)  # its errors come before a slow open
    return Recipe.of(_opened(source, settings.reading), settings.processing)


def _recipes(source: object, given: Mapping[str, object]) -> "Sequence[Recipe]":
    """Return a recipe for each image of a list, or the one recipe of a mosaic or any other source."""
    if given.get("mosaic") or not isinstance(source, list | tuple) or not all(map(_is_image, source)):
        return [_recipe(source, given, "estimate")]
    if not source:
        raise UsageError("the list of sources is empty")
    return [_recipe(each, given, "estimate") for each in source]


def _is_image(item: object) -> bool:
    """Whether an item of a list is an image, and not a row of pixels."""
    return is_path(item) or is_xarray_dataset(item) or len(getattr(item, "shape", ())) > 1


def _from_histogram(source: Histogram, settings: Settings) -> Estimate:
    """Choose thresholds for a histogram that was counted earlier."""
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
