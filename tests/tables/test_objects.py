import csv
import json
import math
import statistics
from fractions import Fraction

import dask.array as da
import numpy as np
import pytest
import rasterio
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from typer.testing import CliRunner

import tiledthresh as tt
from tiledthresh.cli import app
from tiledthresh.tables.mask import open_mask
from tiledthresh.tables.objects import passes, sorting
from tiledthresh.tables.objects.csv import _lines


def whole_ids(mask, through_z=False):
    """SciPy's components of each class, numbered by their first pixels. The last three axes are z, y, x."""
    structure = np.zeros((3,) * mask.ndim, bool)
    structure[(1,) * (mask.ndim - (3 if through_z else 2))] = True
    ids = np.zeros(mask.shape, np.int64)
    for value in np.unique(mask[mask > 0]):
        found = ndimage.label(mask == value, structure)[0]
        ids += np.where(found, found + ids.max(), 0)
    _, firsts = np.unique(ids[ids > 0], return_index=True)
    return np.append(0, firsts.argsort().argsort() + 1)[ids]


def table(mask, folder, **options):
    found = tt.objects(mask, folder / "objects.csv", overwrite=True, **options)
    with open(folder / "objects.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert found.objects == len(rows)
    return rows


@st.composite
def masks(draw):
    shape = draw(st.tuples(*(st.integers(1, most) for most in (2, 4, 12, 12))))
    values, dtype = draw(st.sampled_from([([1], "u1"), ([1, 2], "u1"), ([255], "u1"), ([7, 263, 70000], "i4")]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    return (rng.choice(values, shape) * (rng.random(shape) < draw(st.sampled_from([0.3, 0.1, 0.6, 1, 0])))).astype(
        dtype
    )


def flat_blocks(monkeypatch, depth):
    from tiledthresh.engine import plan

    monkeypatch.setattr(plan, "_layouts", lambda image, demand, resources, block: [plan.Layout(block, 3, depth)])


@settings(max_examples=settings().max_examples // 2)
@given(masks(), st.booleans(), st.integers(4, 13), st.tuples(st.integers(1, 2), st.just(1), st.integers(1, 4)))
def test_rows_are_those_of_the_whole_mask(tmp_path, mask, through_z, block, depth):
    rng = np.random.default_rng(0)
    values = rng.normal(size=mask.shape) * 10.0 ** rng.integers(-9, 9, mask.shape)
    values[rng.random(mask.shape) < 0.1] = np.nan
    options = {"axes": "tzyx", "connect": "zyx" if through_z else "yx", "intensity": tt.open(values, axes="tzyx")}
    at_once = table(mask, tmp_path, **options)
    with pytest.MonkeyPatch.context() as patch:
        flat_blocks(patch, depth)
        patch.setattr(sorting, "GROUP_ROWS", 16)
        rows = table(mask, tmp_path, block=block, **options)
    ids = whole_ids(mask, through_z)
    assert rows == at_once
    assert len(rows) == ids.max()
    for number, row in enumerate(rows, 1):
        own = ids == number
        where = dict(zip("tzyx", np.nonzero(own), strict=True))
        expected = {"id": number, "class": mask[own][0], "pixels": own.sum()}
        for axis in "xyz" if through_z else "xy":
            at = where.pop(axis)
            expected |= {f"centroid_{axis}": at.mean(), f"min_{axis}": at.min(), f"max_{axis}": at.max()}
        expected |= {axis: at[0] for axis, at in where.items() if mask.shape["tz".index(axis)] > 1}
        if valid := values[own & ~np.isnan(values)].tolist():
            expected |= {"mean": float(sum(map(Fraction, valid)) / len(valid)), "min": min(valid), "max": max(valid)}
            expected |= {"sum": math.fsum(valid), "std": statistics.pstdev(valid)}
        assert {name: float(text) for name, text in row.items() if text} == pytest.approx(expected, rel=1e-13, abs=0)


@pytest.mark.parametrize(
    ("name", "options"), [("a.zarr", {}), ("b.zarr", {"zarr_format": 3, "connect": "zyx"}), ("c.tif", {})]
)
def test_label_image(tmp_path, small_chunks, name, options):
    mask = np.random.default_rng(1).random((2, 70, 150)) < 0.2
    found = tt.objects(mask, tmp_path / name, axes="zyx", block=32, **options)
    expected = whole_ids(mask, "connect" in options)
    for level in (0, 3):
        path = tmp_path / name
        ids = tifffile.imread(path, level=level) if name == "c.tif" else zarr.open(path)[str(level)][:]
        assert ids.dtype == np.uint32
        np.testing.assert_array_equal(ids, expected[:, :: 2**level, :: 2**level])
    assert name != "a.zarr" or "image-label" in zarr.open(path).attrs
    assert found.objects == expected.max() > 255
    assert len(table(path, tmp_path, connect=options.get("connect"))) == found.objects


@pytest.mark.parametrize("name", ["mask.zarr", "mask.tif", "mask.png", "lazy"])
def test_our_no_data_is_no_object(tmp_path, name):
    image, options = np.array([[1, 0, np.nan, 0, 1, 1]]), {"method": "manual", "params": {"value": 0.5}}
    if name == "lazy":
        mask = tt.threshold(image, **options)
    else:
        tt.run(image, mask := tmp_path / name, **options)
        assert open_mask(mask).provenance["method"] == "manual"
    assert [row["pixels"] for row in table(mask, tmp_path)] == ["1", "2"]


def test_another_masks_255_is_a_class_with_a_warning_if_it_has_1_too(tmp_path):
    mask = np.array([[1, 0, 255]], np.uint8)
    assert "--nodata 255" in tt.objects(mask, tmp_path / "a.csv").warnings[0]
    assert tt.objects(mask, tmp_path / "b.csv", nodata=255) == tt.Objects(1)
    assert tt.objects(mask // 2 * 255, tmp_path / "c.csv").warnings == ()


def test_a_picture_and_a_stack_without_z_are_doubted(tmp_path):
    picture = np.random.default_rng(0).integers(0, 256, (50, 50), np.uint8)
    assert "not a mask" in tt.objects(picture, tmp_path / "a.csv").warnings[0]
    ids = np.arange(256, dtype=np.uint8)[None]
    (warning,) = tt.objects(ids, tmp_path / "b.csv").warnings
    assert "--labels" in warning
    assert tt.objects(ids, labels=True) == tt.Objects(255)
    assert "one plane along z" in tt.objects(np.eye(3), tmp_path / "c.csv", connect="zyx").warnings[0]


def test_booleans_in_a_tiff_keep_their_side(tmp_path):
    tifffile.imwrite(tmp_path / "mask.tif", np.eye(5, dtype=bool), photometric="miniswhite")
    assert [row["pixels"] for row in table(tmp_path / "mask.tif", tmp_path)] == ["5"]


def test_sizes(tmp_path):
    mask, options = np.ones((2, 3, 4), bool), {"axes": "zyx", "pixel_size": "2um,0.5um,0.5um"}
    assert [(row["area"], row["unit"]) for row in table(mask, tmp_path, **options)] == [("3", "um2")] * 2
    assert [(row["volume"], row["unit"]) for row in table(mask, tmp_path, connect="zyx", **options)] == [("12", "um3")]


def test_area_on_a_map_in_degrees(tmp_path):
    from pyproj import Geod

    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 0, 0, -1, 70)}
    with rasterio.open(path := tmp_path / "map.tif", "w", width=9, height=40, count=1, dtype="uint8", **place) as file:
        file.write(np.ones((1, 40, 9), np.uint8))
    strip = abs(Geod(ellps="WGS84").polygon_area_perimeter([0, 0.01, 0.01, 0], [30, 30, 70, 70])[0])
    (row,) = table(path, tmp_path)
    assert (float(row["area"]), row["unit"]) == (pytest.approx(900 * strip, rel=1e-4), "m2")
    assert table(path, tmp_path, block=7) == [row]


def test_intensity_under_a_coarse_and_cropped_mask(tmp_path):
    image, roi = np.zeros((64, 64), np.uint8), np.zeros((64, 64), np.uint8)
    image[20:24, 40:48], roi[16:40, 32:] = 200, 1
    with tifffile.TiffWriter(source := tmp_path / "image.tif") as file:
        file.write(image, subifds=1)
        file.write(image[::2, ::2], subfiletype=1)
    for options in ({}, {"roi": roi, "crop": True}):
        tt.run(source, tmp_path / "mask.zarr", level=1, overwrite=True, **options)
        (row,) = table(tmp_path / "mask.zarr", tmp_path, intensity=source)
        assert (row["pixels"], row["min"]) == ("8", "200")


def test_intensity_from_a_channel_of_a_lazy_array(tmp_path):
    image = tt.open(da.arange(72, chunks=36).reshape(2, 6, 6).rechunk(4), axes="cyx")
    with pytest.raises(tt.InputError, match="--intensity-channel"):
        table(np.eye(6), tmp_path, intensity=image)
    assert table(np.eye(6), tmp_path, intensity=image, intensity_channel=1, block=3)[0]["mean"] == "53.5"


@settings(max_examples=200)
@given(st.floats(-1e308, 1e308) | st.integers(-(10**15) + 1, 10**15 - 1))
def test_numbers_keep_their_digits(value):
    text = bytes(_lines({"id": np.array([value])})).decode()
    assert text == f"{value}\n" if isinstance(value, int) else math.isclose(float(text), value, rel_tol=1e-14)


def test_command_and_refusals_lose_nothing(tmp_path):
    tifffile.imwrite(mask := tmp_path / "mask.tif", np.eye(4, dtype=np.uint8)[::2])
    done = CliRunner().invoke(app, ["objects", str(mask), str(tmp_path / "out.csv"), "--json"])
    assert json.loads(done.stdout) == {"objects": 2, "warnings": []}
    (tmp_path / "notes.csv").write_text("mine")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for source, name, options, message in [
        (mask, "out.csv", {}, "pass --overwrite"),
        (mask, "notes.csv", {"overwrite": True}, "not even --overwrite"),
        (mask, "mask.tif", {"overwrite": True}, "is the source"),
        (mask, "new.png", {}, "must end in .csv"),
        (mask, "new.zarr", {"intensity": mask}, "only ids"),
        (mask, "new.csv", {"intensity": np.ones((9, 2))}, "must cover the same extent"),
        (np.eye(3) / 2, "out.csv", {"overwrite": True}, "not a mask"),
        (np.eye(3) / 2, "new.zarr", {}, "not a mask"),
    ]:
        with pytest.raises(tt.TiledThreshError, match=message):
            tt.objects(source, tmp_path / name, **options)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(("cost", "message"), [("JOINING", "across its blocks"), ("COMPONENT_BYTES", "lower --block")])
def test_what_cannot_fit_is_refused(tmp_path, monkeypatch, cost, message):
    monkeypatch.setattr(passes, cost, 2**30)
    with pytest.raises(tt.UsageError, match=message):
        tt.objects(np.eye(8), tmp_path / "out.csv", block=4, memory="1GiB")
    assert not list(tmp_path.iterdir())
