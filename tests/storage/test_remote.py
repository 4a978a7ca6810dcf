import itertools
import json
import logging
import traceback

import numpy as np
import pytest
import tifffile
import zarr

import tiledthresh as tt
from tests.helpers import cli, files, mask_of, picture, stored, write_raster

VALUES = picture((300, 400))
SOURCES = {
    "plain é.tif": lambda path: tifffile.imwrite(path, VALUES, tile=(64, 64), compression="zlib"),
    "geo.tif": lambda path: write_raster(path, VALUES, nodata=70),
    "geo.jp2": lambda path: write_raster(path, VALUES, driver="JP2OpenJPEG", reversible=True, quality=100),
    "image.png": lambda path: write_raster(path, VALUES, driver="PNG"),
    "two.zarr": lambda path: zarr.create_array(path, data=VALUES, chunks=(100, 100), zarr_format=2),
    "three.zarr": lambda path: zarr.create_array(path, data=VALUES, chunks=(50, 50), shards=(200, 200)),
}


@pytest.mark.parametrize("name", SOURCES)
@pytest.mark.parametrize("service", ["http", "s3"])
def test_remote_sources(service, name, tmp_path, request, small_chunks):
    SOURCES[name](tmp_path / name)
    if service == "http":
        url = request.getfixturevalue("http").url
    else:
        fs, bucket = request.getfixturevalue("s3")
        fs.pipe({f"{bucket}/{key}": content for key, content in files(tmp_path).items() if content})
        url = f"s3://{bucket}"
    tt.run(f"{url}/{name}", tmp_path / "mask.zarr", block=128)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(tmp_path / name))
    assert tt.open(f"{url}/{name}").georeference == tt.open(tmp_path / name).georeference


@pytest.mark.parametrize("method", ["otsu", "bradley"])
def test_a_tiled_file_is_fetched_about_once(method, http, tmp_path):
    source = write_raster(tmp_path / "scene.tif", np.tile(VALUES, (10, 12)), tiled=True, compress="deflate")
    tt.open(f"{http.url}/scene.tif")
    assert sum(http.sent) < 0.05 * source.stat().st_size
    tt.run(f"{http.url}/scene.tif", tmp_path / "mask.zarr", method)
    assert sum(http.sent) < 1.6 * source.stat().st_size


@pytest.mark.parametrize("name", ["geo.tif", "geo.jp2", "image.png"])
def test_a_missing_sidecar_is_asked_for_once(name, http, tmp_path):
    SOURCES[name](tmp_path / name)
    asked = []
    http.fault = lambda request: asked.append(request.path[1:])
    tt.run(f"{http.url}/{name}", tmp_path / "mask.zarr", workers=1)
    missing = [each for each in asked if not (tmp_path / each).exists()]
    assert len(missing) == len(set(missing)) > 0


@pytest.mark.parametrize("name", ["plain é.tif", "two.zarr", "geo.jp2"])
@pytest.mark.parametrize("fault", [503, 429, "cut"])
def test_passing_errors_are_retried(name, fault, http, tmp_path):
    SOURCES[name](tmp_path / name)
    failures = {}
    http.fault = lambda request: (
        fault if next(failures.setdefault((request.path, request.headers["Range"]), itertools.count())) < 2 else None
    )
    np.testing.assert_array_equal(mask_of(f"{http.url}/{name}"), mask_of(VALUES))


@pytest.mark.parametrize("name", ["plain é.tif", "two.zarr", "geo.jp2"])
def test_a_server_that_stays_down_fails_the_run_and_is_not_read_as_zeros(name, http, tmp_path):
    SOURCES[name](tmp_path / name)
    image = tt.open(f"{http.url}/{name}")
    http.fault = lambda _: 503
    with pytest.raises(tt.RunError, match="503"):
        tt.estimate(image)


def test_a_server_without_ranges_and_a_missing_file(http, tmp_path):
    tifffile.imwrite(tmp_path / "image.tif", VALUES, tile=(64, 64))
    http.ranges = False
    np.testing.assert_array_equal(mask_of(f"{http.url}/image.tif"), mask_of(VALUES))
    with pytest.raises(tt.InputError, match="404"):
        tt.open(f"{http.url}/other.tif")


@pytest.mark.parametrize("name", ["geo.tif", "image.png", "two.zarr"])
def test_credentials_reach_the_server_and_nothing_else(name, http, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    SOURCES[name](tmp_path / name)
    base = http.url.replace("//", "//user:SECRET@")
    http.fault = lambda request: (
        None
        if request.headers["Authorization"] == "Basic dXNlcjpTRUNSRVQ=" and request.path.endswith("?sig=SECRET%2F1")
        else 403
    )
    url = f"{base}/{name}?sig=SECRET%2F1"
    runs = [
        cli("run", url, tmp_path / "mask.zarr", "--roi", url),
        cli("info", url),
        cli("info", f"{base}/absent.tif?sig=SECRET%2F1"),
        cli("info", f"{url}2"),
    ]
    assert [each.exit_code for each in runs] == [0, 0, 2, 2]
    shown = "".join(each.output for each in runs) + repr(tt.open(url)) + str(files(tmp_path / "mask.zarr"))
    http.fault = lambda _: 500
    with pytest.raises(tt.RunError) as failure:
        tt.open(url)
    assert "SECRET" not in shown + "".join(traceback.format_exception(failure.value)) + caplog.text


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_zarr_output_to_s3(zarr_format, s3, tmp_path):
    fs, bucket = s3
    source = write_raster(tmp_path / "scene.tif", np.tile(VALUES, (2, 3)))
    tt.run(source, tmp_path / "mask.zarr", zarr_format=zarr_format)
    done = cli("run", source, f"s3://key:SEC/RET@{bucket}/a [1]/mask.zarr", "--zarr-format", zarr_format)
    assert done.exit_code == 0
    assert "RET" not in done.output
    uploaded = {key.removeprefix(f"{bucket}/a [1]/mask.zarr/"): fs.cat_file(key) for key in fs.find(bucket)}
    assert uploaded == {key: content for key, content in files(tmp_path / "mask.zarr").items() if content}


def test_overwriting_on_s3(s3):
    fs, bucket = s3
    tt.run(np.tile(VALUES, (2, 3)), url := f"s3://{bucket}/mask.zarr")
    before = fs.find(bucket)
    with pytest.raises(tt.UsageError, match="already exists"):
        tt.run(VALUES, url)
    with pytest.raises(tt.NoThresholdError):
        tt.run(np.eye(4), url, "kittler", overwrite=True)
    assert fs.find(bucket) == before
    tt.run(VALUES, url, overwrite=True)
    assert json.loads(fs.cat_file(f"{url}/0/.zarray"))["shape"] == [300, 400]
    assert not fs.exists(f"{url}/1")
    fs.pipe_file(f"{bucket}/theirs.zarr/notes.txt", b"keep")
    with pytest.raises(tt.UsageError, match="not even --overwrite"):
        tt.run(VALUES, f"s3://{bucket}/theirs.zarr", overwrite=True)
    with pytest.raises(tt.TiledThreshError, match="bucket"):
        tt.run(VALUES, "s3://no-such-place/mask.zarr")
