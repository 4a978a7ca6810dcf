"""Servers that refuse, stall, redirect or serve less than they were asked for."""

import itertools
import subprocess
import sys
import threading
import time
from email.utils import formatdate

import h5py
import numpy as np
import pytest
import tifffile

import tiledthresh as tt
from tests.helpers import mask_of, stored
from tests.storage.test_remote import SOURCES, VALUES
from tests.support.servers import serving

TIFF = "plain é.tif"


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("values", data=VALUES, chunks=(64, 64), compression="gzip")


WRITERS = SOURCES | {"image.h5": write_hdf5}


@pytest.mark.parametrize("name", [TIFF, "geo.jp2", "two.zarr", "three.zarr", "image.h5"])
def test_a_refusal_is_not_damage(name, http, tmp_path):
    WRITERS[name](tmp_path / name)
    image = tt.open(f"{http.url}/{name}", skip_damaged=True)
    http.fault = lambda _: 403
    with pytest.raises(tt.RunError, match="403"):
        tt.estimate(image)


@pytest.mark.parametrize("status", [403, 404])
def test_a_run_outlives_its_signed_url(status, http, tmp_path):
    values, journal = np.tile(VALUES, (4, 3)), tmp_path / ".mask.zarr.partial" / "journal"
    tifffile.imwrite(tmp_path / "image.tif", values, tile=(256, 256))
    http.fault = lambda request: status if "old" in request.path and any(journal.glob("*")) else None
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 0}))  # no scratch, so two readings
        with pytest.raises(tt.TiledThreshError, match=str(status)):
            tt.run(f"{http.url}/image.tif?sig=old", tmp_path / "mask.zarr")
    assert any(journal.glob("*"))
    tt.run(f"{http.url}/image.tif?sig=new", tmp_path / "mask.zarr", resume=True)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(values))


def test_a_redirect_keeps_its_signature_and_gets_no_password(http, tmp_path):
    SOURCES[TIFF](tmp_path / "a b.tif")
    with serving(tmp_path) as store:
        http.fault = lambda request: (302, {"Location": f"{store.url}/a b.tif?sig=a%2Fb%3D%7E"})
        store.fault = lambda request: (
            None if request.path == "/a%20b.tif?sig=a%2Fb%3D%7E" and not request.headers["Authorization"] else 403
        )
        np.testing.assert_array_equal(mask_of(f"{http.url.replace('//', '//me:word@')}/image.tif"), mask_of(VALUES))


@pytest.mark.parametrize(("header", "wait"), [("7", 7), ("86400", 60), ("date", 30), ("soon", 0)])
def test_retry_after(header, wait, http, tmp_path, monkeypatch):
    SOURCES[TIFF](tmp_path / TIFF)
    waits, count, own = [], itertools.count(), threading.get_ident()  # an earlier test's threads may still be retrying
    monkeypatch.setattr(time, "sleep", lambda seconds: threading.get_ident() == own and waits.append(seconds))
    header = formatdate(time.time() + 30, usegmt=True) if header == "date" else header
    http.fault = lambda _: None if next(count) else (429, {"Retry-After": header})
    tt.open(f"{http.url}/{TIFF}")
    assert waits == [pytest.approx(wait, abs=5)]


@pytest.mark.parametrize("name", [TIFF, "geo.jp2", "three.zarr"])
def test_a_short_range_is_continued(name, http, tmp_path):
    SOURCES[name](tmp_path / name)
    http.fault = lambda _: "short"
    np.testing.assert_array_equal(mask_of(f"{http.url}/{name}"), mask_of(VALUES))


@pytest.mark.parametrize("name", [TIFF, "geo.jp2"])
def test_a_server_without_ranges_sends_a_file_once(name, http, tmp_path):
    SOURCES[name](tmp_path / name)
    http.ranges = False
    np.testing.assert_array_equal(mask_of(f"{http.url}/{name}"), mask_of(VALUES))
    assert http.sent.count((tmp_path / name).stat().st_size) == 1


@pytest.mark.parametrize("name", [TIFF, "geo.jp2", "image.h5"])
def test_a_server_that_stalls_is_given_up(name, http, tmp_path, monkeypatch):
    WRITERS[name](tmp_path / name)
    image = tt.open(f"{http.url}/{name}")
    monkeypatch.setattr("tiledthresh.storage.http.TIMEOUT", 0.03)
    http.fault = lambda _: "stall"
    with pytest.raises(tt.RunError, match="Timeout"):
        tt.estimate(image)


def test_opening_asks_nothing_twice_and_still_finds_a_sidecar(http, tmp_path):
    SOURCES["geo.tif"](tmp_path / "geo.tif")
    (tmp_path / "geo.tif.aux.xml").write_text("<PAMDataset><GeoTransform>5,2,0,7,0,-2</GeoTransform></PAMDataset>")
    asked = []
    http.fault = lambda request: asked.append((request.path, request.headers["Range"]))
    assert tt.open(f"{http.url}/geo.tif").georeference.transform == (2, 0, 5, 0, -2, 7)
    own = [span for path, span in asked if path == "/geo.tif"]
    assert len(own) == len(set(own))


def test_a_trickle_is_given_up(http, monkeypatch):
    def trickle(request):
        request.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\n")
        for _ in range(100):
            request.wfile.write(b"x")
            time.sleep(0.005)

    monkeypatch.setattr("tiledthresh.storage.http.TIMEOUT", 0.05)
    http.fault = trickle
    with pytest.raises(tt.RunError, match="Timeout"):
        tt.open(f"{http.url}/image.tif")


def test_a_refusal_behind_a_vrt_is_not_skipped_as_damage(http, tmp_path, monkeypatch):
    """In a process of its own, since GDAL may hold the GIL while it waits for our server."""
    SOURCES[TIFF](tmp_path / "image.tif")
    (tmp_path / "image.vrt").write_text(
        '<VRTDataset rasterXSize="400" rasterYSize="300"><VRTRasterBand dataType="Byte" band="1"><SimpleSource>'
        f"<SourceFilename>/vsicurl/{http.url}/image.tif</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
    )
    monkeypatch.setenv("CPL_VSIL_CURL_USE_HEAD", "NO")
    http.fault = lambda request: None if request.headers.get("Range", "bytes=0-").startswith("bytes=0-") else 403
    command = ["run", tmp_path / "image.vrt", tmp_path / "mask.zarr", "--skip-damaged"]
    done = subprocess.run([sys.executable, "-m", "tiledthresh", *command], capture_output=True, text=True, timeout=60)
    assert done.returncode == 1
    assert "on a server" in done.stderr


def test_a_login_page_is_not_damage(http, tmp_path):
    SOURCES[TIFF](tmp_path / TIFF)
    image = tt.open(f"{http.url}/{TIFF}", skip_damaged=True)
    (tmp_path / TIFF).write_text("<!DOCTYPE html><title>Sign in</title>")
    http.ranges = False
    with pytest.raises(tt.RunError, match="web page"):
        tt.estimate(image)


@pytest.mark.parametrize(
    ("written", "sent"),
    [("year%3D2024/a%2Cb%20%281%29.tif",) * 2, ("year=2024/a,b (1).tif", "year=2024/a,b%20(1).tif")],
)
def test_a_path_arrives_with_the_escapes_that_it_was_written_with(http, tmp_path, written, sent):
    (tmp_path / "year=2024").mkdir()
    tifffile.imwrite(tmp_path / "year=2024/a,b (1).tif", np.ones((4, 5), "u1"))
    http.fault = lambda request: None if request.path == f"/{sent}?Signature=a%2Bb" else 403
    assert tt.open(f"{http.url}/{written}?Signature=a%2Bb").shape == (4, 5)
