"""Regions against Shapely's own test of each centre, and areas against formulas for the ellipsoid."""

import json
import pickle

import dask.array as da
import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.warp import transform

import tiledthresh as tt
from tiledthresh.block import Region
from tiledthresh.options import Reading
from tiledthresh.pipeline import storing
from tiledthresh.prepare.opening import open_image

SHAPE = (70, 90)
ROWS, COLUMNS = np.indices(SHAPE) + 0.5
VALUES = np.random.default_rng(0).integers(1, 200, SHAPE, np.uint8)
UTM = {"crs": "EPSG:32633", "transform": Affine(10, 0, 500000, 0, -10, 4100000)}
MANUAL = {"method": "manual", "params": {"value": 100}}
PATCH = shapely.Polygon([(12.2, 9.1), (71.3, 20.4), (40.1, 60.7)], [[(30.2, 20.1), (45.3, 25.2), (38.1, 40.3)]])


def write(path, values=VALUES, **place):
    with rasterio.open(path, "w", "GTiff", values.shape[1], values.shape[0], 1, dtype=values.dtype, **place) as file:
        file.write(values, 1)
    return path


def features(path, *shapes):
    """A bare list, as QuPath writes."""
    path.write_text(json.dumps([{"type": "Feature", "geometry": each.__geo_interface__} for each in shapes]))
    return path


def layer(path, shape, crs):
    driver = "KML" if path.suffix == ".kml" else None
    pyogrio.raw.write(str(path), shapely.to_wkb([shape]), [], [], driver=driver, geometry_type="Polygon", crs=crs)
    return path


def inside(source, side=1000, **options):
    image = open_image(source, Reading(**options))
    planes, whole = pickle.loads(pickle.dumps(image.source)), image.grid.whole
    found = np.ones(whole.shape, bool)
    for tile in whole.tiles(side, side):
        if (valid := planes.read([(0, 0, 0)], tile, {}).valid) is not None:
            found[tile.within(whole)] = valid[0]
    return found


def box_of(flags):
    rows, columns = np.nonzero(flags)
    return Region(rows.min(), rows.max() + 1, columns.min(), columns.max() + 1).within(Region(0, 0, 0, 0))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), side=st.integers(7, 100))
def test_centres_inside_any_polygon_count(tmp_path_factory, seed, side):
    shapes = [PATCH, *shapely.polygons(np.random.default_rng(seed).uniform(-30, 120, (3, 3, 2)))]
    folder = tmp_path_factory.mktemp("roi")
    tifffile.imwrite(folder / "a.tif", VALUES)
    roi = features(folder / "roi.geojson", *shapes)
    expected = shapely.contains_xy(shapely.union_all(shapes), COLUMNS, ROWS)
    np.testing.assert_array_equal(inside(folder / "a.tif", side, roi=roi), expected)


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp", "fgb", "kml", "shp.zip"])
def test_long_edges_bend_and_far_parts_do_no_harm(tmp_path, suffix):
    place = Affine(5000, 0, 275000, 0, -5000, 6800000)
    band = shapely.box(-170, 59, 170, 60.5)
    x, y = place * (COLUMNS.ravel(), ROWS.ravel())
    expected = shapely.contains_xy(band, *transform("EPSG:32633", "EPSG:4326", x, y)).reshape(SHAPE)
    source = write(tmp_path / "a.tif", crs="EPSG:32633", transform=place)
    np.testing.assert_array_equal(inside(source, roi=layer(tmp_path / f"roi.{suffix}", band, "EPSG:4326")), expected)


def test_longitudes_beyond_180(tmp_path):
    source = write(tmp_path / "a.tif", crs="EPSG:4326", transform=Affine(4, 0, 0, 0, -1, 35))
    found = inside(source, roi=layer(tmp_path / "roi.gpkg", shapely.box(-20, 0, 20, 10), "EPSG:4326"))
    np.testing.assert_array_equal(found, (abs(ROWS - 30) < 5) & (abs(COLUMNS - 45) > 40))


def test_a_projected_region_across_the_antimeridian(tmp_path):
    roi = layer(tmp_path / "roi.gpkg", shapely.box(5e5, 0, 1.2e6, 1.1e6), "EPSG:32660")
    source = write(tmp_path / "a.tif", crs="EPSG:4326", transform=Affine(4, 0, -180, 0, -1, 35))
    np.testing.assert_array_equal(inside(source, roi=roi), (abs(ROWS - 30) < 5) & (abs(COLUMNS - 45) > 44))
    source = write(tmp_path / "world.tif", crs="EPSG:4326", transform=Affine(4, 0, -180, 0, -2.5, 87.5))
    with pytest.raises(tt.InputError, match="round a pole"):
        tt.open(source, roi=layer(tmp_path / "pole.gpkg", shapely.box(-1e6, -1e6, 1e6, 1e6), "EPSG:3031"))
    source = write(tmp_path / "b.tif", crs="EPSG:3857", transform=Affine(445000, 0, -2e7, 0, -1e5, 3e6))
    with pytest.raises(tt.InputError, match="an edge of the map"):
        tt.open(source, roi=roi)


def test_control_points_place_a_region_and_move_with_a_crop(tmp_path):
    points = [GroundControlPoint(y, x, 10 + x / 100, 50 - y / 100) for y in (0, 35, 70) for x in (0, 45, 90)]
    source = write(tmp_path / "a.tif", crs="EPSG:4326", gcps=points)
    roi = layer(tmp_path / "roi.geojson", shapely.box(10.2, 49.5, 10.5, 49.9), "EPSG:4326")
    tt.run(source, tmp_path / "mask.tif", roi=roi, crop=True, **MANUAL)
    with rasterio.open(tmp_path / "mask.tif") as mask:
        np.testing.assert_array_equal(mask.read(1), VALUES[10:50, 20:50] > 100)
        assert [(each.row, each.col) for each in mask.gcps[0]] == [(each.row - 10, each.col - 20) for each in points]


def test_a_slide_is_cropped_at_a_coarser_level_and_the_mask_finds_its_place_again(tmp_path):
    with tifffile.TiffWriter(source := tmp_path / "slide.tif") as file:
        file.write(VALUES.repeat(2, 0).repeat(2, 1), subifds=1, tile=(16, 16))
        file.write(VALUES, subfiletype=1, tile=(16, 16))
    roi = features(tmp_path / "roi.geojson", shapely.transform(PATCH, lambda points: 2 * points))
    expected = shapely.contains_xy(PATCH, COLUMNS, ROWS)
    box, level = box_of(expected), {"level": 1, "pixel_size": "0.5um"}
    result = tt.run(source, tmp_path / "mask.zarr", roi=roi, crop=True, preview=tmp_path / "p.png", **level, **MANUAL)
    mask = zarr.open_group(tmp_path / "mask.zarr")
    np.testing.assert_array_equal(mask["0"][:], np.where(expected, VALUES > 100, 255)[box])
    origin = [2 * box[0].start, 2 * box[1].start]
    assert mask.attrs["tiledthresh"]["level_0"] == {"shape": [140, 180], "downsample": [2, 2], "origin": origin}
    assert result.to_dict()["area"] == {"foreground": (expected & (VALUES > 100)).sum(), "unit": "um2"}
    np.testing.assert_array_equal(inside(source, roi=tmp_path / "mask.zarr", **level), expected & (VALUES > 100))


@pytest.mark.parametrize("side", [13, 1000])
def test_a_coarser_raster_that_overhangs(tmp_path, side):
    coarse = VALUES[:20, :20] // 100
    roi = write(tmp_path / "roi.tif", coarse, crs=UTM["crs"], transform=Affine(30, 0, 500500, 0, -30, 4100100))
    expected = np.zeros(SHAPE, bool)
    expected[:50, 50:] = coarse.repeat(3, 0).repeat(3, 1)[10:, :40]
    source = write(tmp_path / "a.tif", **UTM)
    np.testing.assert_array_equal(inside(source, side, roi=roi), expected)
    np.testing.assert_array_equal(inside(source, side, roi=roi, crop=True), expected[box_of(expected)])


def test_dask_arrays_are_cropped(tmp_path):
    roi = np.zeros((35, 45), np.uint8)
    roi[5:20, 10:30] = 1
    tt.run(da.from_array(VALUES, 32), tmp_path / "mask.tif", roi=da.from_array(roi, 16), crop=True, **MANUAL)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "mask.tif"), VALUES[10:40, 20:60] > 100)


def test_regions_that_cannot_be_used(tmp_path):
    source = write(tmp_path / "a.tif", **UTM)
    (tmp_path / "bad.gpkg").write_text("nothing")
    for image, roi, message in [
        (source, layer(tmp_path / "far.gpkg", shapely.box(-80, 0, -70, 5), "EPSG:4326"), "misses the image"),
        (source, write(tmp_path / "far.tif", crs=UTM["crs"], transform=Affine.scale(10, -10)), "misses the image"),
        (VALUES, features(tmp_path / "far.geojson", shapely.box(200, 0, 300, 50)), "misses the image"),
        (VALUES, features(tmp_path / "point.geojson", shapely.Point(3, 4)), "no polygons"),
        (VALUES, features(tmp_path / "empty.geojson"), "no polygons"),
        (VALUES, tmp_path / "far.gpkg", "is on a map"),
        (source, tmp_path / "bad.gpkg", "cannot read the regions"),
    ]:
        with pytest.raises(tt.InputError, match=message):
            tt.open(image, roi=roi)
    with pytest.raises(tt.UsageError, match="pass --roi"):
        tt.open(source, crop=True)


def zone(latitude):
    """The area of WGS 84 from the equator to a latitude, for a radian of longitude."""
    e, sine = 0.0818191908426, np.sin(np.radians(latitude))
    return 6356752.314245**2 / 2 * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e)


@pytest.mark.parametrize(
    ("crs", "place"),
    [("EPSG:4326", Affine(0.5, 0, 0, 0, -0.5, 80)), ("EPSG:3857", Affine(2e4, 0, 0, 0, -2e4, 9e6))],
)
def test_the_area_is_the_grounds_for_any_block(tmp_path, crs, place, small_chunks):
    source = write(tmp_path / "a.tif", crs=crs, transform=place)
    longitudes, latitudes = transform(crs, "EPSG:4326", *(place * (np.arange(71), np.arange(71))))
    by_row = -np.diff(zone(latitudes)) * np.radians(longitudes[1])
    first, second = (tt.run(source, tmp_path / f"{block}.zarr", block=block, **MANUAL) for block in (32, 128))
    assert (first.area, first.area_unit) == (second.area, "m2")
    assert first.area == pytest.approx(by_row @ (VALUES > 100).sum(1), rel=1e-4)


def test_blocks_that_were_not_weighed_are_weighed_later(tmp_path, monkeypatch, small_chunks):
    source, store = write(tmp_path / "a.tif", **UTM), storing._store_block
    expected = tt.run(source, tmp_path / "a.zarr", **MANUAL).area
    monkeypatch.setattr(storing, "_store_block", lambda *given: store(*given)[: 3 if given[-1].core.y0 else 2])
    assert tt.run(source, tmp_path / "b.zarr", block=32, **MANUAL).area == expected
    assert expected == pytest.approx((VALUES > 100).sum() * 100 / 0.9996**2, rel=1e-6)


@pytest.mark.parametrize(
    ("crs", "place", "options", "metres"),
    [
        ("EPSG:3857", Affine(10, 0, 0, 0, -10, 8399738), {}, 5.009),
        ("EPSG:2263", Affine(10, 0, 1e6, 0, -10, 2e5), {}, 3.048),
        ("EPSG:4326", Affine(1e-4, 0, 0, 0, -1e-4, 60), {}, 7.885),
        ("EPSG:4326", Affine(1e-4, 0, 0, 0, -1e-4, 60), {"pixel_size": "3m"}, 3),
        ("+proj=eqc +R=3396190", Affine(10, 0, 0, 0, -10, 0), {}, 10),
    ],
)
def test_sizes_are_on_the_ground(tmp_path, crs, place, options, metres):
    image = open_image(write(tmp_path / "a.tif", crs=crs, transform=place), Reading(**options))
    assert image.micrometres == pytest.approx(metres * 1e6, rel=1e-3)
