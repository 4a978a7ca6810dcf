import json
import tempfile
from pathlib import Path

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.features import rasterize
from rasterio.transform import xy
from scipy import ndimage
from skimage.measure import label

import tiledthresh as tt
from tests.helpers import UTM, cli, picture, write_raster
from tiledthresh.block import Region
from tiledthresh.tables.outlines import features, sections, shapes
from tiledthresh.tables.outlines.trace import trace

pytestmark = pytest.mark.usefixtures("small_chunks")
SUFFIXES = pytest.mark.parametrize("suffix", [".geojson", ".gpkg"])


def noise(shape, share=0.6, classes=1, seed=0):
    rng = np.random.default_rng(seed)
    return ((rng.random(shape) < share) * rng.integers(1, classes + 1, shape)).astype(np.uint16)


def written(mask, path, **options):
    """The outlines and the columns, as GDAL reads them."""
    tt.objects(mask, path, **options)
    about, _, outlines, columns = pyogrio.raw.read(path)
    outlines = shapely.from_wkb(outlines)
    assert shapely.is_valid(outlines).all()
    return outlines, dict(zip(about["fields"], columns, strict=True))


def burnt(outlines, values, shape, transform=None):
    pairs = zip(outlines, values, strict=True)
    return rasterize(pairs, shape, transform=transform or Affine.identity(), dtype="int32")


@settings(max_examples=max(settings().max_examples // 2, 10))
@given(
    st.tuples(st.integers(1, 50), st.integers(1, 50)),
    st.sampled_from([0.3, 0.55, 0.7, 0.95, 1]),
    st.sampled_from([1, 1, 2, 900]),
    st.sampled_from([16, 32]),
    st.integers(0, 999),
)
def test_outlines_are_those_of_the_whole_mask(shape, share, classes, block, seed):
    mask = noise(shape, share, classes, seed)
    mask[0, 0] = 1
    with tempfile.TemporaryDirectory() as folder:
        cut, whole = Path(folder, "cut.geojson"), Path(folder, "whole.geojson")
        outlines, columns = written(mask, cut, block=block)
        tt.objects(mask, whole, block=64)
        assert cut.read_bytes() == whole.read_bytes()
    np.testing.assert_array_equal(burnt(outlines, columns["id"], shape), label(mask, connectivity=2))
    np.testing.assert_array_equal(shapely.area(outlines), columns["pixels"])


def test_an_island_in_a_hole_and_a_frame_across_seams(tmp_path):
    mask = np.ones((40, 40), np.uint8)
    mask[2:9, 2:9], mask[2, 2], mask[3:6, 3:6], mask[4, 4] = 0, 1, 1, 0
    mask[12:36, 12:36] = 0
    (outline,), _ = written(mask, tmp_path / "o.gpkg", block=16)
    frame = shapely.box(0, 0, 40, 40) - shapely.box(12, 12, 36, 36) - shapely.box(2, 2, 9, 9) | shapely.box(2, 2, 3, 3)
    assert outline.equals(frame | (shapely.box(3, 3, 6, 6) - shapely.box(4, 4, 5, 5)))
    assert shapely.get_num_coordinates(outline) == 5 + 5 + 7 + 5 + 5


@given(st.sampled_from([0.5, 0.7, 0.9]), st.sampled_from([0.5, 1, 3, 50]), st.integers(0, 999))
def test_simplified_outlines_stay_valid_and_near(share, tolerance, seed):
    inside = noise((20, 20), share, seed=seed) > 0
    polygons, rows, columns = trace(inside, Region(0, 20, 0, 20))
    exact = shapes.collect_outlines(polygons, label(inside, connectivity=2)[rows, columns])
    simple = shapes.simplify_outlines(exact, tolerance)
    assert shapely.is_valid(simple).all() and (shapely.area(simple) > 0).all()
    assert (shapely.hausdorff_distance(exact, simple) <= 2 * tolerance).all()


def test_simplify_from_the_command(tmp_path):
    source = write_raster(tmp_path / "mask.tif", (picture() > 120).astype("u1"))
    exact, _ = written(source, tmp_path / "exact.gpkg")
    simple, _ = written(source, tmp_path / "simple.gpkg", simplify=1.5, block=16)
    assert cli("objects", source, tmp_path / "command.gpkg", "--simplify", 1.5).exit_code == 0
    assert list(pyogrio.raw.read(tmp_path / "command.gpkg")[2]) == list(shapely.to_wkb(simple))
    assert shapely.get_num_coordinates(simple).sum() < shapely.get_num_coordinates(exact).sum() / 2


@SUFFIXES
def test_no_objects(tmp_path, suffix):
    outlines, _ = written(np.zeros((20, 40), np.uint8), tmp_path / f"o{suffix}")
    assert outlines.size == 0


def test_a_geopackage_is_in_the_masks_crs(tmp_path):
    mask = noise((30, 40), 0.4, 2)
    outlines, columns = written(write_raster(tmp_path / "mask.tif", mask), tmp_path / "o.gpkg", block=16)
    assert pyogrio.read_info(tmp_path / "o.gpkg")["crs"] == UTM["crs"]
    np.testing.assert_array_equal(burnt(outlines, columns["class"], mask.shape, UTM["transform"]), mask)
    np.testing.assert_allclose(shapely.area(outlines), columns["area"], rtol=0.01)
    assert set(columns["unit"]) == {"m2"}


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:32633", UTM["transform"]),
        ("EPSG:32633", Affine(8, 5, 500_000, 5, -8, 4_100_000)),
        ("EPSG:32660", Affine(1000, 0, 650_000, 0, -1000, 6_700_000)),  # across 180 degrees
        ("EPSG:3031", Affine(25_000, 0, -510_000, 0, -25_000, 380_000)),  # round the South Pole
        ("EPSG:4326", Affine(9, 0, 0, 0, -6, 90)),  # from 0 to 360 degrees
        ("EPSG:4269", Affine(9, 0, -180, 0, -6, 90)),
    ],
)
def test_geojson_is_in_longitude_and_latitude(tmp_path, crs, transform):
    mask = noise((30, 40), 0.8)
    mask[8:22, 10:30] = 1
    source = write_raster(tmp_path / "mask.tif", mask, crs=crs, transform=transform)
    outlines, _ = written(source, tmp_path / "o.geojson", block=16)
    centres = np.reshape(xy(transform, *np.indices(mask.shape).reshape(2, -1)), (2, *mask.shape))
    x, y = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*centres)
    found = sum(
        number * shapely.intersects_xy(each, (x + 180) % 360 - 180, y) for number, each in enumerate(outlines, 1)
    )
    np.testing.assert_array_equal(found, label(mask, connectivity=2))
    assert shapely.covers(shapely.box(-180, -90, 180, 90), outlines).all()
    assert shapely.is_ccw(shapely.get_exterior_ring(shapely.get_parts(outlines))).all()


def test_control_points_place_the_outlines_with_a_warning(tmp_path):
    points = [GroundControlPoint(row, column, 10 + column / 8, 50 - row / 8) for row in (0, 8) for column in (0, 8)]
    source = write_raster(tmp_path / "mask.tif", np.ones((8, 8), "u1"), crs="EPSG:4326", transform=None, gcps=points)
    (outline,), _ = written(source, tmp_path / "o.geojson")
    assert outline.bounds == pytest.approx((10, 49, 11, 50))
    assert "control points" in tt.objects(source, tmp_path / "o.gpkg").warnings[0]


def test_a_crs_without_longitudes_needs_a_geopackage(tmp_path):
    source = write_raster(tmp_path / "mask.tif", np.ones((8, 8), "u1"), crs='LOCAL_CS["site",UNIT["metre",1]]')
    with pytest.raises(tt.InputError, match=r"write a \.gpkg"):
        tt.objects(source, tmp_path / "o.geojson")
    assert written(source, tmp_path / "o.gpkg")[0][0].area == 6400


@SUFFIXES
def test_a_coarse_mask_gives_pixels_of_level_0(tmp_path, suffix):
    image = np.full((64, 96), 10, np.uint8)
    image[8:24, 40:80] = 200
    with tifffile.TiffWriter(tmp_path / "slide.tif") as tiff:
        tiff.write(image, subifds=1, tile=(16, 16))
        tiff.write(image[::4, ::4], subfiletype=1, tile=(16, 16))
    tt.run(tmp_path / "slide.tif", tmp_path / "mask.zarr", level=1)
    (outline,), columns = written(tmp_path / "mask.zarr", tmp_path / f"o{suffix}")
    assert outline.equals(shapely.box(40, 8, 80, 24))
    assert columns["objectType"][0] == "annotation" and "Class 1" in columns["classification"][0]


@pytest.mark.parametrize("connect", ["yx", "zyx"])
def test_each_plane_of_a_stack_has_its_features(tmp_path, connect):
    mask = noise((4, 20, 36), 0.15)
    tt.objects(mask, tmp_path / "o.geojson", axes="zyx", connect=connect, block=16)
    neighbours = np.ones((3, 3, 3))
    if connect == "yx":
        neighbours[[0, 2]] = 0
    found = np.zeros(mask.shape, int)
    for feature in json.loads((tmp_path / "o.geojson").read_text())["features"]:
        row, geometry = feature["properties"], feature["geometry"]
        assert geometry["plane"] == {"c": -1, "z": row["z"], "t": 0}
        assert row["classification"] == {"name": "Class 1"} and shapely.geometry.shape(geometry).is_valid
        found[row["z"]] += burnt([geometry], [row["id"]], mask.shape[1:])
    np.testing.assert_array_equal(found, ndimage.label(mask, neighbours)[0])


def test_noise_is_traced_in_bands_and_joined_in_shares(tmp_path, monkeypatch):
    mask = noise((60, 50), 0.7, 2)
    tt.objects(mask, tmp_path / "whole.geojson")
    monkeypatch.setattr(sections, "_FEW_EDGES", 1)
    monkeypatch.setattr(features, "_SHARE", 2000)
    tt.objects(mask, tmp_path / "cut.geojson", block=32)
    assert (tmp_path / "cut.geojson").read_bytes() == (tmp_path / "whole.geojson").read_bytes()


def test_an_outline_too_large_for_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(features, "JOINING", 10**6)
    with pytest.raises(tt.UsageError, match=r"needs about .* raise --memory"):
        tt.objects(noise((200, 200)), tmp_path / "o.gpkg", memory="1GiB")
    assert not list(tmp_path.iterdir())


@SUFFIXES
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_planes_of_an_object_keep_its_id_in_gdal(tmp_path, suffix):
    _, columns = written(np.ones((3, 4, 5), np.uint8), tmp_path / f"o{suffix}", axes="zyx", connect="zyx")
    assert (list(columns["id"]), list(columns["z"]), list(columns["pixels"])) == ([1] * 3, [0, 1, 2], [60] * 3)
