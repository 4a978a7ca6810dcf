"""Draws previews, which show the image beside the mask over it. That of `--preview` also has the histogram."""

import io
import os
import warnings
import zlib

import numpy as np

from tiledthresh.block import NODATA, Array, Region
from tiledthresh.errors import UsageError
from tiledthresh.options import Execution
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.report.thumbnail import ReducedView, overlay, overview, shown_plane
from tiledthresh.result import Result
from tiledthresh.storage import Local
from tiledthresh.write.destination import check_apart, check_free, write_whole
from tiledthresh.write.table import destination_of

SIDE, SMALL_SIDE = 900, 512


def preview_path(
    target: str | os.PathLike[str], recipe: Recipe, output: str | os.PathLike[str], overwrite: bool
) -> Local:
    """Check the preview's name and return its location. Call it before the run, so that a mistake shows early."""
    if not str(target).lower().endswith(".png"):
        raise UsageError(f"--preview must name a .png file, not {os.path.basename(str(target))}")
    location = destination_of(target).location
    mask = destination_of(output).location
    if f"{location}/".startswith(f"{mask}/"):
        raise UsageError(f"--preview must not be the mask {mask}, or lie inside it")
    check_apart(location, recipe.image.files)
    check_free(location, overwrite)
    assert isinstance(location, Local)
    return location


def write_preview(location: Local, recipe: Recipe, result: Result, sample: Array, execution: Execution) -> None:
    """Write the figure for `--preview`. `sample` is a small pyramid level of the mask."""
    from matplotlib.figure import Figure

    from tiledthresh.report.figures import INK, draw_histogram, png_bytes

    image, picture = recipe.image, overview(recipe.image, SIDE, execution)
    estimate = result.estimates[recipe.groups.index(recipe.group(shown_plane(image)))]
    share = _tint_map(sample, recipe, SIDE)
    height = 5.8 * min(max(picture.shape[0] / picture.shape[1], 0.25), 1.3)
    figure = Figure((12, height + 2.7), dpi=110, layout="constrained")
    axes = figure.subplot_mosaic("ab\ncc", height_ratios=[height, 1.7])
    covered = result.pixels["foreground"] / max(result.pixels["valid"], 1)
    titles = os.path.basename(image.name)[-60:], f"{result.method}: {covered:.1%} foreground"
    for key, pixels, title in zip("ab", (overlay(picture), overlay(picture, share)), titles, strict=True):
        axes[key].imshow(pixels)
        axes[key].set_axis_off()
        axes[key].set_title(title.encode(errors="replace").decode(), parse_math=False)
    if estimate.histogram is not None:
        draw_histogram(axes["c"], estimate.histogram, estimate.thresholds)
        axes["c"].set_xlabel(image.channels[0] or "value", parse_math=False)
    for threshold in estimate.thresholds:
        axes["c"].axvline(threshold, color=INK)
        axes["c"].annotate(f" {threshold:.5g}", (threshold, 0.9), xycoords=("data", "axes fraction"), color=INK)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        write_whole(location, png_bytes(figure))


def small_preview(recipe: Recipe, sample: Array, execution: Execution) -> bytes:
    """Return a batch's preview as a PNG. It needs no matplotlib, and so costs a fraction of a small run."""
    import PIL.Image

    picture, buffer = overview(recipe.image, SMALL_SIDE, execution), io.BytesIO()
    gap = np.full((len(picture), 4, 3), 255, np.uint8)
    pixels = np.hstack([overlay(picture), gap, overlay(picture, _tint_map(sample, recipe, SMALL_SIDE))])
    PIL.Image.fromarray(pixels).save(buffer, "png", compress_level=1, compress_type=zlib.Z_RLE)
    return buffer.getvalue()


def _tint_map(sample: Array, recipe: Recipe, side: int) -> Array:
    """Return how strongly to tint each pixel of a picture of at most `side` pixels a side."""
    view = ReducedView.of(whole := Region(0, sample.shape[0], 0, sample.shape[1]), side)
    return view.means(view.sum_boxes(*_strength(sample, recipe), whole))


def _strength(sample: Array, recipe: Recipe) -> tuple[Array, Array]:
    """Return how much of the tint each pixel of the sample gets, and whether it is valid."""
    values, valid = recipe.processing.values, np.isfinite(sample)
    if values == "mask":
        return sample / np.float32(recipe.method.class_count - 1), sample != NODATA
    if values == "semi" or not valid.any():
        return (sample != 0).astype(np.float32), valid
    ranked = -sample if recipe.processing.dark else sample
    span = np.ptp(ranked[valid])
    return ((ranked - np.nanmin(ranked)) / (span if span else 1)).astype(np.float32), valid
