"""Sentinel-1 GRD products, against sigma nought from SciPy's interpolation of the same tables."""

import json
import shutil
import zipfile

import numpy as np
import pytest
import rasterio
from pyproj import Geod
from rasterio.control import GroundControlPoint
from scipy.interpolate import RegularGridInterpolator

import tiledthresh as tt
from tests.helpers import pixels_of, write_raster
from tiledthresh.batch import find_sources
from tiledthresh.block import Region
from tiledthresh.errors import InputError
from tiledthresh.options import Reading
from tiledthresh.read import open_dataset
from tiledthresh.read.radar import sigma_nought
from tiledthresh.read.rasters.raster import Request

SHAPE = (160, 200)
ROWS, COLUMNS = np.indices(SHAPE)
LAKE = (abs(ROWS - 80) < 40) & (abs(COLUMNS - 100) < 50)
LINES, PIXELS = [-7, 50, 111, 170], [0, 40, 130, 199]
GAINS = np.random.default_rng(0).uniform(560, 660, (4, 4)).round(2)
NOISES = np.random.default_rng(1).uniform(900, 1500, (4, 4)).round(2)
# The first and last line, the first and last sample, and the factors at those two lines.
BLOCKS = [(0, 159, 0, 89, 1.0, 1.2), (0, 69, 90, 199, 1.3, 1.0), (70, 159, 90, 199, 1.1, 1.4)]


def place(row, column):
    """A descending pass, whose columns run westwards."""
    return 11 - column * 1.3e-4 - row * 2e-5, 46 - row * 9e-5 + column * 1e-5


POINTS = [(row, column, *place(row, column), 0) for row in (0, 80, 159) for column in (0, 70, 140, 199)]


def interpolated(table, rows=ROWS, columns=COLUMNS):
    return RegularGridInterpolator((LINES, PIXELS), table)((rows, columns))


def noise_of(version):
    noise = interpolated(NOISES)
    for top, bottom, left, right, first, last in BLOCKS if version >= 2.9 else ():
        noise[top : bottom + 1, left : right + 1] *= np.linspace(first, last, bottom - top + 1)[:, None]
    return noise


def amplitudes(version=3.4, water=-24, land=-8):
    power = 10 ** (np.where(LAKE, water, land) / 10) * interpolated(GAINS) ** 2 + noise_of(version)
    return np.sqrt(power * np.random.default_rng(2).gamma(4.4, 1 / 4.4, SHAPE)).round().astype("u2")


def expected(stored, noise):
    return np.maximum((stored.astype(float) ** 2 - noise) / interpolated(GAINS) ** 2, 1e-4)


def vectors(tag, values_tag, table):
    def words(values):
        return " ".join(map(str, values))

    return "".join(
        f"<{tag}><line>{line}</line><pixel>{words(PIXELS)}</pixel><{values_tag}>{words(row)}</{values_tag}></{tag}>"
        for line, row in zip(LINES, table, strict=True)
    )


def noise_xml(version):
    if version < 2.9:
        return f"<noise><noiseVectorList>{vectors('noiseVector', 'noiseLut', NOISES)}</noiseVectorList></noise>"
    blocks = "".join(
        f"<noiseAzimuthVector><firstAzimuthLine>{top}</firstAzimuthLine><firstRangeSample>{left}</firstRangeSample>"
        f"<lastAzimuthLine>{bottom}</lastAzimuthLine><lastRangeSample>{right}</lastRangeSample>"
        f"<line>{top} {bottom}</line><noiseAzimuthLut>{first} {last}</noiseAzimuthLut></noiseAzimuthVector>"
        for top, bottom, left, right, first, last in BLOCKS
    )
    return f"<noise><a>{vectors('noiseRangeVector', 'noiseRangeLut', NOISES)}</a><b>{blocks}</b></noise>"


def write_safe(parent, bands=None, version=3.4, kind="GRD", annotation="", short_names=False, points=POINTS):
    folder, listed = parent / f"S1A_IW_{kind}H_1SDV_20220101T000000_0001.SAFE", ""
    for name, values in (bands or {"vh": amplitudes(version, -30, -15), "vv": amplitudes(version)}).items():
        stem = f"s1a-iw-{kind.lower()}-{name}-20220101t000000-20220101t000025-000001-000001-001"
        for schema, path, text in [
            ("Measurement", f"measurement/{stem}.tiff", None),
            ("Product", f"annotation/{stem}.xml", f"<product>{annotation}</product>"),
            ("Noise", f"annotation/calibration/noise-{stem}.xml", noise_xml(version)),
            (
                "Calibration",
                f"annotation/calibration/calibration-{stem}.xml",
                f"<calibration>{vectors('calibrationVector', 'sigmaNought', GAINS)}</calibration>",
            ),
        ]:
            listed += f'<dataObject repID="s1Level1{schema}Schema"><b><fileLocation href="./{path}"/></b></dataObject>'
            file = folder / (path.replace(stem, f"iw-{name}") if short_names else path)
            file.parent.mkdir(parents=True, exist_ok=True)
            if text:
                file.write_text(text)
            else:
                gcps = [GroundControlPoint(*point) for point in points]
                write_raster(file, values, transform=None, crs="EPSG:4326" if gcps else None, gcps=gcps or None)
    (folder / "manifest.safe").write_text(
        '<xfdu:XFDU xmlns:xfdu="urn:ccsds:schema:xfdu:1" xmlns:s="http://www.esa.int/safe/sentinel-1.0/sentinel-1/sar">'
        f'<s:software name="Sentinel-1 IPF" version="{version:06.2f}"/><s:productType>{kind}</s:productType>'
        f"<dataObjectSection>{listed}</dataObjectSection></xfdu:XFDU>"
    )
    return folder


def zipped(folder, compression=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path := folder.with_suffix(".zip"), "w", compression) as archive:
        for file in folder.rglob("*"):
            archive.write(file, file.relative_to(folder.parent))
    return path


@pytest.mark.parametrize("version", [2.72, 3.4])
def test_sigma_nought_without_thermal_noise(tmp_path, version):
    stored = amplitudes(version)
    stored[:, :3] = 0
    found = pixels_of(write_safe(tmp_path, {"vv": stored}, version))
    np.testing.assert_array_equal(found.mask, stored == 0)
    np.testing.assert_allclose(found[:, 3:], expected(stored, noise_of(version))[:, 3:], rtol=1e-4)
    assert (found == np.float32(1e-4)).sum() > 10


def test_every_form_of_delivery(tmp_path, http):
    folder = write_safe(tmp_path)
    first = pixels_of(folder)
    assert tt.open(folder).channels == ("VV", "VH")
    plain = shutil.move(zipped(folder, zipfile.ZIP_STORED), tmp_path / "plain.zip")
    local = [folder / "manifest.safe", zipped(folder), plain, write_safe(tmp_path / "cloud", short_names=True)]
    for source in [
        *local,
        *(f"{http.url}/{name}" for name in (folder.name, f"{folder.name}/manifest.safe", "plain.zip")),
    ]:
        np.testing.assert_array_equal(pixels_of(source), first)


def test_border_noise_is_no_data_in_every_band_and_in_any_block(tmp_path, monkeypatch):
    monkeypatch.setattr(sigma_nought, "MARGIN", 60)  # which takes in a part of the lake
    border = (np.where(ROWS < 75, 9, 14) > COLUMNS) | (ROWS >= 155)
    bands = {"vv": amplitudes(2.72), "vh": amplitudes(2.72, -30, -15)}
    for values in bands.values():
        values[border] = np.random.default_rng(3).integers(0, 35, border.sum())
    folder = write_safe(tmp_path, bands, 2.72)
    found = pixels_of(folder)
    np.testing.assert_array_equal(found.mask[0], found.mask[1])
    # At a step in the stripes, a run may take in the one real pixel at its end.
    assert found.mask[0, border].all() and not found.mask[0, ~border & (ROWS != 74)].any()
    raster = open_dataset(folder, Reading()).parts[1].open().raster
    for tile in Region(0, 160, 0, 200).tiles(23, 37):
        values = raster.gather(Request(range(1), range(1), (0,), tile, {})).values[0, 0, 0]
        np.testing.assert_array_equal(values, found.filled(np.nan)[1, tile.y0 : tile.y1, tile.x0 : tile.x1])


def test_an_overview_is_calibrated_at_its_own_pixels(tmp_path):
    folder = write_safe(tmp_path, {"vv": np.full(SHAPE, 300, "u2")}, 2.72)
    with rasterio.open(next(folder.glob("measurement/*")), "r+") as file:
        file.build_overviews([4])
    centres = np.indices((40, 50)) * 4 + 1.5
    wanted = (300**2 - interpolated(NOISES, *centres)) / interpolated(GAINS, *centres) ** 2
    np.testing.assert_allclose(pixels_of(folder, level=1), wanted, rtol=1e-5)


def test_the_mask_has_control_points_an_area_and_a_region(tmp_path):
    folder = write_safe(tmp_path)
    result = tt.run(zipped(folder), tmp_path / "mask.tif", preset="water-sar", min_size="5000m2")
    with rasterio.open(tmp_path / "mask.tif") as mask:
        assert (mask.read() != LAKE).mean() < 0.02
        assert [(each.row, each.col, each.x, each.y, each.z) for each in mask.gcps[0]] == POINTS
        share = mask.read().mean()
    corners = [place(*each) for each in ((0, 0), (0, 200), (160, 200), (160, 0))]
    scene, _ = Geod(ellps="WGS84").polygon_area_perimeter(*zip(*corners, strict=True))
    assert result.to_dict()["area"]["foreground"] == pytest.approx(share * abs(scene), rel=1e-3)
    assert any("no terrain correction" in note for note in result.warnings)
    ring = [place(*each) for each in ((20, 30), (20, 110), (90, 110), (90, 30), (20, 30))]
    (tmp_path / "roi.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    cropped = pixels_of(folder, channel="VV", roi=tmp_path / "roi.geojson", crop=True)
    np.testing.assert_array_equal(cropped, pixels_of(folder, channel="VV")[20:90, 30:110])


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_control_points_from_the_annotation(tmp_path):
    tags = ("line", "pixel", "longitude", "latitude", "height")
    points = ("".join(f"<{tag}>{value}</{tag}>" for tag, value in zip(tags, each, strict=True)) for each in POINTS)
    annotation = "".join(f"<geolocationGridPoint>{each}</geolocationGridPoint>" for each in points)
    assert tt.open(write_safe(tmp_path, annotation=annotation, points=[])).georeference.gcps == tuple(POINTS)


@pytest.mark.parametrize(
    ("options", "removed", "words"),
    [
        ({}, "noise-*", "noise table is missing"),
        ({"version": 2.36}, "nothing", "IPF 2.36"),
        ({"annotation": "<thermalNoiseCorrectionPerformed>true</thermalNoiseCorrectionPerformed>"}, "nothing", None),
    ],
)
def test_noise_that_is_not_removed(tmp_path, options, removed, words):
    folder = write_safe(tmp_path, {"hh": amplitudes()}, **options)
    for file in folder.rglob(removed):
        file.unlink()
    np.testing.assert_allclose(pixels_of(folder), expected(amplitudes(), 0), rtol=1e-5)
    assert [words in note for note in tt.open(folder).warnings[1:]] == [True] * bool(words)


def test_a_partial_or_damaged_download(tmp_path):
    folder = write_safe(tmp_path)
    next(folder.glob("measurement/*-vh-*")).unlink()
    table = next(folder.rglob("calibration-*-vv-*"))
    table.write_text(table.read_text()[:99])
    with pytest.raises(InputError, match=f"{table.name} is damaged"):
        tt.open(folder)
    table.unlink()
    np.testing.assert_array_equal(pixels_of(folder), amplitudes())
    assert "calibration table is missing" in tt.open(folder).warnings[1]
    shutil.rmtree(folder / "measurement")
    with pytest.raises(InputError, match="none of the images"):
        tt.open(folder)


@pytest.mark.parametrize(("kind", "words"), [("SLC", "SLC product.*download the GRD"), ("OCN", "only GRD")])
def test_other_products_are_refused(tmp_path, kind, words):
    with pytest.raises(InputError, match=words):
        tt.open(zipped(write_safe(tmp_path, kind=kind)))


def test_a_product_is_one_source_of_a_batch(tmp_path):
    archive = zipped(folder := write_safe(tmp_path))
    shutil.copytree(folder, tmp_path / "renamed")
    assert find_sources([tmp_path]).sources == [str(folder), str(archive), str(tmp_path / "renamed")]
