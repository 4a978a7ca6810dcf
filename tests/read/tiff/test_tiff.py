import json

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image

import tiledthresh as tt
from tests.helpers import (
    assert_pixels,
    cli,
    colour_picture,
    luma,
    mask_of,
    picture,
    pixels_of,
    stored,
    write_raster,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "image.tif"


def volume(*shape):
    return np.random.default_rng(0).integers(0, 256, shape, "u1")


@pytest.mark.parametrize(
    ("axes", "options", "order", "named"),
    [
        ("ZCYX", {"imagej": True}, (1, 0, 2, 3), "czyx"),
        ("ZCYX", {"imagej": True, "truncate": True}, (1, 0, 2, 3), "czyx"),
        ("CTZYX", {"ome": True, "tile": (16, 16)}, (1, 0, 2, 3, 4), "tczyx"),
        ("SYX", {"planarconfig": "separate"}, (0, 1, 2), "cyx"),
        ("YXS", {"planarconfig": "contig"}, (2, 0, 1), "cyx"),
        ("YXC", {}, (2, 0, 1), "cyx"),
        ("ZYXS", {"planarconfig": "contig"}, (3, 0, 1, 2), "czyx"),
        ("QYX", {}, (0, 1, 2), "zyx"),
        ("QQYX", {}, (0, 1, 2, 3), "tzyx"),
        ("ZYX", {"volumetric": True, "tile": (2, 16, 16), "compression": "zlib"}, (0, 1, 2), "zyx"),
    ],
)
def test_axes_in_any_order(axes, options, order, named, path, small_chunks):
    values = volume(*({"Y": 40, "X": 50, "Z": 5, "T": 2}.get(axis, 3) for axis in axes))
    tifffile.imwrite(path, values, photometric="minisblack", metadata={"axes": axes}, **options)
    assert tt.open(path).axes == named
    assert_pixels(pixels_of(path), values.transpose(order))
    for method, expected in (
        ("otsu", mask_of(path)),
        ("bradley", mask_of(values.transpose(order), "bradley")),
    ):
        tt.run(path, path.with_name(f"{method}.zarr"), method, block=32)
        np.testing.assert_array_equal(stored(path.with_name(f"{method}.zarr")), expected)


def test_bands_stored_as_narrow_pages(path):
    tifffile.imwrite(path, values := volume(40, 50, 6))
    assert "--axes yxc" in tt.open(path).warnings[0]
    assert_pixels(pixels_of(path, axes="yxc"), values.transpose(2, 0, 1))


def test_a_stack_of_colour_pages(path):
    tifffile.imwrite(path, values := volume(4, 20, 30, 3), photometric="rgb", metadata=None)
    assert_pixels(pixels_of(path), luma(values))


def test_ome_names_sizes_and_series(path):
    with tifffile.TiffWriter(path, ome=True) as file:
        file.write(volume(8, 8))
        metadata = {
            "axes": "CYX",
            "Channel": {"Name": ["DAPI", "<b>GFP</b>"]},
            "PhysicalSizeX": 250,
            "PhysicalSizeXUnit": "nm",
            "PhysicalSizeY": 0.25,
        }
        file.write(values := volume(2, 40, 60), metadata=metadata, subifds=1, photometric="minisblack")
        file.write(values[:, ::2, ::2], subfiletype=1, photometric="minisblack")
    assert_pixels(pixels_of(path, channel="dapi"), values[0])
    assert_pixels(pixels_of(path, channel="<b>gfp</b>", level=1), values[1, ::2, ::2])
    assert tt.open(path, series=0).shape == (8, 8)
    assert tt.open(path, level=1).pixel_size == {"y": (0.5, "micrometer"), "x": (500, "nanometer")}
    found = json.loads(cli("info", path, "--json").stdout)
    assert (found["levels"], found["channels"][1], found["chosen_series"]) == (
        [[40, 60], [20, 30]],
        {"index": 1, "name": "<b>GFP</b>"},
        1,
    )
    assert "0 DAPI, 1 <b>GFP</b>" in cli("info", path).stdout


def test_an_svs_with_its_pyramid(path):
    rgb = colour_picture((256, 512))
    with tifffile.TiffWriter(path) as file:
        options = {
            "compression": "jpeg",
            "metadata": None,
            "description": "Aperio Image Library\n512x256|MPP = 0.25",
        }
        file.write(rgb, tile=(64, 64), **options)
        file.write(rgb[::8, ::8], **options)
        file.write(rgb[::4, ::4] + 9, tile=(64, 64), **options)
    assert_pixels(pixels_of(path), luma(tifffile.imread(path)))
    assert tt.open(path, level=1).pixel_size["x"] == (1.0, "micrometer")
    coarse = tt.estimate(path, level=1).thresholds
    assert coarse != tt.estimate(path).thresholds
    assert tt.run(path, path.with_name("mask.zarr"), estimate_level=1).estimates[0].thresholds == coarse
    np.testing.assert_array_equal(stored(path.with_name("mask.zarr")), pixels_of(path) > coarse[0])
    np.testing.assert_array_equal(mask_of(path, estimate_level=1), pixels_of(path) > coarse[0])
    with pytest.raises(tt.UsageError, match="one for each pixel"):
        mask_of(path, "bradley", estimate_level=1)


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"imagej": True, "resolution": (4, 4), "metadata": {"unit": "micron"}}, (0.25, "micrometer")),
        ({"resolution": (20000, 20000), "resolutionunit": "CENTIMETER"}, (0.5, "micrometer")),
        ({"resolution": (72, 72), "resolutionunit": "INCH"}, None),
        ({}, None),
    ],
)
def test_pixel_size(options, size, path):
    tifffile.imwrite(path, picture(), **options)
    assert tt.open(path).pixel_size.get("x") == size


@pytest.mark.parametrize("compression", ["group3", "group4", "raw"])
def test_one_bit(compression, path):
    Image.fromarray(bits := picture() > 120).save(path, compression=compression)
    assert_pixels(pixels_of(path), bits)
    tifffile.imwrite(path, bits, photometric="miniswhite")
    assert_pixels(pixels_of(path), ~bits)


def test_ycbcr_without_jpeg(path):
    Image.fromarray(colour_picture()).convert("YCbCr").save(path, compression="tiff_lzw")
    assert np.abs(pixels_of(path).astype(int) - luma(colour_picture())).max() <= 2


@pytest.mark.parametrize(
    ("dtype", "text", "value"),
    [
        ("u1", "70", 70),
        ("u1", "-10000", None),
        ("u1", "nan", None),
        ("i2", "-9999.0", -9999),
        ("f4", "-3.4028229999999999e+038", -3.402823e38),
        ("f4", "0.1", 0.1),
        ("f4", None, None),
    ],
)
def test_no_data_in_the_pixels_dtype(dtype, text, value, path):
    values = picture(dtype=dtype)
    values[0, :2] = 0, value or 1
    tifffile.imwrite(path, values, extratags=[(42113, "s", 0, text)] if text else [])
    assert_pixels(pixels_of(path), values, values != np.array(value, dtype) if value else True)
    assert_pixels(pixels_of(path, nodata="none"), values)
    assert_pixels(pixels_of(path, nodata=0), values, values != 0)


def test_nan_and_infinity_beside_a_declared_value(path):
    values = np.array([[0, np.nan, np.inf, -np.inf, 5]], "f4")
    assert_pixels(pixels_of(write_raster(path, values, nodata=0)), values, values == 5)


def test_a_colour_pixel_is_no_data_when_all_its_bands_are(path):
    rgb = np.array([[[0, 0, 0], [0, 9, 9], [9, 9, 9]]], "u1")
    write_raster(path, rgb.transpose(2, 0, 1), nodata=0, photometric="rgb")
    assert_pixels(pixels_of(path), luma(rgb), [[False, True, True]])
    assert_pixels(pixels_of(path, channel="nd:red,green"), [[0, 0, 0]], [[False, False, True]])


@pytest.mark.parametrize("kind", ["TIFF", "PNG"])
def test_alpha(kind, path):
    alpha = (picture(seed=5) > 100) * picture()
    Image.fromarray(np.dstack([colour_picture(), alpha])).save(path, kind)
    assert_pixels(pixels_of(path), luma(colour_picture()), alpha > 0)


def test_a_transparent_palette_entry(path):
    image = Image.fromarray(np.array([[0, 1, 2]], "u1"))
    image.putpalette([255, 0, 0, 0, 255, 0, 0, 0, 255])
    image.save(path, "PNG", transparency=1)
    assert_pixels(pixels_of(path), [[76, 0, 29]], [[True, False, True]])
    assert_pixels(pixels_of(path, channel="index"), [[0, 1, 2]], [[True, False, True]])


@pytest.mark.parametrize("internal", [True, False])
def test_mask_pages_and_sidecars(internal, path):
    valid = picture(seed=5) > 100
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal):
        write_raster(path, picture(), valid, tiled=True, blockxsize=32, blockysize=32)
        with rasterio.open(path, "r+") as file:
            file.build_overviews([2])
    assert path.with_name("image.tif.msk").exists() != internal
    assert_pixels(pixels_of(path), picture(), valid)
    with rasterio.open(path, overview_level=0) as file:
        assert_pixels(pixels_of(path, level=1), file.read(1), file.read_masks(1) > 0)
        assert tt.open(path, level=1).georeference.transform == tuple(file.transform)[:6]


def test_absent_tiles(path):
    values = picture()
    values[:32, 32:64] = 0
    assert_pixels(
        pixels_of(write_raster(path, values, tiled=True, blockxsize=32, blockysize=32, sparse_ok=True)),
        values,
        values > 0,
    )


def test_a_world_file(path):
    tifffile.imwrite(path, picture())
    path.with_suffix(".tfw").write_text("2\n0\n0\n-2\n101\n199\n")
    assert tt.open(path).georeference.transform == (2, 0, 100, 0, -2, 200)


def test_complex_is_refused(path):
    tifffile.imwrite(path, np.ones((4, 4), "c8"))
    with pytest.raises(tt.InputError, match="complex"):
        tt.open(path)


@pytest.mark.parametrize("method", ["otsu", "bradley", "chow-kaneko"])
def test_a_strip_is_decoded_once(method, path, decoded, small_chunks):
    tifffile.imwrite(path, picture((64, 400)), rowsperstrip=2, compression="zlib")
    tt.run(path, path.with_name("mask.zarr"), method, block=32)
    assert sorted(decoded) == list(range(32))


def test_a_tile_is_decoded_once_for_both_passes_and_all_bands(path, decoded, small_chunks):
    tifffile.imwrite(
        path,
        volume(96, 96, 6),
        tile=(48, 48),
        compression="zlib",
        photometric="minisblack",
        planarconfig="contig",
    )
    assert tt.open(path).shape == (6, 96, 96)
    assert decoded == []
    tt.run(path, path.with_name("mask.zarr"), block=64)
    assert sorted(decoded) == list(range(4))
