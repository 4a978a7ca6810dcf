"""STAC items as the public catalogues write them, against the reflectances that their files were made of."""

import json

import numpy as np
import pytest

import tiledthresh as tt
from tests.helpers import pixels_of, write_raster

LAKE = np.zeros((40, 50), bool)
LAKE[5:25, 10:30] = True
CLOUD, SNOW = np.indices(LAKE.shape)[0] == 30, np.indices(LAKE.shape)[0] == 35
FILL = np.indices(LAKE.shape)[1] == 0
GREEN, SWIR = np.where(LAKE, 0.04, 0.06), np.where(LAKE, 0.008, 0.2)

# How a product is stored: its scale, offset and fill, its type, and its quality layer.
SCL = np.select([CLOUD, SNOW], [9, 11], 4).astype("u1")
OLD = (1e-4, 0, 0, "u2", SCL)
NEW = (1e-4, -0.1, 0, "u2", SCL)
LANDSAT = (2.75e-5, -0.2, 0, "u2", np.select([CLOUD, SNOW], [22280, 30048], 21824).astype("u2"))
HLS = (1e-4, 0, -9999, "i2", np.select([CLOUD, SNOW], [64 + 2, 64 + 16], 64).astype("u1"))

STATED = {"raster:bands": [{"scale": 1e-4, "offset": -0.1, "nodata": 0}]}
ABSENT = {"href": "absent.tif"}


def write_item(folder, keys, stored, item, fields=None, others=None, bands=(GREEN, SWIR)):
    """Write an item whose assets `keys` are green, SWIR and the quality layer."""
    scale, offset, fill, dtype, quality = stored
    images = [
        np.where(FILL if each.shape == FILL.shape else False, fill, np.round((each - offset) / scale)) for each in bands
    ]
    assets = dict(others or {})
    for number, (key, values) in enumerate(
        zip(keys.split(), [*(each.astype(dtype) for each in images), quality], strict=False)
    ):
        write_raster(folder / f"{number}.tif", values)
        assets[key] = {"href": f"{number}.tif", **(fields or {} if number < 2 else {})}
    path = folder / "item.json"
    path.write_text(json.dumps({"type": "Feature", "stac_version": "1.0.0", "id": "a", "assets": assets, **item}))
    return path


def properties(**fields):
    return {"properties": {key.replace("__", ":"): value for key, value in fields.items()}}


def assert_values(source, expected, invalid, **options):
    found = pixels_of(source, **options)
    np.testing.assert_array_equal(np.ma.getmaskarray(found), invalid)
    np.testing.assert_allclose(found.data[~invalid], expected[~invalid], atol=1e-3)


CATALOGUES = {
    "Earth Search v0": ("B03 B11 SCL", OLD, properties(sentinel__product_id="S2A_MSIL2A_20200714T115221_N0214_R123")),
    "Earth Search v0, applied": (
        "B03 B11 SCL", OLD, properties(sentinel__processing_baseline="04.00", sentinel__boa_offset_applied=True),
    ),
    "Earth Search v1": ("green swir16 scl", OLD, properties(earthsearch__boa_offset_applied=True), STATED),
    "Earth Search v1, misstated": ("green swir16 scl", OLD, properties(earthsearch__boa_offset_applied=False), STATED),
    "Earth Search c1": ("green swir16 scl", NEW, {"collection": "sentinel-2-c1-l2a"}, STATED),
    "Planetary Computer, old": ("B03 B11 SCL", OLD, properties(s2__processing_baseline="02.12")),
    "Planetary Computer, new": ("B03 B11 SCL", NEW, properties(s2__processing_baseline="05.10")),
    "Copernicus": (
        "B03_10m B11_20m SCL_20m", NEW, {"id": "S2C_MSIL2A_20250330T100051_N0511_R122_T33UWP_20250330T145914"}, {},
        dict.fromkeys(("B03_60m", "B11_60m", "SCL_60m", "TCI_10m"), ABSENT),
    ),
    "USGS": ("green swir16 qa_pixel", LANDSAT, properties(landsat__correction="L2SP", platform="LANDSAT_9")),
    "USGS, older OLI": ("SR_B3.TIF SR_B6.TIF QA_PIXEL.TIF", LANDSAT, {"id": "LC08_L2SR_081119_20200101_02_T2"}),
    "USGS, older TM": ("SR_B2.TIF SR_B5.TIF QA_PIXEL.TIF", LANDSAT, {"id": "LT05_L2SP_190027_20090823_20200825_02_T1"}),
    "HLS L30": ("B03 B06 Fmask", HLS, {"id": "HLS.L30.T11TLM.2021320T184337.v2.0"}, {}, {"B11": ABSENT, "SZA": ABSENT}),
    "HLS S30": ("B03 B11 Fmask", HLS, {"collection": "hls2-s30"}, {}, {"B06": ABSENT}),
}  # fmt: skip


@pytest.mark.parametrize("catalogue", CATALOGUES)
def test_reflectance_clouds_and_snow(catalogue, tmp_path):
    path = write_item(tmp_path, *CATALOGUES[catalogue])
    assert_values(path, GREEN, FILL | CLOUD, channel="green")
    assert_values(path, (GREEN - SWIR) / (GREEN + SWIR), FILL | CLOUD | SNOW, preset="water")


def test_pictures_angles_and_copies_are_bands_only_by_name(tmp_path):
    others = {"visual": ABSENT, "SZA": ABSENT, "s3_B03": {"href": "HLS.S30.T11TLM.B03.tif"}}
    path = write_item(tmp_path, "B03 B11 Fmask", HLS, {"collection": "HLSS30_2.0"}, others=others)
    assert tt.open(path).channels == ("B03", "B11", "Fmask")
    write_raster(tmp_path / "absent.tif", np.full(LAKE.shape, 4500, "u2"))
    assert_values(path, np.full(LAKE.shape, 45), CLOUD, channel="SZA")


def test_bands_as_indices_and_files_beside_the_item(tmp_path):
    scene = "LC08_L2SP_042034_20210706_20210713_02_T1"
    write_raster(tmp_path / f"{scene}_ST_B10.TIF", np.full(LAKE.shape, 44000, "u2"))
    asset = {"href": f"{(tmp_path / 'elsewhere').as_uri()}/{scene}_ST_B10.TIF", "eo:bands": [1]}
    item = {"id": f"{scene}_ST", **properties(eo__bands=[{"name": "other"}, {"name": "heat"}])}
    path = write_item(tmp_path, "", LANDSAT, item, others={"ST_B10.TIF": asset})
    assert_values(path, np.full(LAKE.shape, 299.3929), np.zeros_like(LAKE), channel="heat")


def test_the_table_is_not_applied_to_floats_or_to_other_products_of_the_satellite(tmp_path):
    path = write_item(tmp_path, "B03 B11", (1e-4, 0, np.nan, "f4", SCL), properties(s2__processing_baseline="05.10"))
    assert_values(path, GREEN * 1e4, FILL, channel="green")
    item = {"collection": "sentinel-2-global-mosaics", **properties(platform="sentinel-2a", datetime="2024-01-01")}
    assert_values(write_item(tmp_path, "B03 B11", OLD, item), GREEN * 1e4 * ~FILL, np.zeros_like(LAKE), channel="B03")


def test_an_unknown_baseline_is_reported(tmp_path):
    path = write_item(tmp_path, "B03 B11 SCL", OLD, {"collection": "sentinel-2-l2a"})
    assert "processing baseline" in tt.open(path, channel="green").warnings[0]


@pytest.mark.parametrize(("keys", "warns"), [("vv vh", False), ("elevation slope", False), ("red nir", True)])
def test_only_an_optical_item_is_warned_of_clouds(keys, warns, tmp_path):
    assert any("cloud" in note for note in tt.open(write_item(tmp_path, keys, OLD, {})).warnings) == warns


@pytest.mark.parametrize("shape", [(30, 30), (1100, 1000)])
@pytest.mark.parametrize(
    ("green", "swir", "stored", "is_doubted"),
    [(0.04, 0.18, OLD, True), (0.09, 0.25, OLD, True), (0.03, 0.003, OLD, True), (-0.01, -0.015, NEW, False)],
)
def test_an_offset_is_dropped_for_all_bands_but_not_over_dark_water(green, swir, stored, is_doubted, shape, tmp_path):
    bands = (np.full(shape, green), np.full(shape, swir))
    image = tt.open(write_item(tmp_path, "green swir16", stored, {}, STATED, bands=bands), channel="swir16")
    assert image.data[:1, :1].compute() == pytest.approx(swir)
    assert any("is not applied" in note for note in image.warnings) == is_doubted


def test_the_user_overrules_the_check(tmp_path):
    path = write_item(tmp_path, *CATALOGUES["Earth Search v1, misstated"])
    assert_values(path, GREEN - 0.1, FILL | CLOUD, channel="green", scale=1e-4, offset=-0.1)


def test_an_offset_that_the_user_applies_is_not_said_to_be_left_out(tmp_path):
    path = write_item(tmp_path, *CATALOGUES["Earth Search v1"])
    assert any("not applied again" in note for note in tt.open(path, channel="green").warnings)
    options = {"channel": "green", "scale": 1e-4, "offset": -0.1}
    assert_values(path, GREEN - 0.1, FILL | CLOUD, **options)
    (note,) = tt.open(path, **options).warnings
    assert "in place of its own 0.0001 and 0" in note
