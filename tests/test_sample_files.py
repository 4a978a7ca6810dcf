"""Every public sample file runs, and reads as an independent library reads it."""

import csv
import os
import tarfile
from pathlib import Path

import numpy as np
import openslide
import pytest
import rasterio
import xarray as xr
import zarr
from PIL import Image
from rio_cogeo import cog_validate

import tiledthresh as tt
from tests.helpers import cli, luma

FOLDER = Path(os.environ.get("TILEDTHRESH_DATA", Path(__file__).parents[2] / "shared" / "data"))
MANIFEST = FOLDER / "MANIFEST.tsv"
ROWS = list(csv.DictReader(MANIFEST.read_text().splitlines(), delimiter="\t")) if MANIFEST.exists() else []
NAMES = [row["file"] for row in ROWS if row["shape"] != "-"]
ARRAYS = {"mitotic": "0/0", "ngffzarr": "scale0/image", "5d": "0", "bf2raw": "0/0"}
CORNER = np.s_[..., :5000, :5000]  # of the two very large files


def independently(path):
    """The values, their validity, and by how much two decoders may differ."""
    if path.suffix == ".zarr":
        if inner := ARRAYS.get(path.name.split("_")[0]):
            return zarr.open_array(path / inner, mode="r")[:], True, 0
        (values,) = (each.values for each in xr.open_zarr(path, consolidated=False).data_vars.values() if each.ndim > 1)
        return values, np.isfinite(values), 1e-12
    if path.parent.name == "wsi":
        slide = openslide.OpenSlide(path)
        return np.asarray(slide.read_region((0, 0), 0, slide.dimensions).convert("L")), True, 2
    if path.parent.name == "micro":
        with Image.open(path) as pages:
            planes = [np.asarray(pages.seek(index) or pages) for index in range(pages.n_frames)]
        return np.array(planes).astype("i1" if "z-series" in path.name else int), True, 0
    if path.parent.name == "docs" or path.stem.startswith(("palette", "miniswhite", "fax", "ycbcr_jpeg")):
        with Image.open(path) as picture:
            return np.asarray(picture if picture.mode == "1" else picture.convert("L")), True, 0
    with rasterio.open(path) as file:
        window = ((0, min(file.height, 5000)), (0, min(file.width, 5000)))
        bands, valid = file.read(window=window), file.read_masks(window=window) > 0
        if file.colorinterp[0].name == "red":
            return luma(np.moveaxis(bands[:3], 0, -1)), valid[:3].any(axis=0), 0
        return bands, valid & np.isfinite(bands), 1 * (file.compression == rasterio.enums.Compression.jpeg)


@pytest.mark.parametrize("name", NAMES)
def test_runs_and_agrees_with_another_reader(name, data, tmp_path):
    path = data / name
    if name.endswith(".tar.gz"):
        with tarfile.open(path) as archive:
            archive.extractall(tmp_path, filter="data")
        (path,) = tmp_path.iterdir()
    done = cli("run", path, tmp_path / "mask.zarr")
    assert done.exit_code == 0, done.output
    image, (expected, valid, slack) = tt.open(path), independently(path)
    expected = expected[CORNER]
    values, ours = image.data[CORNER].compute(), image.valid[CORNER].compute()
    np.testing.assert_array_equal(ours, np.broadcast_to(valid, expected.shape).reshape(ours.shape))
    expected = expected.reshape(values.shape)
    assert np.abs(values[ours].astype(float) - expected[ours]).max(initial=0) <= slack


def test_water_from_two_stacked_bands(data, tmp_path):
    green, infrared = (data / f"geo/S2_T29UNU_{band}_60m.jp2" for band in ("B03", "B8A"))
    assert "--nodata 0" in cli("estimate", green).stderr
    assert (
        cli("run", green, tmp_path / "water.tif", "--stack", infrared, "--channel", "nd:0,1", "--nodata", "0").exit_code
        == 0
    )
    assert cog_validate(tmp_path / "water.tif", strict=True, quiet=True)[0]
    with (
        rasterio.open(green) as a,
        rasterio.open(infrared) as b,
        rasterio.open(tmp_path / "water.tif") as mask,
    ):
        assert (mask.crs, mask.transform) == (a.crs, a.transform)
        np.testing.assert_array_equal(mask.read(1) == 255, (a.read(1) == 0) | (b.read(1) == 0))
