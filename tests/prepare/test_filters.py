import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import tiledthresh as tt
from tests.helpers import cases, mask_of, picture, stored, write_raster
from tests.methods.references.whole_image import each_window, local_means
from tiledthresh.options import Processing, Reading
from tiledthresh.prepare.opening import open_image
from tiledthresh.prepare.sizes import in_pixels
from tiledthresh.recipe.recipe import Recipe


def filtered(case, **options):
    recipe = Recipe.of(open_image(case.chunked(), Reading()), Processing(**options))
    return tt.Image(recipe.image).data.compute(scheduler="sync")[case.valid]


@given(cases(side=14), st.sampled_from([3, 5, 31]))
def test_smooth_is_the_mean_of_the_valid_pixels(case, window):
    found, expected = filtered(case, smooth=window), local_means(case.values, case.valid, window)[case.valid]
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12 * np.abs(case.values.astype(float)).max())
    np.testing.assert_array_equal(found, filtered(case._replace(chunks=case.values.shape), smooth=window))


@given(cases(("u1", "i2", "u2", "f4"), side=14), st.sampled_from([3, 5, 31]), st.sampled_from(["dark", "bright"]))
def test_flatten_takes_out_a_smoothed_closing_or_opening(case, window, foreground):
    ground, (values, valid, _) = case.values, case
    for function in (max, min) if foreground == "dark" else (min, max):
        ground = each_window(ground, valid, window, lambda _, around, function=function: function(around)).astype(
            values.dtype
        )
    ground, pixels = local_means(ground, valid, window)[valid].astype(float), values[valid].astype(float)
    if foreground == "dark" and values.dtype.kind == "u":
        expected = np.iinfo(values.dtype).max * np.minimum(
            np.divide(pixels, ground, out=np.ones_like(pixels), where=ground > 0), 1
        )
    else:
        expected = pixels - ground
    found = filtered(case, flatten=window, foreground=foreground)
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6 * np.abs(values.astype(float)).max())
    np.testing.assert_array_equal(
        found, filtered(case._replace(chunks=values.shape), flatten=window, foreground=foreground)
    )


def test_flatten_recovers_ink_under_uneven_light():
    ink = np.zeros((120, 400), bool)
    ink[::12], ink[:, ::17] = True, True
    page = (np.where(ink, 0.4, 1) * np.linspace(60, 240, 400)).astype("u1")
    assert (mask_of(page, foreground="dark") != ink).mean() > 0.2
    np.testing.assert_array_equal(mask_of(page, foreground="dark", flatten=15), ink)


@pytest.mark.parametrize("method", ["otsu", "bradley", "chow-kaneko", "strokes"])
@pytest.mark.parametrize("values", ["mask", "semi"])
def test_everything_at_once_across_panels(method, values, tmp_path, small_chunks):
    tifffile.imwrite(source := tmp_path / "image.tif", image := picture((150, 330)), rowsperstrip=3, compression="zlib")
    options = {"smooth": 3, "flatten": 15, "min_size": 30, "fill_holes": 30, "nodata": 70}
    tt.run(source, tmp_path / "out.zarr", method, block=32, values=values, **options)
    mask = mask_of(image, method, **options)
    np.testing.assert_array_equal(
        stored(tmp_path / "out.zarr"), mask if values == "mask" else np.where(mask == 255, np.nan, mask * image)
    )


def test_sizes_in_micrometres(tmp_path):
    tifffile.imwrite(tmp_path / "slide.tif", picture(), resolution=(40000, 40000), resolutionunit="CENTIMETER")
    sizes, notes = in_pixels(
        Processing(smooth="2um", min_size="10 µm²", flatten=0), open_image(tmp_path / "slide.tif", Reading())
    )
    assert (sizes.smooth, sizes.min_size, sizes.flatten, notes) == (9, 160, None, ())
    sizes, notes = in_pixels(Processing(min_size="10um2"), open_image(picture(), Reading()))
    assert (sizes.min_size, "no pixel size" in notes[0]) == (40, True)


@pytest.mark.parametrize(
    "options", [{"smooth": 4}, {"flatten": 4097}, {"min_size": -1}, {"min_size": "5um"}, {"smooth": "a lot"}]
)
def test_wrong_sizes(options):
    with pytest.raises(tt.UsageError, match="must be"):
        tt.threshold(picture(), **options)


def test_sizes_on_the_ground(tmp_path):
    scene = open_image(write_raster(tmp_path / "scene.tif", picture()), Reading())  # pixels of 10 m
    sizes, notes = in_pixels(Processing(smooth="30m", min_size="10000m2", fill_holes="0.5km²"), scene)
    assert (sizes.smooth, sizes.min_size, sizes.fill_holes, notes) == (3, 100, 5000, ())
    assert "too large for any effect of --min-size 500um2" in in_pixels(Processing(min_size="500um2"), scene)[1][0]
    with pytest.raises(tt.UsageError, match="no pixel size"):
        in_pixels(Processing(smooth="30m"), open_image(picture(), Reading()))
