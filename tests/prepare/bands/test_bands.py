"""Loose bands: scales, quality layers, nested grids, and datasets of parts."""

import pickle
from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np
import pytest
import rasterio
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.warp import reproject

import tiledthresh as tt
from tests.helpers import UTM, assert_pixels, pixels_of, write_raster
from tiledthresh.errors import InputError, UsageError
from tiledthresh.options import Reading
from tiledthresh.prepare import images
from tiledthresh.prepare.opening import open_image
from tiledthresh.read import open_dataset
from tiledthresh.read.dataset import BandFile, Dataset, Exclusion
from tiledthresh.read.rasters.colour import Scaled

SHAPE = (66, 90)
TILED = {"tiled": True, "blockxsize": 16, "blockysize": 16}


def band(factor=1, seed=0, shape=SHAPE, low=1500, high=9000, dtype="u2"):
    return np.random.default_rng(seed).integers(low, high, [-(-side // factor) for side in shape]).astype(dtype)


def repeated(values, factor, shape=SHAPE):
    return values.repeat(factor, 0).repeat(factor, 1)[: shape[0], : shape[1]]


def index(a, b):
    return (a.astype(float) - b) / (a.astype(float) + b)


@pytest.fixture
def write(tmp_path):
    def written(name, values, factor=1, scales=None, **profile):
        place = {"transform": UTM["transform"] @ Affine.scale(factor), **TILED, **profile}
        path = write_raster(tmp_path / f"{name}.tif", values, **place)
        if scales:
            with rasterio.open(path, "r+") as file:
                file.scales, file.offsets = zip(*scales, strict=True)
        return path

    return written


@pytest.mark.parametrize("shape", [SHAPE, (65, 89)])
@pytest.mark.parametrize("block", [16, 37])
def test_the_mask_is_on_the_finest_grid(write, tmp_path, shape, block):
    fine, coarse, classes = band(1, 1, shape), band(2, 2, shape), band(3, 3, shape, 0, 12, "u1")
    coarse[4:9, 7] = 0
    options = {"stack": [write("fine", fine)], "exclude": write("classes", classes, 3), "exclude_values": "3,8"}
    options |= {"scale": 1e-4, "offset": -0.1, "channel": "nd:fine,coarse", "block": block}
    tt.run(
        write("coarse", coarse, 2, nodata=0), tmp_path / "out.tif", method="manual", params={"value": 0.1}, **options
    )
    coarse = repeated(coarse, 2, shape)
    lost = (coarse == 0) | np.isin(repeated(classes, 3, shape), [3, 8])
    with rasterio.open(tmp_path / "out.tif") as file:
        assert file.transform == UTM["transform"]
        expected = np.where(lost, 255, index(fine * 1e-4 - 0.1, coarse * 1e-4 - 0.1) > 0.1)
        np.testing.assert_array_equal(file.read(1), expected)


def test_an_unused_band_does_not_set_the_grid(write):
    found = pixels_of(write("fine", band()), stack=[write("coarse", band(2), 2)], channel="coarse")
    assert_pixels(found, band(2))


@pytest.mark.parametrize(
    ("values", "place"),
    [
        (band(shape=(44, 60)), Affine.scale(1.5)),
        (band(2), Affine.translation(1, 0) @ Affine.scale(2)),
        (band(2), Affine.scale(1)),
        (band(2)[:-1], Affine.scale(2)),
    ],
)
def test_grids_that_do_not_nest_are_aligned_to_the_source(write, values, place):
    other = write("b", values, transform=UTM["transform"] @ place)
    expected = np.zeros(SHAPE, "u2")
    with rasterio.open(other) as file:
        reproject(rasterio.band(file, 1), expected, dst_transform=UTM["transform"], dst_crs=UTM["crs"])
    found = pixels_of(write("a", band()), stack=[other])
    assert_pixels(found, [band(), expected], [np.ones(SHAPE, bool), expected > 0])


def test_a_smaller_array_is_taken_for_a_coarser_only_with_a_warning():
    assert "same extent" in tt.open(band(), stack=[band(2)]).warnings[0]
    assert_pixels(pixels_of(band(), stack=[band(2)]), [band(), repeated(band(2), 2)])
    with pytest.raises(InputError, match="must cover the same extent"):
        tt.open(band(), stack=[band()[:-2, :-3]])


def test_levels_of_nested_bands_stack(write):
    paths = [write("a", band()), write("b", band(2), 2)]
    for path in paths:
        with rasterio.open(path, "r+") as file:
            file.build_overviews([2])
    clouds = write("clouds", (band(2) > 0).astype("u1"), 2)
    found = pixels_of(paths[0], stack=paths[1:], channel="nd:0,1", level=1, exclude=clouds)
    assert found.shape == (33, 45)
    assert found.mask.all()


def test_control_points_are_compared(write):
    def swath(name, east, factor=1):
        corners = [(0, 0), (0, 90), (66, 0), (66, 90)]
        points = [GroundControlPoint(y / factor, x / factor, east + x / 100, 50 - y / 100) for y, x in corners]
        return write(name, band(factor), transform=None, crs="EPSG:4326", gcps=points)

    assert_pixels(pixels_of(swath("a", 10), stack=[swath("b", 10, 2)]), [band(), repeated(band(2), 2)])
    with pytest.raises(InputError, match="control points"):
        tt.open(swath("a", 10), stack=[swath("c", 11)])


def test_declared_scales_apply_to_indices_and_decibels_alone(write):
    a, b = band(seed=1), band(seed=2)
    path = write("scaled", np.stack([a, b]), scales=[(1e-4, -0.1), (2e-4, 0)])
    np.testing.assert_allclose(pixels_of(path, channel="nd:1,0"), index(b * 2e-4, a * 1e-4 - 0.1))
    np.testing.assert_allclose(pixels_of(path, channel="db:1"), 10 * np.log10(b * 2e-4))
    assert not tt.open(path, channel="nd:0,1").warnings
    assert_pixels(pixels_of(path, channel=0), a)
    assert_pixels(pixels_of(path, channel=0, scale=2, offset=1), a * 2 + 1)
    assert "replaces both" in tt.open(path, offset=1).warnings[0]
    assert "units may differ" in tt.open(path, stack=[write("bare", a)], channel="nd:0,2").warnings[0]


@pytest.mark.parametrize(
    ("options", "lost"),
    [
        ({}, lambda quality: quality > 0),
        ({"exclude_values": [0, -2]}, lambda quality: (quality == 0) | (quality == -2)),
        ({"exclude_bits": "1,15"}, lambda quality: (quality < 0) | (quality % 4 >= 2)),
        ({"exclude_bits": 0, "exclude_values": 2}, lambda quality: (quality % 2 == 1) | (quality == 2)),
    ],
)
def test_a_quality_layers_stored_values_count(write, options, lost):
    quality = band(2, low=-3, high=9, dtype="i2")
    found = pixels_of(write("a", band()), exclude=write("quality", quality, 2, nodata=0), **options)
    assert_pixels(found, band(), ~lost(repeated(quality, 2)))


@pytest.mark.parametrize("planes", [1, 3])
def test_arrays_exclude_by_one_plane_or_each(planes):
    values = np.stack([band(seed=seed) for seed in range(3)])
    clouds = np.stack([band(2, seed) > 6000 for seed in range(planes)])
    found = pixels_of(da.from_array(values, 20), exclude=da.from_array(clouds.squeeze(), 7), scale=0.5)
    assert_pixels(found, values / 2, ~clouds.repeat(2, 1).repeat(2, 2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude_values": 3}, "needs --exclude"),
        ({"exclude": band(), "exclude_bits": 16}, "no bit 16"),
        ({"exclude": band() / 2, "exclude_bits": 0}, "no bit 0"),
        ({"exclude": band(), "exclude_bits": "1-4"}, "whole numbers"),
        ({"exclude": band()[:30]}, "same extent"),
        ({"scale": 0}, "not be 0"),
        ({"offset": np.nan}, "a number"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises((UsageError, InputError), match=message):
        tt.open(band(), **options)


def test_an_opened_image_can_exclude():
    clouds = band(seed=1) > 6000
    assert_pixels(pixels_of(band(), exclude=tt.open(clouds)), band(), ~clouds)


def test_a_band_tagged_as_alpha_is_no_mask_where_it_is_used(write):
    bands = np.stack([band(seed=seed, low=1, high=200, dtype="u1") for seed in range(4)])
    bands[3, :9] = 0
    path = write("aerial", bands, photometric="rgb", alpha="yes")
    assert_pixels(pixels_of(path, channel=3), bands[3])
    assert (pixels_of(path, channel="nd:3,0")[:9].filled(0) == -1).all()
    assert_pixels(pixels_of(path, channel=0), bands[0], bands[3] > 0)


def test_only_the_used_parts_are_opened(write, monkeypatch):
    paths = {name: write(name, band(factor, factor), factor) for name, factor in (("B3", 1), ("B11", 2), ("B9", 6))}
    paths["quality"] = write("quality", band(2, high=3, low=0), 2)
    opened = []

    def part(name):
        opened.append(name)
        return replace(open_dataset(paths[name], Reading()), model=Scaled(2, 1))

    parts = tuple(BandFile(names, partial(part, names[0])) for names in (("B3", "green"), ("B11", "swir16"), ("B9",)))
    product = replace(Dataset.of_parts("scene", "product", parts), exclusion=Exclusion(partial(part, "quality"), (2,)))
    monkeypatch.setattr(images, "open_dataset", lambda source, reading: product)
    image = open_image("scene", Reading(channel="nd:SWIR16,b9"))
    assert opened == ["B11", "B9", "quality"]
    assert [file.name for each in image.origin.datasets for file in each.files] == [f"{name}.tif" for name in opened]
    values, valid = pickle.loads(pickle.dumps(image.source)).read([(0, 0, 0)], image.grid.whole, {})
    np.testing.assert_allclose(values[0], index(band(2, 2) * 2 + 1, repeated(band(6, 6), 3) * 2 + 1))
    np.testing.assert_array_equal(valid[0], band(2, high=3, low=0) != 2)
