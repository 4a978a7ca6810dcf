"""Our output, as other programs read it."""

import json

import numpy as np
import openslide
import pytest
import rasterio
import rioxarray
import tifffile
import xarray as xr
import zarr
from ome_zarr_models import v04, v05
from PIL import Image
from rasterio.control import GroundControlPoint
from rio_cogeo import cog_validate

import tiledthresh as tt
from tests.helpers import UTM, mask_of, picture, stored, write_raster

LARGE = np.tile(picture(), (13, 10))


def validate(path, zarr_format):
    version = v04 if zarr_format == 2 else v05
    for model in (version.Image, version.ImageLabel):
        model.from_zarr(zarr.open_group(path, mode="r"))


@pytest.fixture
def scene(tmp_path):
    return write_raster(tmp_path / "scene <&> 'é'.tif", LARGE, nodata=70)


@pytest.fixture
def stack(tmp_path):
    metadata = {"axes": "ZCYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2}
    tifffile.imwrite(
        path := tmp_path / "stack.ome.tif", np.tile(picture((3, 2, 60, 120)), (1, 1, 2, 9)), metadata=metadata
    )
    return path


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_ome_zarr_has_the_pixel_size_on_every_level(zarr_format, stack, tmp_path):
    tt.run(stack, path := tmp_path / "mask.zarr", zarr_format=zarr_format)
    validate(path, zarr_format)
    group = zarr.open_group(path, mode="r")
    (multiscale,) = group.attrs.get("ome", group.attrs)["multiscales"]
    assert [(axis["name"], axis.get("unit")) for axis in multiscale["axes"]] == [
        ("c", None),
        *((name, "micrometer") for name in "zyx"),
    ]
    assert [each["coordinateTransformations"][0]["scale"] for each in multiscale["datasets"]] == [
        [1, 2, 0.5 * n, 0.25 * n] for n in (1, 2, 4)
    ]
    assert (group["0"].fill_value, group["0"].shards) == (
        255,
        (1, 1, 2048, 2048) if zarr_format == 3 else None,
    )
    np.testing.assert_array_equal(group["2"], mask_of(stack)[..., ::4, ::4])


def test_ome_tiff_has_the_pixel_size_on_every_level(stack, tmp_path):
    tt.run(stack, path := tmp_path / "mask.ome.tif")
    with tifffile.TiffFile(path) as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert [pixels[f"PhysicalSize{axis}"] for axis in "XYZ"] == [0.25, 0.5, 2]
        assert (file.series[0].axes, len(file.series[0].levels)) == ("CZYX", 3)
        for index, level in enumerate(file.series[0].levels):
            np.testing.assert_array_equal(level.asarray(), mask_of(stack)[..., :: 2**index, :: 2**index])
            assert level.keyframe.resolution == pytest.approx((4e4 / 2**index, 2e4 / 2**index))
            assert level.keyframe.is_tiled


def test_a_plain_tiff_mask_is_visible_and_keeps_its_orientation(tmp_path):
    tifffile.imwrite(tmp_path / "image.tif", LARGE, extratags=[(274, "H", 1, 6)])
    tt.run(tmp_path / "image.tif", path := tmp_path / "mask.tif")
    with tifffile.TiffFile(path) as file:
        assert (file.pages[0].tags[274].value, file.pages[0].colormap[:, 1].tolist()) == (6, [65535] * 3)
        np.testing.assert_array_equal(file.asarray(), mask_of(LARGE))
    tt.run(LARGE, path, overwrite=True)
    shown = openslide.OpenSlide(path).read_region((0, 0), 0, LARGE.shape[::-1]).convert("L")
    np.testing.assert_array_equal(shown, mask_of(LARGE) * 255)


def test_georeferenced_zarr_2(scene, tmp_path):
    tt.run(scene, path := tmp_path / "mask.zarr")
    validate(path, 2)
    with rasterio.open(f'ZARR:"{path}":/0') as file:
        assert (file.crs, file.transform, file.nodata) == (UTM["crs"], UTM["transform"], 255)
        np.testing.assert_array_equal(file.read(1), mask_of(scene))
    for array in (
        xr.open_zarr(path, decode_coords="all")["0"],
        rioxarray.open_rasterio(f'ZARR:"{path}":/0', masked=True),
    ):
        assert (array.rio.crs, array.rio.transform()) == (UTM["crs"], UTM["transform"])
        assert array.isnull().sum() == (LARGE == 70).sum()


def test_georeferenced_zarr_3(scene, tmp_path):
    tt.run(scene, path := tmp_path / "mask.zarr", zarr_format=3)
    validate(path, 3)
    array = xr.open_zarr(path, decode_coords="all", consolidated=False, drop_variables=["1", "2"])["0"]
    assert (array.rio.crs, array.rio.transform()) == (UTM["crs"], UTM["transform"])
    assert array.attrs["spatial:transform"] == list(UTM["transform"])[:6]
    assert array.isnull().sum() == (LARGE == 70).sum()


@pytest.mark.parametrize(("name", "zarr_format"), [("mask.zarr", 2), ("mask.zarr", 3), ("mask.tif", 2)])
def test_we_read_our_own_masks(name, zarr_format, scene, tmp_path):
    tt.run(scene, tmp_path / name, zarr_format=zarr_format)
    image = tt.open(tmp_path / name)
    assert (image.georeference.transform, image.pixel_size["x"]) == (
        tuple(UTM["transform"])[:6],
        (10, "meter"),
    )
    np.testing.assert_array_equal(image.valid, LARGE != 70)


def test_cog(scene, tmp_path):
    result = tt.run(scene, path := tmp_path / "mask.tif")
    assert cog_validate(path, strict=True, quiet=True) == (True, [], [])
    with rasterio.open(path) as file:
        assert (file.crs, file.transform, file.nodata, file.overviews(1)) == (
            UTM["crs"],
            UTM["transform"],
            255,
            [2, 4],
        )
        assert file.colormap(1)[1] == (255, 255, 255, 255)
        np.testing.assert_array_equal(file.read(1), mask_of(scene))
        record = json.loads(file.tags()["tiledthresh"])
    assert (record["source"], record["pixels"]) == (str(scene), result.pixels)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["mask.tif", scene.name]


def test_a_cog_has_a_band_for_each_plane(tmp_path):
    source = write_raster(tmp_path / "bands.tif", np.stack([LARGE, LARGE[::-1]]))
    tt.run(source, path := tmp_path / "mask.tif")
    assert cog_validate(path, strict=True, quiet=True)[0]
    with rasterio.open(path) as file:
        np.testing.assert_array_equal(file.read(), mask_of(source))


@pytest.mark.parametrize(
    "place",
    [
        {"transform": UTM["transform"] * rasterio.Affine.rotation(30)},
        {
            "transform": None,
            "gcps": [GroundControlPoint(*each) for each in ((0, 0, 5, 9, 1), (90, 0, 6, 2, 1), (0, 130, 15, 8, 1))],
        },
    ],
    ids=["rotated", "control points"],
)
def test_what_zarr_cannot_express_survives_in_tiff(place, tmp_path):
    def placement(path):
        with rasterio.open(path) as file:
            return (
                file.crs,
                file.transform,
                file.gcps[1],
                [(p.row, p.col, p.x, p.y, p.z) for p in file.gcps[0]],
            )

    source = write_raster(tmp_path / "scene.tif", picture(), **place)
    assert not tt.run(source, tmp_path / "mask.tif").warnings
    assert placement(tmp_path / "mask.tif") == placement(source)
    assert ".tif" in tt.run(source, tmp_path / "mask.zarr").warnings[0]
    assert tt.open(tmp_path / "mask.zarr").georeference == tt.open(source).georeference


def test_png(scene, tmp_path):
    assert "no georeference" in tt.run(scene, tmp_path / "mask.png").warnings[0]
    with Image.open(tmp_path / "mask.png") as png:
        np.testing.assert_array_equal(png, mask_of(scene))
        assert (png.getpalette()[3:6], png.info["transparency"]) == ([255] * 3, 255)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (np.ones((2, 9, 9)), {}, "one plane"),
        (np.broadcast_to(0, (20000, 20000)), {}, "limit"),
        (np.ones((9, 9)), {"values": "semi"}, "float64"),
    ],
)
def test_what_a_png_cannot_hold(source, options, message, tmp_path):
    with pytest.raises(tt.UsageError, match=message):
        tt.run(source, tmp_path / "mask.png", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("values", ["semi", "means"])
@pytest.mark.parametrize("nodata", ["none", 70])
def test_values_in_every_format(values, nodata, tmp_path):
    source, options = (
        write_raster(tmp_path / "scene.tif", LARGE.astype("i2") - 1),
        {"values": values, "nodata": nodata},
    )
    expected = mask_of(source, **options)
    for zarr_format in (2, 3):
        tt.run(source, path := tmp_path / f"{zarr_format}.zarr", zarr_format=zarr_format, **options)
        np.testing.assert_array_equal(stored(path), expected, strict=True)
    tt.run(source, tmp_path / "out.tif", **options)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "out.tif"), expected, strict=True)


def test_an_expanded_halftone_covers_the_same_ground(tmp_path):
    tt.run(write_raster(tmp_path / "scene.tif", picture()), tmp_path / "dots.tif", "halftone", params={"cell": 5})
    with rasterio.open(tmp_path / "dots.tif") as dots, rasterio.open(tmp_path / "scene.tif") as source:
        assert (dots.shape, dots.bounds) == ((450, 650), source.bounds)
