import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import rasterio
import tifffile

import tiledthresh as tt
from tests.helpers import UTM, mask_of, picture, stored, write_raster


def workflow(name, *words):
    script = Path(__file__).parents[1] / "workflows" / f"{name}.py"
    return subprocess.run([sys.executable, script, *map(str, words)], capture_output=True, text=True)


def test_tissue_folder(tmp_path):
    (slides := tmp_path / "slides").mkdir()
    rgb = np.full((300, 400, 3), 240, "u1")
    rgb[50:250, 100:300] = 200, 110, 170
    tifffile.imwrite(slides / "good.tif", rgb, resolution=(5000, 5000), resolutionunit="CENTIMETER")
    (slides / "bad.svs").write_bytes(b"II*\0 damaged")
    assert workflow("tissue_folder", slides, tmp_path / "out").returncode == 1
    bad, good = csv.DictReader((tmp_path / "out/tissue.csv").read_text().splitlines())
    assert "bad.svs" in bad["error"]
    assert 0.16 <= float(good["tissue_mm2"]) < 0.17
    assert (tmp_path / "out/good.tif.png").exists()


def test_satellite_water(tmp_path):
    lake = np.zeros((100, 100), bool)
    lake[20:70, 30:70] = True
    for name, values in (("green", (900, 700)), ("swir", (100, 2000))):
        write_raster(tmp_path / f"{name}.tif", np.where(lake, *values).astype("u2"))
    done = workflow(
        "satellite_water", tmp_path / "green.tif", tmp_path / "swir.tif", tmp_path / "water.tif", "--nodata", 0
    )
    assert "0.200 km2" in done.stdout
    with rasterio.open(tmp_path / "water.tif") as file:
        assert file.crs == UTM["crs"]
        np.testing.assert_array_equal(file.read(1), lake)


def test_workstation(tmp_path):
    tifffile.imwrite(tmp_path / "image.tif", picture())
    assert workflow("workstation", tmp_path / "image.tif", tmp_path / "out").returncode == 0
    np.testing.assert_array_equal(stored(tmp_path / "out/mask.zarr"), mask_of(picture(), "li", min_size=20))
    assert tt.Histogram.load(tmp_path / "out/histogram.json") == tt.histogram(picture())


def test_cluster(tmp_path):
    images = [picture(), picture(seed=1) // 2]
    for number, image in enumerate(images):
        tifffile.imwrite(tmp_path / f"{number}.tif", image)
    done = workflow("cluster", tmp_path / "out", tmp_path / "0.tif", tmp_path / "1.tif")
    assert done.returncode == 0, done.stderr
    np.testing.assert_array_equal(
        stored(tmp_path / "out/1-1.zarr"), images[1] > tt.estimate(np.vstack(images)).thresholds[0]
    )
