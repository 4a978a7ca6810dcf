"""Sentinel-2, Landsat and STAC products, against NumPy on the arrays that they were made of."""

import json
import shutil
import zipfile

import numpy as np
import pytest
import rasterio

import tiledthresh as tt
from tests.helpers import cli, write_raster

RANDOM = np.random.default_rng(0)
GREEN, NIR = RANDOM.integers(9000, 20000, (2, 36, 48), "u2")
SWIR = RANDOM.integers(9000, 20000, (18, 24), "u2")
GREEN[0, :5] = 0
SCL = RANDOM.integers(0, 12, (18, 24), "u1")
QA = (1 << RANDOM.integers(0, 16, (36, 48))).astype("u2")
CLEAR = np.isin(SCL, (2, 4, 5, 6, 7, 11))


def doubled(image):
    return image.repeat(2, 0).repeat(2, 1)


def index(first, second):
    return (first - second) / (first + second)


def band(path, values):
    path.parent.mkdir(parents=True, exist_ok=True)
    size = 480 / values.shape[-1]
    lossless = {"driver": "JP2OpenJPEG", "reversible": "YES", "quality": 100} if path.suffix == ".jp2" else {}
    write_raster(path, values, transform=rasterio.Affine(size, 0, 500_000, 0, -size, 4_100_000), **lossless)


def check(source, values, valid, **options):
    image = tt.open(source, **options)
    np.testing.assert_array_equal(image.valid.compute(), valid)
    np.testing.assert_allclose(image.data.compute()[valid], values[valid], atol=1e-5)
    return image


def sentinel(folder, level="2A", baseline="05.09", offsets=True):
    safe = folder / "scene.SAFE"
    images = {"B03_10m": GREEN, "B03_20m": SWIR, "B08_10m": NIR, "B11_20m": SWIR, "SCL_20m": SCL}
    images |= {"B09_60m": SWIR[::3, ::3], "SCL_60m": SCL[1::3, 1::3]}
    prefix, offset = "BOA_", "BOA_ADD_OFFSET"
    if level == "1C":
        images, prefix, offset = {"B03": GREEN, "B11": SWIR}, "", "RADIO_ADD_OFFSET"
    text = f"<PROCESSING_BASELINE>{baseline}</PROCESSING_BASELINE>"
    text += f"<{prefix}QUANTIFICATION_VALUE>10000</{prefix}QUANTIFICATION_VALUE>"
    for name, values in images.items():
        band(safe / f"GRANULE/G/IMG_DATA/T_{name}.jp2", values)
        text += f"<IMAGE_FILE>GRANULE/G/IMG_DATA/T_{name}</IMAGE_FILE>"
    if offsets:
        text += "".join(f'<{offset} band_id="{i}">{-1000 - 100 * i}</{offset}>' for i in range(13))
    root = f"n1:Level-{level}_User_Product"
    (safe / f"MTD_MSIL{level}.xml").write_text(f'<{root} xmlns:n1="urn:psd">{text}</{root}>')
    return safe


def landsat(folder, sensor="OLI_TIRS", numbers=(3, 5), level="L2SP"):
    scene = folder / "LC08_L2SP_1"
    files = {f"BAND_{numbers[0]}": GREEN, f"BAND_{numbers[1]}": NIR, "QUALITY_L1_PIXEL": QA}
    for key, values in files.items():
        band(scene / f"{key}.TIF", values)

    def rescaling(scale, offset):
        return {
            f"REFLECTANCE_{term}_BAND_{n}": each for n in numbers for term, each in (("MULT", scale), ("ADD", offset))
        }

    groups = {
        "PRODUCT_CONTENTS": {"PROCESSING_LEVEL": level} | {f"FILE_NAME_{key}": f"{key}.TIF" for key in files},
        "IMAGE_ATTRIBUTES": {"SENSOR_ID": sensor},
        "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS": rescaling("2.75e-05", "-0.2"),
        "LEVEL1_RADIOMETRIC_RESCALING": rescaling("2e-05", "-0.1"),
    }
    text, xml = "GROUP = LANDSAT_METADATA_FILE\n", ""
    for name, group in groups.items():
        text += f"GROUP = {name}\n" + "".join(f'  {k} = "{v}"\r\n' for k, v in group.items()) + f"END_GROUP = {name}\n"
        xml += f"<{name}>" + "".join(f"<{k}>{v}</{k}>" for k, v in group.items()) + f"</{name}>"
    (scene / "LC08_L2SP_1_MTL.txt").write_text(text)
    (scene / "LC08_L2SP_1_MTL.xml").write_text(f"<LANDSAT_METADATA_FILE>{xml}</LANDSAT_METADATA_FILE>")
    (scene / "LC08_L2SP_1_MTL.json").write_text(json.dumps({"LANDSAT_METADATA_FILE": groups}))
    return scene


def item(folder, assets, **properties):
    path = folder / "items/item.json"
    path.parent.mkdir(exist_ok=True)
    text = {"type": "Feature", "id": "x" * 5000, "properties": properties, "assets": assets, "stac_version": "1.0.0"}
    path.write_text(json.dumps(text))
    return path


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize("form", ["scene.SAFE", "scene.SAFE/MTD_MSIL2A.xml", "stored.zip", "deflated.zip"])
def test_sentinel(form, remote, tmp_path, http):
    safe = sentinel(tmp_path)
    shutil.make_archive(tmp_path / "deflated", "zip", tmp_path, safe.name)
    with zipfile.ZipFile(tmp_path / "stored.zip", "w") as archive:
        for path in safe.rglob("*"):
            archive.write(path, path.relative_to(tmp_path))
    expected = index(GREEN - 1200.0, doubled(SWIR) - 2100.0)
    check(
        f"{http.url if remote else tmp_path}/{form}",
        expected,
        doubled(CLEAR & (SCL != 11)) & (GREEN > 0),
        preset="water",
    )


def test_a_band_is_on_its_own_grid_and_no_other_is_opened(tmp_path):
    safe = sentinel(tmp_path)
    next(safe.rglob("*B03_10m.jp2")).write_bytes(b"damaged")
    check(safe, (SWIR - 2100.0) / 10000, CLEAR, channel="swir16")
    check(safe, (SWIR - 2100.0) / 10000, SWIR > 0, channel="b11", keep_clouds=True)
    check(safe, (SWIR[::3, ::3] - 1900.0) / 10000, CLEAR[1::3, 1::3], channel="B09")
    with pytest.raises(tt.InputError, match="cannot open the band B03"):
        tt.open(safe, channel="green")


def test_offsets_by_baseline(tmp_path):
    old = sentinel(tmp_path / "old", baseline="02.14", offsets=False)
    check(old, GREEN / 10000, GREEN > 0, channel="green", keep_clouds=True)
    with pytest.raises(tt.InputError, match="lacks the radiometric offset"):
        tt.open(sentinel(tmp_path / "new", offsets=False))


def test_level_1c_warns_of_clouds(tmp_path):
    image = check(sentinel(tmp_path, "1C"), (GREEN - 1200.0) / 10000, GREEN > 0, channel="B03")
    assert "no cloud mask" in image.warnings[0]


def test_the_share_of_clouds(tmp_path):
    safe, options = sentinel(tmp_path), ("--channel", "green", "-m", "manual", "-p", "value=1")
    assert f"{1 - CLEAR.mean():.1%}" in cli("run", safe, tmp_path / "a.tif", *options).output
    assert json.loads(cli("estimate", safe, *options, "--json").stdout)["clouds"] == pytest.approx(1 - CLEAR.mean())
    band(tmp_path / "roi.tif", (left := np.indices(SCL.shape)[1] < 7).astype("u1"))
    result = tt.run(safe, tmp_path / "b.tif", channel="green", roi=tmp_path / "roi.tif")
    assert result.clouds == pytest.approx(1 - CLEAR[left].mean())
    assert "clouds" not in tt.run(safe, tmp_path / "c.tif", channel="green", keep_clouds=True).to_dict()


@pytest.mark.parametrize("form", ["", ".tar", *(f"/LC08_L2SP_1_MTL.{ending}" for ending in ("txt", "xml", "json"))])
@pytest.mark.parametrize(("sensor", "numbers"), [("OLI_TIRS", (3, 5)), ("ETM", (2, 4))])
def test_landsat(form, sensor, numbers, tmp_path):
    scene = landsat(tmp_path, sensor, numbers)
    shutil.make_archive(scene, "tar", scene)
    expected = index(GREEN * 2.75e-5 - 0.2, NIR * 2.75e-5 - 0.2)
    check(f"{scene}{form}", expected, (QA >= 64) & (GREEN > 0), preset="water")


def test_landsat_refusals(tmp_path):
    with pytest.raises(tt.InputError, match="not of Collection 2 Level 2"):
        tt.open(scene := landsat(tmp_path, level="L1TP"))
    shutil.copy(scene / "LC08_L2SP_1_MTL.txt", scene / "LC09_L2SP_2_MTL.txt")
    with pytest.raises(tt.InputError, match="2 Landsat products"):
        tt.open(scene)


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.parametrize("version", ["1.0", "1.1"])
def test_stac(version, remote, tmp_path, http):
    for name, values in {"both": np.stack([NIR, GREEN]), "swir": SWIR, "scl": SCL}.items():
        band(tmp_path / f"data/{name}.tif", values)

    def asset(href, *names):
        if version == "1.1":
            bands = [{"eo:common_name": name, "raster:offset": -0.1} for name in names]
            return {"href": href, "bands": bands, "raster:scale": 1e-4, "nodata": 0}
        raster = [{"scale": 1e-4, "offset": -0.1, "nodata": 0}] * len(names)
        return {"href": href, "eo:bands": [{"common_name": name} for name in names], "raster:bands": raster}

    assets = {
        "visual": asset("absent.tif", "red", "green", "blue") | {"roles": ["visual"]},
        "image": asset("../data/both.tif", "nir", "green"),
        "B11": asset(f"{http.url}/data/swir.tif", "swir16"),
        "SCL": {"href": "./../data/scl.tif"},
    }
    path = item(tmp_path, assets)
    source = f"{http.url}/items/item.json" if remote else path
    check(
        source,
        index(GREEN - 1000.0, doubled(SWIR) - 1000.0),
        doubled(CLEAR & (SCL != 11)) & (GREEN > 0),
        preset="water",
    )
    check(source, NIR / 1e4 - 0.1, NIR > 0, channel="image.0", keep_clouds=True)


def test_snow_is_no_data_only_for_the_water_index_and_is_no_cloud(tmp_path):
    safe, expected = sentinel(tmp_path), index(GREEN - 1200.0, doubled(SWIR) - 2100.0)
    check(safe, expected, doubled(CLEAR) & (GREEN > 0), channel="nd:green,swir16")
    check(safe, expected, GREEN > 0, preset="water", keep_clouds=True)
    assert tt.run(safe, tmp_path / "mask.tif", preset="water").clouds == pytest.approx(1 - CLEAR.mean())


def test_the_users_scale_and_offset_replace_a_products(tmp_path):
    safe, options = sentinel(tmp_path), {"channel": "green", "keep_clouds": True}
    assert not check(safe, GREEN / 1e4 - 0.12, GREEN > 0, scale=1e-4, offset=-0.12, **options).warnings
    assert "in place of its own" in check(safe, GREEN / 1e4, GREEN > 0, scale=1e-4, offset=0, **options).warnings[0]
    assert "replaces both" in check(safe, GREEN, GREEN > 0, scale=1, **options).warnings[0]


def test_stac_refusals(tmp_path, http):
    band(tmp_path / "two.tif", np.stack([NIR, GREEN]))
    path = item(tmp_path, {"a": {"href": (tmp_path / "two.tif").as_uri()}, "b": {"href": "b.tif"}})
    with pytest.raises(tt.InputError, match="has 2 bands"):
        tt.open(path, channel="a")
    with pytest.raises(tt.InputError, match="may not name a local file"):
        tt.open(f"{http.url}/items/item.json", channel="a")
    path.write_text('{"stac_version": "1.1.0", "type": "Collection"}')
    with pytest.raises(tt.InputError, match="name one of its items"):
        tt.open(path)


def test_the_water_preset_finds_named_files(tmp_path):
    band(tmp_path / "green.tif", GREEN)
    band(tmp_path / "nir.tif", NIR)
    check(tmp_path / "green.tif", index(GREEN * 1.0, NIR), NIR > 0, stack=[tmp_path / "nir.tif"], preset="water")
    check(tmp_path / "green.tif", GREEN, NIR > 0, preset="water")
