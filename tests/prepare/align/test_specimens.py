"""Images that are not on a map: aligned by a mask's record, by scale and origin, or by their extent."""

import csv
import json

import numpy as np
import pytest
import tifffile
import zarr

import tiledthresh as tt
from tests.helpers import assert_pixels, cli, picture, pixels_of, stored

VALUES = picture((67, 93))
FIXED = {"method": "manual", "params": {"value": 120}}


def ome_zarr(path, levels, scales, origin=None):
    group = zarr.open_group(path, zarr_format=2)
    shift = [{"type": "translation", "translation": list(origin)}] if origin else []
    for number, values in enumerate(levels):
        group.create_array(str(number), data=values)
    axes = [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"[-levels[0].ndim :]]
    datasets = [
        {"path": str(number), "coordinateTransformations": [{"type": "scale", "scale": list(scale)}, *shift]}
        for number, scale in enumerate(scales)
    ]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": datasets}]
    return path


def box(path, left, top, right, bottom, **more):
    ring = [[left, top], [right, top], [right, bottom], [left, bottom], [left, top]]
    feature = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature], **more}))
    return path


def inside(left, top, right, bottom):
    flags = np.zeros(VALUES.shape, bool)
    flags[top:bottom, left:right] = True
    return flags


@pytest.fixture
def slide(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "slide.tif") as file:
        file.write(VALUES[:64, :92], subifds=1, tile=(16, 16))
        file.write(VALUES[:64:4, :92:4], subfiletype=1, tile=(16, 16))
    return path


@pytest.mark.parametrize("suffix", ["zarr", "tif", "png"])
def test_a_coarse_cropped_mask_fits_a_fine_one_that_is_cropped_elsewhere(slide, tmp_path, suffix):
    coarse, fine = tmp_path / f"coarse.{suffix}", tmp_path / f"fine.{suffix}"
    tt.run(slide, coarse, level=1, roi=box(tmp_path / "a.geojson", 8, 12, 60, 52), crop=True, **FIXED)
    tt.run(slide, fine, roi=box(tmp_path / "b.geojson", 21, 5, 90, 41), crop=True, **FIXED)
    enlarged = (VALUES[::4, ::4] > 120).repeat(4, 0).repeat(4, 1)[:67, :93] & inside(8, 12, 60, 52)
    assert_pixels(pixels_of(slide, roi=coarse), VALUES[:64, :92], enlarged[:64, :92])
    assert_pixels(pixels_of(fine, roi=coarse), VALUES[5:41, 21:90] > 120, enlarged[5:41, 21:90])
    both = inside(21, 12, 60, 41)
    pixels = json.loads(cli("score", coarse, fine, "--json").stdout)["pixels"]
    assert sum(pixels.values()) == both.sum()
    assert pixels["true_positive"] == (both & enlarged & (VALUES > 120)).sum()


def test_a_truth_drawn_on_the_slide_scores_a_coarse_cropped_mask(slide, tmp_path):
    mask, truth = tmp_path / "mask.zarr", box(tmp_path / "truth.geojson", 20, 16, 40, 32)
    tt.run(slide, mask, level=1, roi=box(tmp_path / "a.geojson", 8, 12, 60, 52), crop=True, **FIXED)
    pixels = json.loads(cli("score", mask, truth, "--json").stdout)["pixels"]
    found = VALUES[16:32:4, 20:40:4] > 120
    assert (pixels["true_positive"], pixels["false_negative"]) == (found.sum(), (~found).sum())


def test_scale_and_origin(tmp_path):
    source = ome_zarr(tmp_path / "a.zarr", [VALUES], [(0.5, 0.5)], origin=(100, 200))
    part = picture((10, 12), seed=3)
    layer = ome_zarr(tmp_path / "b.zarr", [part], [(1.5, 1)], origin=(104, 210))
    expected = np.zeros(VALUES.shape)
    expected[8:38, 20:44] = part.repeat(3, 0).repeat(2, 1)
    assert_pixels(pixels_of(source, channel="b", inputs={"b": layer}), expected, expected > 0)
    assert not tt.open(source, channel="b", inputs={"b": layer}).warnings


@pytest.mark.parametrize("rounding", [np.ceil, np.floor])
def test_a_level_that_is_coarser_along_z_too(tmp_path, rounding):
    volume = np.stack([picture((21, 30), seed=z) for z in range(7)])
    small = volume[::2, ::2, ::2][tuple(slice(int(rounding(side / 2))) for side in volume.shape)]
    source = ome_zarr(tmp_path / "a.zarr", [volume], [(2, 0.5, 0.5)])
    layer = ome_zarr(tmp_path / "b.zarr", [small], [(4, 1, 1)])
    expected = small[
        np.ix_(*(np.minimum(np.arange(a) // 2, b - 1) for a, b in zip(volume.shape, small.shape, strict=True)))
    ]
    assert_pixels(pixels_of(source, channel="b", inputs={"b": layer}), expected)
    assert_pixels(pixels_of(source, channel="b", inputs={"b": layer}, select="z=1::3"), expected[1::3])


def test_a_mask_of_some_planes_finds_them_again(tmp_path):
    np.save(source := tmp_path / "stack.npy", stack := np.stack([picture((20, 30), seed=z) for z in range(9)]))
    tt.run(source, mask := tmp_path / "mask.zarr", axes="zyx", select="z=2:8:2", **FIXED)
    np.testing.assert_array_equal(stored(mask), stack[2:8:2] > 120)
    assert_pixels(pixels_of(source, axes="zyx", select="z=4", roi=mask), stack[4], stack[4] > 120)
    tt.objects(mask, tmp_path / "table.csv", intensity=source)
    assert min(float(row["min"]) for row in csv.DictReader((tmp_path / "table.csv").open())) > 120


@pytest.mark.parametrize("select", ["z=:6", "z=6:", "z=3:10"])
def test_a_coarser_region_lies_on_the_source_whatever_is_selected(tmp_path, select):
    source = ome_zarr(tmp_path / "a.zarr", [np.ones((12, 8, 8), "u1")], [(1, 1, 1)])
    lower_half = np.repeat(np.uint8([0, 0, 0, 1, 1, 1]), 64).reshape(6, 8, 8)
    roi = ome_zarr(tmp_path / "b.zarr", [lower_half], [(2, 1, 1)])
    depths = np.arange(12)[slice(*(int(end) if end else None for end in select[2:].split(":")))]
    np.testing.assert_array_equal(tt.open(source, roi=roi, select=select).valid[:, 0, 0], depths >= 6)


@pytest.mark.parametrize("suffix", ["zarr", "ome.tif"])
def test_selected_planes_are_scored_against_their_own(tmp_path, suffix):
    series = np.array([[picture((20, 24), seed=7 * t + z) for z in range(7)] for t in range(5)])
    tifffile.imwrite(source := tmp_path / "a.ome.tif", series, metadata={"axes": "TZYX", "PhysicalSizeZ": 2})
    tt.run(source, whole := tmp_path / "whole.zarr", **FIXED)
    tt.run(source, some := tmp_path / f"some.{suffix}", select="t=1::2,z=2:5", **FIXED)
    for masks in ((whole, some), (some, whole)):
        found = json.loads(cli("score", *masks, "--json").stdout)
        assert (found["f_measure"], sum(found["pixels"].values())) == (1, series[1::2, 2:5].size)


def test_only_an_image_like_the_source_is_read_at_its_level(slide, tmp_path):
    with tifffile.TiffWriter(classes := tmp_path / "classes.tif") as file:
        file.write(np.full((64, 92), 2, "u2"), subifds=1, tile=(16, 16))
        file.write(np.full((16, 23), 4, "u2"), subfiletype=1, tile=(16, 16))
    assert_pixels(pixels_of(slide, level=1, channel="b", inputs={"b": classes}), np.full((16, 23), 2))
    assert_pixels(pixels_of(slide, level=1, channel="b", inputs={"b": slide}), VALUES[:64:4, :92:4])


def test_planes_that_cannot_be_matched():
    with pytest.raises(tt.InputError, match="one plane, or the same planes"):
        tt.open(np.ones((5, 20, 30)), exclude=np.ones((3, 20, 30)), axes="zyx")


def test_an_intensity_image_of_another_resolution(tmp_path):
    mask = np.zeros((20, 30), "u1")
    mask[4:10, 6:12] = 1
    coarse = picture((10, 15))
    result = tt.objects(mask, tmp_path / "table.csv", intensity=coarse)
    (row,) = csv.DictReader((tmp_path / "table.csv").open())
    assert float(row["mean"]) == pytest.approx(coarse[2:5, 3:6].mean())
    assert "same extent" in result.warnings[0]


def test_a_pixel_is_in_every_region_and_in_no_exclusion(tmp_path):
    regions = [box(tmp_path / "a.geojson", 0, 0, 60, 50), inside(10, 20, 93, 67)]
    exclusions = [box(tmp_path / "b.geojson", 30, 0, 35, 67), VALUES > 170]
    valid = inside(10, 20, 60, 50) & ~inside(30, 0, 35, 67) & (VALUES <= 170)
    assert_pixels(pixels_of(VALUES, roi=regions, exclude=exclusions), VALUES, valid)
    at = np.s_[20:50, 10:60]
    assert_pixels(pixels_of(VALUES, roi=regions, exclude=exclusions, crop=True), VALUES[at], valid[at])
    with pytest.raises(tt.InputError, match="in every --roi"):
        tt.open(VALUES, roi=[regions[0], box(tmp_path / "c.geojson", 70, 0, 90, 50)])


@pytest.mark.parametrize(("code", "right"), [(3857, 40), (3857, 900), (4326, 900)])
def test_pixels_under_a_dummy_crs(tmp_path, code, right):
    crs = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}
    image = tt.open(np.ones((50, 1000), "u1"), roi=box(tmp_path / "a.geojson", 10, 5, right, 30, crs=crs))
    assert image.valid.sum().compute() == 25 * (right - 10)
