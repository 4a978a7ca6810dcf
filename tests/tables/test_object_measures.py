"""The columns of --shape, --by and several channels; --labels; and what QuPath is given."""

import csv
import json
import math

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
import tifffile
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from rasterio import Affine
from rasterio.control import GroundControlPoint
from skimage.measure import regionprops

import tiledthresh as tt
from tests.helpers import cli, write_raster
from tests.tables.test_objects import flat_blocks, masks, whole_ids
from tests.tables.test_outlines import burnt, noise, written
from tiledthresh.block import Block, Region
from tiledthresh.components.facts import ComponentFacts
from tiledthresh.components.space import Space
from tiledthresh.grid import Grid
from tiledthresh.tables.objects import sorting
from tiledthresh.tables.objects.measuring import Measurer
from tiledthresh.tables.objects.numbering import components_of
from tiledthresh.tables.objects.shape import shape_columns
from tiledthresh.tables.table_writer import NumberedBlock

DEPTHS = st.tuples(st.integers(1, 2), st.just(1), st.integers(1, 4))
fewer_examples = settings(max_examples=max(settings().max_examples // 2, 10))


def table_for_any_blocks(mask, block, depth, **options):
    """The table, after checking that small blocks and row groups give the same bits as one block."""
    at_once = tt.objects(mask, **options).table
    with pytest.MonkeyPatch.context() as patch:
        flat_blocks(patch, depth)
        patch.setattr(sorting, "GROUP_ROWS", 16)
        np.testing.assert_equal(tt.objects(mask, block=block, **options).table, at_once)
    return at_once


def polygons_file(path, *shapes):
    features = [{"type": "Feature", "properties": {}, "geometry": each.__geo_interface__} for each in shapes]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def properties_in(path):
    return [each["properties"] for each in json.loads(path.read_text())["features"]]


@fewer_examples
@given(masks(), st.booleans(), st.booleans(), st.sampled_from([None, (2, 0.5, 0.3)]), st.integers(4, 13), DEPTHS)
def test_measures_are_those_of_regionprops(mask, through_z, labels, spacing, block, depth):
    values = np.random.default_rng(0).normal(50, 20, (len(mask), 2, *mask.shape[1:]))
    table = table_for_any_blocks(
        mask,
        block,
        depth,
        axes="tzyx",
        connect="zyx" if through_z else "yx",
        pixel_size=spacing and ",".join(f"{side}um" for side in spacing),
        intensity=tt.open(values, axes="tczyx"),
        intensity_channel="all",
        shape=True,
        labels=labels,
    )
    ids, rank = mask if labels else whole_ids(mask, through_z), 3 if through_z else 2
    sides, expected = (spacing or (1, 1, 1))[-rank:], []
    for at in np.ndindex(mask.shape[:-rank]):
        for found in regionprops(ids[at], np.moveaxis(values, 1, -1)[at], spacing=sides):
            variances = np.linalg.eigvalsh(np.cov(found.coords_scaled.T, bias=True))
            is_flat = through_z and variances[0] < 1e-9  # scikit-image may take the root of a negative number
            row = {
                "id": found.label,
                "pixels": found.num_pixels,
                "major_axis": found.axis_major_length,
                "minor_axis": 0 if is_flat else found.axis_minor_length,
                "diameter": found.equivalent_diameter_area,
                "on_edge": ((found.coords == 0) | (found.coords == np.array(ids[at].shape) - 1)).any(),
            }
            if not through_z:
                row["eccentricity"] = found.eccentricity
            for channel, pixels in enumerate(found.image_intensity[found.image].T):
                row |= {f"sum_{channel}": pixels.sum(), f"std_{channel}": found.intensity_std[channel]}
            expected.append(row)
    assert table["id"].size == len(expected)
    for index, row in enumerate(expected):
        assert {name: float(table[name][index]) for name in row} == pytest.approx(
            {name: float(value) for name, value in row.items()}, rel=1e-9, abs=1e-6
        )


def test_moments_neither_overflow_nor_cancel():
    grid = Grid((1, 1, 1, 4_000_000, 4_000_000), "yx")
    measurer = Measurer(grid, through_z=False, sizes=None, shape=True, labels=False, channels=())

    def facts_at(y, x):
        core = Region(y, y + 30, x, x + 1000)
        block = Block(values=np.ones((1, 30, 1000), np.uint8), valid=None, planes=((0, 0, 0),), region=core, core=core)
        found = components_of(block, Space(grid.whole))
        return measurer.facts(NumberedBlock(block, found, ids=np.array([1]), inside=np.array([False])))

    near, far = facts_at(5, 5), facts_at(3_900_005, 3_900_005)
    np.testing.assert_equal(shape_columns(far, grid, "xy", None), shape_columns(near, grid, "xy", None))
    # Ten gigapixels in one object, half of them in each corner.
    both = ComponentFacts.concatenated([near, far])[np.arange(340_000) % 2].merged(np.zeros(340_000, int), 1)
    matrix = np.diag([(1000**2 - 1) / 12, (30**2 - 1) / 12]) + 1_950_000**2
    (major,) = shape_columns(both, grid, "xy", None)["major_axis"]
    assert major == pytest.approx(4 * math.sqrt(np.linalg.eigvalsh(matrix)[-1]), rel=1e-14)


@pytest.mark.parametrize("scale", [1, 2.0**-700, 2.0**700])
def test_a_small_deviation_of_large_values_does_not_cancel(scale):
    values = np.array([[1e15 + 0.125, 1e15 + 0.375] * 4, [0] * 8, [0.1] * 8]) * scale
    assert tt.objects(values > 0, intensity=values, block=3).table["std"].tolist() == [0.125 * scale, 0]


def test_shape_on_a_map_in_degrees_is_in_metres_on_the_ground(tmp_path):
    mask = np.zeros((4000, 20), np.uint8)
    mask[:10, :10] = mask[-10:, :10] = 1
    path = write_raster(tmp_path / "map.tif", mask, crs="EPSG:4326", transform=Affine(0.01, 0, 0, 0, -0.01, 70))
    table, geod = tt.objects(path, shape=True).table, pyproj.Geod(ellps="WGS84")
    for row, latitude in enumerate([69.95, 30.05]):
        tall, wide = geod.inv(0, latitude - 0.005, 0, latitude + 0.005)[2], geod.inv(0, latitude, 0.01, latitude)[2]
        (square,) = regionprops(np.ones((10, 10), int), spacing=(tall, wide))
        expected = square.axis_major_length, square.axis_minor_length, square.equivalent_diameter_area
        found = [table[name][row] for name in ("major_axis", "minor_axis", "diameter")]
        assert found == pytest.approx(expected, rel=1e-4)


def test_channel_names_stay_text_and_differ_in_every_format(tmp_path):
    names = ["DAPI", "dapi", "x", 'a,"b" 5%s\\', "=1+1 µ"]
    image = np.arange(1, 6, dtype=np.uint8)[:, None, None] * np.ones((4, 4), np.uint8)
    source = tmp_path / "image.ome.tif"
    tifffile.imwrite(source, image, photometric="minisblack", metadata={"axes": "CYX", "Channel": {"Name": names}})
    options = {"intensity": source, "intensity_channel": "all"}
    expected = {f"min_{name}": value for value, name in enumerate(["DAPI", "dapi_2", "x_2", *names[3:]], 1)}
    tt.objects(np.eye(4), tmp_path / "o.csv", **options)
    tt.objects(np.eye(4), tmp_path / "o.geojson", **options)
    with open(tmp_path / "o.csv", newline="", encoding="utf-8") as file:
        (in_csv,) = csv.DictReader(file)
    (in_json,), (_, in_package) = (
        properties_in(tmp_path / "o.geojson"),
        written(np.eye(4), tmp_path / "o.gpkg", **options),
    )
    for row in in_csv, in_json, in_json["measurements"], {name: column[0] for name, column in in_package.items()}:
        assert {name: float(row[name]) for name in [*expected, "min_x"]} == expected | {"min_x": 0}


def test_the_command_takes_every_flag_and_orders_the_columns(tmp_path):
    tifffile.imwrite(mask := tmp_path / "mask.tif", np.eye(4, dtype=np.uint8) * 9)
    tifffile.imwrite(image := tmp_path / "image.tif", np.full((4, 4, 3), (10, 20, 30), np.uint8))
    channels = ["--intensity-channel", "2", "--intensity-channel", "grey"]
    cli("objects", mask, tmp_path / "o.csv", "--intensity", image, *channels, "--shape", "--by", mask, "--labels")
    (row,) = csv.DictReader((tmp_path / "o.csv").read_text().splitlines())
    measures = [f"{measure}_{name}" for name in ("blue", "grey") for measure in ("mean", "min", "max", "sum", "std")]
    assert list(row)[9:] == [*measures, "major_axis", "minor_axis", "eccentricity", "diameter", "on_edge", "region"]
    assert [row[name] for name in ("id", "class", "sum_blue", "on_edge", "region")] == ["9", "1", "120", "1", "1"]


def test_each_channel_of_a_mask_is_measured_in_its_own():
    image = tt.open(np.arange(2.0).repeat(4).reshape(2, 2, 2), axes="cyx")
    table = tt.objects(np.ones((2, 2, 2), bool), axes="cyx", intensity=image, intensity_channel="all").table
    assert table["mean"].tolist() == [0, 1]


@fewer_examples
@given(st.integers(0, 999), st.integers(4, 30))
def test_the_region_is_the_first_polygon_that_holds_the_centroid(tmp_path, seed, block):
    rng = np.random.default_rng(seed)
    shapes = [shapely.Polygon(rng.uniform(-5, 35, (3, 2))) for _ in range(4)]
    by = polygons_file(tmp_path / "regions.geojson", *shapes)
    table = table_for_any_blocks(noise((30, 30), 0.2, seed=seed), block, (1, 1, 1), by=by)
    points = shapely.points(table["centroid_x"] + 0.5, table["centroid_y"] + 0.5)
    expected = [next((n for n, shape in enumerate(shapes, 1) if shape.contains(each)), np.nan) for each in points]
    np.testing.assert_array_equal(table["region"], expected)


def test_a_centroid_on_a_border_is_in_the_region_that_areas_counts_it_in(tmp_path):
    squares = [shapely.box(x, y, x + 2, y + 2) for y in (0.5, 2.5) for x in (2.5, 0.5)]
    by, each_pixel = polygons_file(tmp_path / "regions.geojson", *squares), np.arange(1, 26).reshape(5, 5)
    regions = tt.objects(each_pixel, by=by).table["region"]
    for number, region in enumerate(regions, 1):
        counts = tt.areas(each_pixel == number, by=by).table["foreground"]
        assert counts.tolist() == [region == each for each in (1, 2, 3, 4)]


@fewer_examples
@given(masks(), st.booleans(), st.booleans(), st.integers(4, 13), DEPTHS)
def test_the_region_is_the_label_under_the_centroid(mask, through_z, is_flat, block, depth):
    by = np.random.default_rng(0).choice([0, 5, 900], mask.shape[2:] if is_flat else mask.shape)
    assume(np.unique(by[by > 0]).size > 1)  # or it would be a mask
    options = {"axes": "tzyx", "connect": "zyx" if through_z else "yx"}
    table = table_for_any_blocks(mask, block, depth, by=by if is_flat else tt.open(by, axes="tzyx"), **options)
    zeros = np.zeros(table["id"].size)
    at = [np.floor(table.get(f"centroid_{axis}", table.get(axis, zeros)) + 0.5).astype(int) for axis in "tzyx"]
    expected = np.broadcast_to(by, mask.shape)[tuple(at)]
    np.testing.assert_array_equal(table["region"], np.where(expected, expected, np.nan))


def test_a_coarse_masks_objects_are_regions_and_outside_them_the_cell_is_empty(tmp_path):
    cores, mask = np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0]], np.uint8), np.zeros((2100, 2100), np.uint8)
    mask[5, 5] = mask[5, 2000] = mask[2000, 5] = 1
    tt.objects(mask, tmp_path / "o.csv", by=cores)
    assert [row["region"] for row in csv.DictReader((tmp_path / "o.csv").read_text().splitlines())] == ["", "1", "2"]
    tt.objects(mask, tmp_path / "o.geojson", by=cores)
    found = properties_in(tmp_path / "o.geojson")
    assert [(each["region"], "region" in each["measurements"]) for each in found] == [
        (None, False),
        (1, True),
        (2, True),
    ]
    np.testing.assert_array_equal(written(mask, tmp_path / "o.gpkg", by=cores)[1]["region"], [np.nan, 1, 2])
    assert pyogrio.read_info(tmp_path / "o.gpkg")["dtypes"][9] == "int64"


@pytest.mark.parametrize("name", [None, "o.csv", "o.geojson", "o.gpkg"])
def test_an_empty_mask_takes_every_option(tmp_path, name):
    by = polygons_file(tmp_path / "regions.geojson", shapely.box(0, 0, 2, 2))
    options = {"intensity": np.eye(4), "shape": True, "labels": True, "by": by, "pixel_size": "1um"}
    found = tt.objects(np.zeros((4, 4), bool), name and tmp_path / name, **options)
    assert found.objects == 0
    assert found.table is None if name else {column.size for column in found.table.values()} == {0}


@fewer_examples
@given(st.sampled_from([0.1, 0.6, 1]), st.sampled_from([3, 900]), st.integers(4, 20), st.integers(0, 999))
def test_a_label_image_has_one_outline_for_each_id(tmp_path, share, ids, block, seed):
    mask = noise((20, 20), share, ids, seed).astype(np.uint32) * 70_001
    outlines, columns = written(mask, tmp_path / "cut.geojson", labels=True, block=block, overwrite=True)
    np.testing.assert_array_equal(columns["id"], np.unique(mask[mask > 0]))
    np.testing.assert_array_equal(burnt(outlines, columns["id"], mask.shape), mask)
    tt.objects(mask, tmp_path / "whole.geojson", labels=True, overwrite=True)
    assert (tmp_path / "cut.geojson").read_bytes() == (tmp_path / "whole.geojson").read_bytes()


def test_only_what_looks_like_a_label_image_gets_the_advice():
    cells = np.array([[3, 3, 1, 0, 3], [2, 4, 5, 6, 0]], np.uint16)
    parts = tt.objects(cells)
    assert parts.objects == 7 and "pass --labels" in parts.warnings[0]
    assert tt.objects(cells, labels=True) == tt.Objects(6)
    assert tt.objects(noise((40, 40), classes=8)).warnings == ()
    assert "--connect zyx" in tt.objects(np.stack([cells] * 2), axes="zyx", labels=True).warnings[0]


def test_qupath_gets_many_small_objects_as_detections(tmp_path):
    mask = np.zeros((300, 300), np.uint8)
    mask[:260], mask[270, ::2] = 1, 1
    tt.objects(mask, tmp_path / "many.geojson", shape=True, pixel_size="2um")
    large, *small = properties_in(tmp_path / "many.geojson")
    assert (large["objectType"], {each["objectType"] for each in small}) == ("annotation", {"detection"})
    assert small[0]["measurements"].items() >= {"id": 2, "area": 4, "on_edge": 1}.items()
    assert {type(value) for value in small[0]["measurements"].values()} == {int, float}
    tt.objects(mask[:, :20], tmp_path / "few.geojson")
    assert {each["objectType"] for each in properties_in(tmp_path / "few.geojson")} == {"annotation"}


def test_outlines_by_control_points_select_their_own_pixels(tmp_path):
    rng, mask = np.random.default_rng(0), np.zeros((64, 64), np.uint8)
    points = [
        GroundControlPoint(row, column, *np.array([10 + column / 100, 50 - row / 100]) + rng.normal(0, 0.015, 2))
        for row in range(0, 65, 16)
        for column in range(0, 65, 16)
    ]
    mask[14:19, 30:35] = 1
    source = write_raster(tmp_path / "mask.tif", mask, crs="EPSG:4326", transform=None, gcps=points)
    tt.objects(source, tmp_path / "o.gpkg")
    table = tt.areas(source, by=tmp_path / "o.gpkg").table
    assert (table["valid"][0], table["foreground"][0]) == (25, 25)


def test_refusals(tmp_path):
    by = polygons_file(tmp_path / "regions.geojson", shapely.box(0, 0, 2, 2))
    for out, options, message in [
        (None, {"simplify": 1}, "is for outlines"),
        (None, {"intensity_channel": 0}, "needs --intensity"),
        (None, {"intensity": np.eye(4), "intensity_channel": [0.5]}, "names and numbers"),
        (tmp_path / "ids.zarr", {"shape": True}, "--shape is for tables"),
        (by, {"by": by, "overwrite": True}, "is the source"),
    ]:
        with pytest.raises(tt.UsageError, match=message):
            tt.objects(np.eye(4), out, **options)
