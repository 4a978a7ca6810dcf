import csv
import json

import dask.array as da
import numpy as np
import pyogrio.raw
import pyproj
import pytest
import rasterio
import shapely
import tifffile
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import tiledthresh as tt
from tests.helpers import cli
from tiledthresh.tables.regions import polygons

UTM = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 500000, 0, -10, 4100000)}
SIDES = st.tuples(st.integers(1, 70), st.integers(1, 70))
BLOCKS = st.sampled_from([16, 32, 64])


def write_features(path, shapes, properties=None):
    features = [
        {"type": "Feature", "geometry": shape and shapely.geometry.mapping(shape), "properties": own}
        for shape, own in zip(shapes, properties or [{}] * len(shapes), strict=True)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def write_map(path, values, **place):
    height, width = values.shape
    with rasterio.open(path, "w", "GTiff", width, height, 1, dtype=values.dtype, **place) as file:
        file.write(values, 1)
    return path


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def blob(rng, shape):
    """A polygon that may have holes and several parts, and may lie partly or wholly outside."""
    centre, reach = rng.uniform(-0.3, 1.3, 2) * shape[::-1], rng.uniform(1, max(shape) + 1)
    first, second, hole = (
        shapely.convex_hull(shapely.multipoints(centre + rng.normal(0, reach / 2, (4, 2)))) for _ in "123"
    )
    return first.union(second).difference(hole.intersection(shapely.Point(centre).buffer(reach / 3)))


def centres_in(shape, size):
    y, x = np.indices(size) + 0.5
    return shapely.contains_xy(shape, x, y)


def assert_counts(table, insides, mask, valid):
    """`insides` has a boolean plane for each region. The mask's axes are t, z, y, x."""

    def counts(pixels):
        return [int((plane & inside).sum()) for inside in insides for plane in pixels]

    assert table["valid"].tolist() == counts(valid)
    assert table["invalid"].tolist() == counts(~valid)
    assert table["foreground"].tolist() == counts(valid & (mask > 0))
    for each in (1, 2, 3):
        if f"class_{each}" in table:
            assert table[f"class_{each}"].tolist() == counts(valid & (mask == each))
    shares = [
        part / whole if whole else np.nan for part, whole in zip(table["foreground"], table["valid"], strict=True)
    ]
    np.testing.assert_array_equal(table["share"], shares)


def drawn_mask(rng, planes, shape, chunks):
    mask = rng.choice(np.array([0, 0, 1, 2, 3, 9], np.uint8), (*planes, *shape))
    return mask, da.from_array(mask, (1, 2, *chunks))


@given(SIDES, st.tuples(st.integers(1, 2), st.integers(1, 3)), SIDES, BLOCKS, st.integers(0, 999))
def test_polygons_equal_shapely_for_any_blocks(tmp_path_factory, shape, planes, chunks, block, seed):
    rng = np.random.default_rng(seed)
    mask, lazy = drawn_mask(rng, planes, shape, np.maximum(chunks, 12))
    shapes = [blob(rng, shape) for _ in range(5)]
    file = write_features(tmp_path_factory.mktemp("areas") / "regions.geojson", shapes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(polygons, "CROSSINGS", int(rng.choice([7, 2**17])))
        table = tt.areas(lazy, by=file, axes="tzyx", nodata=9, block=block).table
    assert table["region"].tolist() == np.repeat(np.arange(1, 6), planes[0]).tolist()
    assert_counts(table, [centres_in(each, shape) for each in shapes], mask, mask != 9)


@given(st.tuples(st.integers(2, 20), st.integers(2, 20)), st.integers(1, 4), BLOCKS, st.integers(0, 999))
def test_a_label_image_at_any_resolution_equals_numpy(shape, factor, block, seed):
    rng = np.random.default_rng(seed)
    labels = rng.choice(np.array([0, 3, 255, 70000], np.uint32), shape)
    labels[0, :2] = 3, 255
    mask, lazy = drawn_mask(rng, (2, 1), np.multiply(shape, factor), (25, 30))
    table = tt.areas(lazy, by=labels, axes="tzyx", nodata=9, block=block).table
    ids = np.unique(labels[labels > 0])
    assert table["region"].tolist() == ids.repeat(2).tolist()
    assert_counts(table, [(labels == each).repeat(factor, 0).repeat(factor, 1) for each in ids], mask, mask != 9)


def test_an_id_between_the_centres_of_a_coarser_mask_keeps_its_row():
    labels = np.full((30, 30), 2, np.uint16)
    labels[0, 0] = 1
    found = tt.areas(np.ones((10, 10), np.uint8), by=labels)
    assert (found.table["region"].tolist(), found.table["valid"].tolist()) == ([1, 2], [0, 100])
    assert np.isnan(found.table["share"][0])
    assert "lies in 1 of the 2 regions" in found.warnings[0]


@pytest.mark.parametrize("ours", [False, True])
def test_each_object_of_a_mask_is_a_region(ours, tmp_path):
    rng = np.random.default_rng(1)
    cores, mask = (rng.random((20, 30)) < 0.25).astype(np.uint8) * 255, rng.integers(0, 2, (40, 60), np.uint8)
    if ours:
        tt.run(cores, tmp_path / "cores.zarr")
    table = tt.areas(mask, tmp_path / "cores.gpkg", by=tmp_path / "cores.zarr" if ours else cores).table
    labels, count = ndimage.label(cores, np.ones((3, 3)))
    insides = [(labels == each + 1).repeat(2, 0).repeat(2, 1) for each in range(count)]
    assert_counts(table, insides, mask[None, None], np.ones((1, 1, 40, 60), bool))
    shapes = shapely.from_wkb(pyogrio.raw.read(tmp_path / "cores.gpkg")[2])
    assert all((centres_in(shape, (40, 60)) == inside).all() for shape, inside in zip(shapes, insides, strict=True))


@given(st.integers(-70, 70), BLOCKS, st.integers(0, 999))
def test_ground_areas_equal_geod(tmp_path_factory, latitude, block, seed):
    folder, rng = tmp_path_factory.mktemp("ground"), np.random.default_rng(seed)
    mask, place = rng.integers(0, 2, (60, 50), np.uint8), rasterio.Affine(0.1, 0, 12, 0, -0.1, latitude)
    write_map(folder / "mask.tif", mask, crs="EPSG:4326", transform=place)
    shapes = [blob(rng, mask.shape) for _ in range(3)]
    on_map = [shapely.affinity.affine_transform(each, place.to_shapely()) for each in shapes]
    table = tt.areas(
        folder / "mask.tif", by=write_features(folder / "by.geojson", on_map), unit="ha", block=block
    ).table
    cells = [shapely.box(12, latitude - (row + 1) / 10, 12.1, latitude - row / 10) for row in range(60)]
    by_row = np.array([pyproj.Geod(ellps="WGS84").geometry_area_perimeter(cell)[0] for cell in cells]) / 1e4
    expected = [(mask * centres_in(each, mask.shape)).sum(1) @ by_row for each in shapes]
    np.testing.assert_allclose(table["area"], expected, rtol=5e-4)
    assert set(table["unit"]) == {"ha"}


def test_hectares_of_water_by_district_and_date(tmp_path):
    decibels = np.full((2, 40, 60), -8, np.float32)
    decibels[0, :10, :20], decibels[1, :20, :50] = -22, -22
    coordinates = {
        "time": np.array(["2024-03-01", "2024-03-13"], "datetime64[ns]"),
        "y": 4100000 - 10 * (np.arange(40) + 0.5),
        "x": 500000 + 10 * (np.arange(60) + 0.5),
    }
    import rioxarray  # noqa: F401

    cube = xr.DataArray(decibels, coordinates, ("time", "y", "x"), name="vv").rio.write_crs(UTM["crs"])
    cube.to_dataset().to_zarr(tmp_path / "cube.zarr", consolidated=False)
    to_degrees = pyproj.Transformer.from_crs(UTM["crs"], "EPSG:4326", always_xy=True)
    districts = shapely.box([499000, 500300, 700000], 4099000, [500300, 501000, 701000], 4101000)
    districts = shapely.transform(districts, lambda points: np.column_stack(to_degrees.transform(*points.T)))
    names = [{"district": "Øst", "area": 1}, {"district": "=1+1", "area": None}, {"district": "far", "area": 3}]
    write_features(tmp_path / "districts.geojson", list(districts), names)

    assert cli("run", tmp_path / "cube.zarr", tmp_path / "water.tif", "--foreground", "dark").exit_code == 0
    done = cli(
        "areas", tmp_path / "water.tif", tmp_path / "a.csv", "--by", tmp_path / "districts.geojson", "--unit", "ha"
    )
    assert done.exit_code == 0, done.stderr
    rows = rows_of(tmp_path / "a.csv")
    assert [(row["district"], row["region_area"], row["time"]) for row in rows] == [
        (name, own, date)
        for name, own in (("Øst", "1"), ("'=1+1", ""), ("far", "3"))
        for date in ("2024-03-01", "2024-03-13")
    ]
    np.testing.assert_allclose([float(row["area"]) for row in rows], [2, 6, 0, 4, 0, 0], rtol=1e-3)
    assert (rows[4]["valid"], rows[4]["share"]) == ("0", "")


@pytest.mark.parametrize("suffix", ["geojson", "gpkg"])
def test_the_shapes_are_written_with_their_rows(suffix, tmp_path):
    write_map(tmp_path / "mask.tif", np.ones((40, 60), np.uint8), **UTM)
    shapes = shapely.box([500000, 500100], 4099800, [500100, 500400], 4100000)
    fields = [np.array(["a", None], object)]
    pyogrio.raw.write(
        tmp_path / "by.shp", shapely.to_wkb(shapes), fields, ["name"], crs=UTM["crs"], geometry_type="Polygon"
    )
    tt.areas(tmp_path / "mask.tif", out := tmp_path / f"areas.{suffix}", by=tmp_path / "by.shp")
    about, _, _, columns = pyogrio.raw.read(out)
    table = dict(zip(about["fields"], columns, strict=True))
    assert (table["name"].tolist(), table["foreground"].tolist()) == (["a", None], [200, 600])
    assert about["crs"] == ("EPSG:4326" if suffix == "geojson" else UTM["crs"])
    assert tt.areas(tmp_path / "mask.tif", by=out).table["foreground"].tolist() == [200, 600]
    tt.areas(tmp_path / "mask.tif", out, overwrite=True)
    assert tt.areas(tmp_path / "mask.tif", by=out).table["foreground"].tolist() == [2400]


def test_qupath_annotations_on_a_mask_of_a_coarser_level(tmp_path):
    values = np.zeros((80, 120), np.uint8)
    values[:40, :40], values[:40, 40:60] = 100, 200
    with tifffile.TiffWriter(tmp_path / "slide.tif") as file:
        file.write(values, subifds=1, tile=(16, 16))
        file.write(values[::2, ::2], subfiletype=1, tile=(16, 16))
    tt.run(tmp_path / "slide.tif", tmp_path / "mask.zarr", level=1, method="manual", params={"value": [50, 150, 250]})
    properties = [
        {"objectType": "annotation", "name": "left", "classification": {"name": "Tumor", "color": [200, 0, 0]}},
        {"objectType": "annotation"},
        {"objectType": "annotation", "classification": {"names": ["Tumor", "Positive"]}},
    ]
    shapes = [shapely.box(0, 0, 50, 80), shapely.Point(3, 3), shapely.box(40, 0, 120, 20)]
    file = write_features(tmp_path / "by.geojson", shapes, properties)
    found = tt.areas(tmp_path / "mask.zarr", tmp_path / "out.geojson", by=file)
    assert found.table["classification"].tolist() == ["Tumor", None, "Tumor: Positive"]
    assert [found.table[f"class_{each}"].tolist() for each in (1, 2, 3)] == [[400, 0, 0], [100, 0, 100], [0, 0, 0]]
    assert "hold no pixel: 1 of its 3 features" in found.warnings[0]
    first = json.loads((tmp_path / "out.geojson").read_text())["features"][0]
    assert shapely.geometry.shape(first["geometry"]).equals(shapes[0])
    assert first["properties"]["classification"] == {"name": "Tumor"}
    assert first["properties"]["measurements"]["share"] == 0.5


def corners(tag, points):
    return "".join(f'<{tag} Order="{index}" X="{x}" Y="{y}"/>' for index, (x, y) in enumerate(points))


def test_aperio_annotations(tmp_path):
    def region(kind, points, negative=0, text=""):
        vertices = f"<Vertices>{corners('Vertex', points)}</Vertices>"
        return f'<Region Type="{kind}" Text="{text}" NegativeROA="{negative}">{vertices}</Region>'

    tumour = region(1, [(0, 0), (30, 0), (30, 20), (0, 20)], text="a &amp; b") + region(
        0, [(5, 5), (10, 5), (10, 9), (5, 9)], 1
    )
    tumour += region(1, [(6, 6), (8, 8)], text="island")
    other = region(2, [(0, 0), (100, 60)]) + region(4, [(0, 0), (50, 50)])
    layers = f'<Annotation Name="Tumour"><Regions>{tumour}</Regions></Annotation>'
    layers += f"<Annotation><Regions>{other}</Regions></Annotation>"
    (tmp_path / "slide.xml").write_text(f'<Annotations MicronsPerPixel="0.5">{layers}</Annotations>')
    table = tt.areas(np.ones((60, 100), np.uint8), by=tmp_path / "slide.xml").table
    y, x = np.indices((60, 100)) + 0.5
    assert table["foreground"].tolist() == [580, 4, (((x - 50) / 50) ** 2 + ((y - 30) / 30) ** 2 < 1).sum(), 0]
    assert (table["name"].tolist(), table["classification"].tolist()) == (
        ["a & b", "island", None, None],
        ["Tumour", "Tumour", None, None],
    )


def test_asap_annotations_serve_as_regions_and_as_an_roi(tmp_path):
    def annotation(kind, group, points):
        coordinates = f"<Coordinates>{corners('Coordinate', points)}</Coordinates>"
        return f'<Annotation Name="{kind}" Type="{kind}" PartOfGroup="{group}">{coordinates}</Annotation>'

    square = [(0, 0), ("10,2", 0), ("10,2", 10), (0, 10)]
    listed = annotation("Polygon", "metastases", square) + annotation("PointSet", "None", [(20, 0), (40, 0), (40, 30)])
    (file := tmp_path / "slide.xml").write_text(
        f'<?xml version="1.0"?><ASAP_Annotations><Annotations>{listed}</Annotations></ASAP_Annotations>'
    )
    table = tt.areas(np.ones((60, 100), np.uint8), by=file).table
    assert (table["foreground"].tolist(), table["classification"].tolist()) == ([100, 0], ["metastases", None])
    assert tt.run(np.indices((60, 100), np.uint8)[0], tmp_path / "mask.zarr", roi=file).pixels["valid"] == 100


def test_the_porosity_of_a_volume_is_printed(tmp_path):
    pores = np.zeros((4, 10, 10), np.uint8)
    pores[:2, :5] = 255
    tifffile.imwrite(tmp_path / "pores.tif", pores, imagej=True, metadata={"axes": "ZYX"})
    done = cli("areas", tmp_path / "pores.tif", "--pixel-size", "5um,2um,2um")
    assert [line.split() for line in done.stdout.splitlines()] == [
        ["region", "valid", "invalid", "foreground", "share", "volume", "unit"],
        ["1", "400", "0", "100", "0.25", "2000", "um3"],
    ]
    assert json.loads(cli("areas", tmp_path / "pores.tif", "--json").stdout)["rows"][0]["share"] == 0.25
    refused = cli("areas", tmp_path / "pores.tif", "--pixel-size", "5um,2um,2um", "--unit", "ha")
    assert (refused.exit_code, "a unit of volume" in refused.stderr) == (2, True)


def test_the_regions_and_other_files_are_never_replaced(tmp_path):
    file, mask = write_features(tmp_path / "by.geojson", [shapely.box(0, 0, 4, 4)]), np.ones((9, 9), np.uint8)
    (tmp_path / "notes.csv").write_text("patient,grade\n")
    before = file.read_text()
    for out in (file, tmp_path / "notes.csv"):
        with pytest.raises(tt.UsageError):
            tt.areas(mask, out, by=file, overwrite=True)
    with pytest.raises(tt.UsageError, match="put --by before it"):
        tt.areas(mask, file, overwrite=True)
    assert (file.read_text(), (tmp_path / "notes.csv").read_text()) == (before, "patient,grade\n")


def test_a_picture_is_not_taken_for_a_mask_in_silence():
    assert "a picture" in tt.areas(np.arange(200, dtype=np.uint8).reshape(10, 20)).warnings[0]
    assert "a picture" in tt.areas(np.full((4, 4), 1200, np.uint16)).warnings[0]
    assert tt.areas(np.eye(4, dtype=np.uint8) * 255).warnings == ()


def test_results_show_themselves_in_a_notebook_with_names_as_text(tmp_path):
    file = write_features(tmp_path / "by.geojson", [shapely.box(0, 0, 4, 4)] * 30, [{"<i>": "<b>a"}] * 30)
    values = np.eye(8, dtype=np.uint8) * 200
    page = tt.areas(values, by=file)._repr_html_()
    assert ("<th>&lt;i&gt;</th>" in page, page.count("<td>&lt;b&gt;a</td>"), "and 10 more rows" in page) == (
        True,
        20,
        True,
    )
    assert "<th>foreground pixels</th><td>8</td>" in tt.run(values, tmp_path / "mask.zarr")._repr_html_()
    assert "<th>t</th>" in tt.run(np.stack([values] * 2), tmp_path / "t.zarr", axes="tyx", per_plane=True)._repr_html_()
    assert "<th>centroid_x</th>" in tt.objects(values)._repr_html_()
    assert "<td>0.875</td>" in tt.estimate(values)._repr_html_()
    assert "<td>8 x 8 (yx)</td>" in tt.open(values)._repr_html_()
    assert "<td>0.25</td>" in tt.patches(values, size=4, min_cover=0.1)._repr_html_()


def test_sizes_take_hectares(tmp_path):
    values = np.zeros((40, 60), np.uint8)
    values[:10, :10], values[20:29, :11] = 200, 200
    write_map(tmp_path / "scene.tif", values, **UTM)
    assert tt.run(tmp_path / "scene.tif", tmp_path / "mask.tif", min_size="1ha").pixels["foreground"] == 100
