"""`--mosaic`, against mosaics that are made of whole images with NumPy and pyproj."""

import json
import pickle
import resource
import shutil
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import tifffile
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from rasterio import Affine

import tiledthresh as tt
from tests.helpers import assert_pixels, cli, command, mask_of, picture, pixels_of, write_raster
from tests.support.servers import serving
from tiledthresh.batch import run_batch
from tiledthresh.block import Region
from tiledthresh.options import Reading
from tiledthresh.prepare.opening import open_image
from tiledthresh.read.mask_record import read_file_record
from tiledthresh.read.tiff.pixels import TiffRaster
from tiledthresh.storage import locate

CRS, NEXT_ZONE, WEST, NORTH = "EPSG:32632", "EPSG:32633", 720_000, 5_400_000
MANUAL = {"method": "manual", "params": {"value": 100}}


def tile(path, values, row=0, column=0, names=None, scales=None, **profile):
    place = {"crs": CRS, "transform": Affine(10, 0, WEST + 10 * column, 0, -10, NORTH - 10 * row)}
    path.parent.mkdir(exist_ok=True)
    write_raster(path, np.asarray(values), **place | profile)
    if names or scales:
        with rasterio.open(path, "r+") as file:
            file.descriptions, file.scales = names or file.descriptions, scales or file.scales
    return path


def flat(*values, dtype="u1", shape=(4, 6)):
    return np.stack([np.full(shape, value, dtype) for value in values])


def read(path):
    with rasterio.open(path) as file:
        return file.read(1)


@pytest.fixture
def halves(tmp_path):
    """A picture, and a folder with its two halves, which overlap."""
    whole = picture()
    tile(tmp_path / "tiles/a.tif", whole[:, :70])
    tile(tmp_path / "tiles/b.tif", whole[:, 60:], column=60)
    return whole, tmp_path / "tiles"


def reference(paths, transform, shape):
    values, valid = np.zeros((2, *shape)), np.zeros(shape, bool)
    rows, columns = np.indices(shape) + 0.5
    for path in paths:
        with rasterio.open(path) as file:
            to_scene = pyproj.Transformer.from_crs(CRS, file.crs.to_wkt(), always_xy=True)
            x, y = np.floor(np.add(~file.transform * to_scene.transform(*(transform * (columns, rows))), 1e-7))
            inside = (x >= 0) & (x < file.width) & (y >= 0) & (y < file.height)
            own = file.read()[:, np.where(inside, y, 0).astype(int), np.where(inside, x, 0).astype(int)]
            taken = inside & (own != file.nodata).all(0) & ~valid
        values[:, taken], valid = own[:, taken], valid | taken
    return values, valid


SCENES = st.tuples(
    st.tuples(st.integers(1, 25), st.integers(1, 25)),
    st.tuples(st.integers(-200, 200), st.integers(-200, 200)),
    st.sampled_from([10, 10, 20, 7]),
    st.sampled_from([CRS, NEXT_ZONE]),
    st.sampled_from(["u1", "i2", "u2", "f4"]),
    st.integers(0, 3),
)


@pytest.mark.filterwarnings("ignore::tiledthresh.TiledThreshWarning")
@given(st.lists(SCENES, min_size=1, max_size=4), st.integers(7, 64), st.integers(0, 99))
def test_equals_a_whole_image_mosaic(scenes, block, seed):
    rng, paths = np.random.default_rng(seed), []
    with tempfile.TemporaryDirectory() as folder:
        for index, (shape, (east, north), size, crs, dtype, nodata) in enumerate(scenes):
            crs = crs if index else CRS
            x, y = pyproj.Transformer.from_crs(CRS, crs, always_xy=True).transform(WEST + east, NORTH + north)
            place = Affine(size, 0, round(x), 0, -size, round(y))
            values = rng.integers(-2 if dtype == "i2" else 0, 8, (2, *shape)).astype(dtype)
            paths.append(tile(Path(folder, f"{index}.tif"), values, crs=crs, transform=place, nodata=nodata))
        image = tt.open(paths, mosaic=True, channel="all")
        transform, shape = Affine(*image.georeference.transform), image.shape[1:]
        with rasterio.open(paths[0]) as first:
            shift = ~first.transform * transform
        assert shift.almost_equals(Affine.translation(round(shift.c), round(shift.f)))

        # On a larger grid, the reference has nothing beyond the mosaic's edges.
        values, valid = reference(paths, transform * Affine.translation(-3, -3), np.add(shape, 6))
        assert valid.sum() == valid[3:-3, 3:-3].sum()
        values, valid = values[:, 3:-3, 3:-3], valid[3:-3, 3:-3]
        assert_pixels(pixels_of(image), values, valid)
        mask = mask_of(
            paths, mosaic=True, channel="band[0] > band[1]", block=block, **MANUAL | {"params": {"value": 0}}
        )
        np.testing.assert_array_equal(mask, np.where(valid, values[0] > values[1], 255))


def test_every_way_to_name_the_scenes(halves, tmp_path):
    whole, folder = halves
    (tmp_path / "list.txt").write_text("tiles/a.tif\ntiles/b.tif\n")
    (folder / "notes.txt").write_text("nothing")
    with serving(folder) as server:
        urls = [f"{server.url}/{name}?token=secret" for name in ("a.tif", "b.tif")]
        for source in (folder, folder / "*.tif", tmp_path / "list.txt", sorted(folder.glob("*.tif")), urls):
            assert_pixels(pixels_of(source, mosaic=True), whole)
        tt.run(urls, tmp_path / "mask.tif", mosaic=True)
    record = read_file_record(locate(tmp_path / "mask.tif"))
    assert record["options"]["mosaic"] == [url.partition("?")[0] for url in urls]
    assert "secret" not in json.dumps(record)


def test_data_arrays_and_estimate():
    whole = picture()
    array = xr.DataArray(whole, {"y": 995 - 10.0 * np.arange(90), "x": 5 + 10.0 * np.arange(130)}, ("y", "x"))
    parts = [array[:, 50:].chunk(32), array[:, :80]]
    np.testing.assert_array_equal(mask_of(parts, mosaic=True, block=40), mask_of(whole))
    assert tt.estimate(parts, mosaic=True).histogram.total == whole.size


def test_ome_zarr_tiles_go_by_their_translations(tmp_path):
    whole = picture()
    for name, left in (("a", 70), ("b", 0)):
        steps = [{"type": "scale", "scale": [0.5, 0.5]}, {"type": "translation", "translation": [0, left / 2]}]
        axes = [{"name": axis, "type": "space", "unit": "micrometer"} for axis in "yx"]
        scales = [{"version": "0.4", "axes": axes, "datasets": [{"path": "0", "coordinateTransformations": steps}]}]
        group = zarr.create_group(tmp_path / f"{name}.zarr", zarr_format=2, attributes={"multiscales": scales})
        group.create_array("0", data=whole[:, left : left + 60])
    assert_pixels(pixels_of(tmp_path, mosaic=True), whole, np.arange(130) // 10 != 6)


def test_across_the_antimeridian(tmp_path):
    for name, west, value in (("a", 174, 1), ("b", -180, 2)):
        tile(tmp_path / f"{name}.tif", flat(value), crs="EPSG:4326", transform=Affine(1, 0, west, 0, -1, 10))
    assert_pixels(pixels_of(tmp_path, mosaic=True), np.hstack(flat(1, 2)))


@pytest.mark.parametrize("linked", [False, True])
def test_a_cloud_is_filled_from_the_next_stac_item(tmp_path, linked):
    cloudy, items = np.arange(6) < 2, []
    for name, scale, classes in (("z", 1, np.where(cloudy, 9, 4)), ("a", 0.5, 4)):
        tile(tmp_path / f"{name}-nir.tif", flat(50))
        tile(tmp_path / f"{name}-scl.tif", flat(classes))
        assets = {"nir": {"href": f"{name}-nir.tif", "raster:bands": [{"scale": scale}]}}
        assets["scl"] = {"href": f"{name}-scl.tif"}
        items.append({"type": "Feature", "stac_version": "1.0.0", "id": name, "assets": assets})
        (tmp_path / f"{name}.json").write_text(json.dumps(items[-1]))
    links = [{"rel": "item", "href": f"./{name}.json"} for name in "za"]
    collection = {"type": "Collection", "stac_version": "1.0.0", "links": links}
    (tmp_path / "all.json").write_text(
        json.dumps(collection if linked else {"type": "FeatureCollection", "features": items})
    )
    assert_pixels(pixels_of(tmp_path / "all.json", mosaic=True, channel="nir"), flat(np.where(cloudy, 25, 50))[0])
    assert_pixels(pixels_of(tmp_path, mosaic=True, channel="nir"), flat(25)[0])


def test_bands_are_matched_by_name_and_calibrated_by_scene(tmp_path):
    first = tile(tmp_path / "a.tif", flat(10, 20), names=("red", "nir"), scales=(2, 2))
    second = tile(tmp_path / "b.tif", flat(1, 30, 40), column=6, names=("blue", "NIR", "red"))
    assert_pixels(pixels_of([first, second], mosaic=True, channel="nir"), np.hstack(flat(40, 30)))
    other = tile(tmp_path / "c.tif", flat(1, 2), names=("red", "swir16"))
    with pytest.raises(tt.InputError, match=r"c\.tif: its bands are red, swir16, but .* are red, nir"):
        tt.open([first, other], mosaic=True, channel="nir")


def test_a_colour_pixel_is_missing_only_if_all_its_bands_are(tmp_path):
    colours = flat(0, np.arange(6) % 2 * 90, 0)
    tile(tmp_path / "a.tif", colours, nodata=0, photometric="RGB")
    tile(tmp_path / "b.tif", flat(7, 8, 9), nodata=0, photometric="RGB")
    expected = np.where(colours.any(0), colours, flat(7, 8, 9))
    assert_pixels(pixels_of(tmp_path, mosaic=True, channel="all"), expected, expected != 0)


def test_levels(tmp_path):
    whole = picture((32, 64)).repeat(2, 0).repeat(2, 1)
    with rasterio.open(tile(tmp_path / "a.tif", whole[:, 64:], column=64), "r+") as file:
        file.build_overviews([2])
    tile(tmp_path / "b.tif", whole[:, :64])
    for options in ({"level": 1}, {"resolution": "20m"}):
        assert_pixels(pixels_of(tmp_path, mosaic=True, **options), whole[::2, ::2])


def test_with_the_other_reading_options(halves, tmp_path):
    whole, folder = halves
    roi = tile(tmp_path / "roi.tif", flat(1, shape=(30, 50)), row=10, column=40)
    slope = picture(seed=1)
    options = {"inputs": {"slope": tile(tmp_path / "slope.tif", slope)}, "where": "slope < 100", "scale": 2}
    options |= {"roi": roi, "crop": True, "nodata": int(whole[20, 65])}
    expected = mask_of(tile(tmp_path / "whole.tif", whole), **options)
    assert expected.shape == (30, 50)
    np.testing.assert_array_equal(mask_of(folder, mosaic=True, **options), expected)


def test_a_later_scene_is_read_only_where_pixels_are_missing(halves, monkeypatch):
    regions, pieces = [], TiffRaster.pieces
    monkeypatch.setattr(TiffRaster, "pieces", lambda self, asked: regions.append(asked.region) or pieces(self, asked))
    source = open_image(halves[1], Reading(mosaic=True)).source
    source.read([(0, 0, 0)], Region(0, 9, 50, 70), {})
    source.read([(0, 0, 0)], Region(0, 9, 50, 80), {})
    assert regions == [Region(0, 9, 50, 70), Region(0, 9, 50, 70), Region(0, 9, 10, 20)]


def test_the_commands_and_their_outputs_in_the_folder(halves):
    whole, folder = halves
    words = ("run", folder, folder / "0.tif", "--mosaic", "--preview", folder / "0.png", "--overwrite")
    for extra in ((), ("--scheduler", "processes", "--workers", 1)):
        assert cli(*words, *extra).exit_code == 0
        np.testing.assert_array_equal(read(folder / "0.tif"), mask_of(whole))
    assert json.loads(cli("info", folder, "--mosaic", "--json").stdout)["shape"] == [90, 130]
    assert cli("estimate", folder / "a.tif", folder / "b.tif", "--mosaic").exit_code == 0
    assert cli("compare", folder, folder / "page.html", "--mosaic").exit_code == 0


def test_a_shell_glob_and_a_forgotten_destination(halves, tmp_path):
    whole, folder = halves
    scenes = [folder / "a.tif", folder / "b.tif", shutil.copy(folder / "b.tif", folder / "c.tif")]
    assert cli("run", *scenes, tmp_path / "mask.tif", "--mosaic").exit_code == 0
    np.testing.assert_array_equal(read(tmp_path / "mask.tif"), mask_of(whole))
    assert "--mosaic" in cli("run", *scenes, "--overwrite").stderr
    for count in (2, 3):
        assert "may be one of the scenes" in cli("run", *scenes[:count], "--mosaic", "--overwrite").stderr
        np.testing.assert_array_equal(read(scenes[count - 1]), whole[:, 60:])


@pytest.mark.parametrize("change", ["none", "changed", "added", "reordered"])
def test_resume(halves, tmp_path, change):
    whole, folder = halves
    scenes, mask = sorted(folder.iterdir()), tmp_path / "mask.tif"

    def interrupt(progress):
        if progress.stage == "writing":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tt.run(scenes, mask, mosaic=True, progress=interrupt)
    if change == "none":
        tt.run(scenes, mask, mosaic=True, resume=True)
        np.testing.assert_array_equal(read(mask), mask_of(whole))
        return
    if change == "reordered":
        scenes.reverse()
    else:
        scenes = sorted({*scenes, tile(folder / ("b.tif" if change == "changed" else "c.tif"), flat(1), column=60)})
    with pytest.raises(tt.UsageError, match="resume"):
        tt.run(scenes, mask, mosaic=True, resume=True)


def test_a_thousand_tiles_keep_few_files_open(tmp_path):
    whole = picture((100, 160))
    (tmp_path / "tiles").mkdir()
    for row, column in product(range(0, 100, 4), range(0, 160, 4)):  # tifffile writes them much sooner than GDAL
        corner = (0, 0, 0, WEST + 10 * column, NORTH - 10 * row, 0)
        keys = (1, 1, 0, 2, 1024, 0, 1, 1, 3072, 0, 1, 32632)
        tags = [(33550, "d", 3, (10, 10, 0)), (33922, "d", 6, corner), (34735, "H", 12, keys)]
        part = whole[row : row + 4, column : column + 4]
        tifffile.imwrite(tmp_path / f"tiles/{row}-{column}.tif", part, extratags=tags)
    words = ("run", tmp_path / "tiles", tmp_path / "mask.tif", "--mosaic", "--workers", 2)
    done = command(*words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64)))
    assert done.returncode == 0, done.stderr
    np.testing.assert_array_equal(read(tmp_path / "mask.tif"), mask_of(whole))


def test_a_task_carries_little_for_each_scene(tmp_path):
    scenes = [tile(tmp_path / f"{index}.tif", flat(index), column=6 * index) for index in range(30)]
    few, many = (open_image(each, Reading(mosaic=True)).origin.bands.raster for each in (scenes[:10], scenes))
    assert len(pickle.dumps(many)) - len(pickle.dumps(few)) < 20 * 100
    assert pickle.loads(pickle.dumps(many)).index is pickle.loads(pickle.dumps(many)).index


def test_refusals(halves, tmp_path):
    whole, folder = halves
    with pytest.raises(tt.UsageError, match="--stack cannot go with --mosaic"):
        tt.open(folder, mosaic=True, stack=[folder / "a.tif"])
    with pytest.raises(tt.UsageError, match="use run with --mosaic"):
        run_batch(folder, tmp_path / "out", mosaic=True)
    with pytest.raises(tt.InputError, match="has no position"):
        tt.open([whole, whole], mosaic=True)
    with pytest.raises(tt.InputError, match="is on a map and the array is not"):
        tt.open([folder, whole], mosaic=True)
    with pytest.raises(tt.InputError, match="matches no file"):
        tt.open(folder / "*.jp2", mosaic=True)
    with pytest.raises(tt.InputError, match=r"absent\.tif"):
        tt.open([folder, tmp_path / "absent.tif"], mosaic=True)
