import json
import os
import pty
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.helpers import cli, command, files, mask_of, picture, stored
from tiledthresh.methods.base import REGISTRY


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("image.tif", picture())
    return tmp_path


def test_run_and_estimate_print_json(folder):
    report = json.loads(cli("run", "image.tif", "mask.zarr", "--json").stdout)
    (estimate,) = report["estimates"]
    foreground = int((picture() > estimate["thresholds"][0]).sum())
    assert (report["method"], report["params"], report["shape"], report["warnings"], estimate["plane"]) == (
        "otsu",
        {},
        [90, 130],
        [],
        {},
    )
    assert report["pixels"] == {"valid": 11700, "invalid": 0, "foreground": foreground}
    record = json.loads((folder / "mask.zarr/.zattrs").read_text())["tiledthresh"]
    assert record.items() >= report.items()
    assert (record["format"], record["options"]["foreground"], record["options"]["params"]) == (
        1,
        "bright",
        {"classes": 2},
    )
    del report["shape"], report["pixels"]["foreground"]
    assert json.loads(cli("estimate", "image.tif", "--json").stdout) == report


def test_parameters_reach_the_method(folder):
    done = cli("run", "image.tif", "mask.zarr", "-m", "bradley", "-p", "window=9", "-p", "percent=-2.5", "--json")
    assert json.loads(done.stdout)["params"] == {"window": 9, "percent": -2.5}
    np.testing.assert_array_equal(
        stored("mask.zarr"), mask_of(picture(), "bradley", params={"window": 9, "percent": -2.5})
    )


def test_results_go_to_stdout_and_warnings_to_stderr(folder):
    assert "foreground" in cli("run", "image.tif", "mask.zarr").stdout
    tifffile.imwrite("blank.tif", np.zeros((9, 9), "u1"))
    done = cli("run", "blank.tif", "blank.zarr", "--quiet")
    assert (done.exit_code, done.stdout) == (0, "")
    assert done.stderr.startswith("warning: ")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("missing.tif new.zarr", "missing.tif: No such file"),
        ("notes.txt new.zarr", "notes.txt is not an image"),
        ("empty.tif new.zarr", "empty.tif is not an image"),
        ("old new.zarr", "folder"),
        ("image.tif new.zarr -m otso", "did you mean 'otsu'"),
        ("image.tif new.zarr -m bradley -p widow=5", "did you mean 'window'"),
        ("image.tif new.zarr -m bradley -p window=50", "must be odd"),
        ("image.tif new.zarr -p classes", "NAME=VALUE"),
        ("image.tif old.tif", "already exists"),
        ("image.tif new.jpg", "must end in"),
        ("image.tif new.zarr --foreground black", "bright or dark"),
        ("image.tif new.zarr --channel 3", "no channel 3"),
        ("image.tif new.zarr --level 2", "no level 2"),
        ("image.tif new.zarr --zarr-format 4", "2 or 3"),
        ("image.tif new.zarr --scheduler thread", "did you mean 'threads'"),
        ("image.tif new.zarr --memory 100MiB", "needs at least"),
        ("image.tif new.zarr --preview image.tif", ".png"),
        ("ftp://host/image.tif new.zarr", "only paths"),
    ],
)
def test_wrong_usage_is_short_and_changes_nothing(words, message, folder):
    (folder / "old").mkdir()
    (folder / "notes.txt").write_text("no image")
    (folder / "empty.tif").touch()
    tifffile.imwrite("old.tif", picture())
    before = files(folder)
    done = cli("run", *words.split())
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert len(done.stderr.splitlines()) <= 2
    assert files(folder) == before


def test_no_threshold_is_a_failed_run(folder):
    tifffile.imwrite("image.tif", np.eye(9, dtype="u1"))
    done = command("run", "image.tif", "mask.zarr", "-m", "kittler")
    assert done.returncode == 1
    assert done.stderr.startswith("error: ")
    assert "image.tif: kittler finds no threshold" in done.stderr
    assert list(files(folder)) == ["image.tif"]


def test_help_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "tiledthresh", "run", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert not {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()} & {
        "numpy",
        "numba",
        "dask",
        "rasterio",
    }
    assert "--foreground" in done.stdout


def test_a_window_method_with_a_clean_up_as_a_command(folder):
    """Overlapping blocks load `dask.array`, which the command imports in a way of its own."""
    tifffile.imwrite("wide.tif", values := np.tile(picture(), (1, 20)), tile=(64, 64))
    done = command("run", "wide.tif", "mask.zarr", "-m", "bradley", "--min-size", 9, "--block", 1024)
    assert done.returncode == 0, done.stderr
    np.testing.assert_array_equal(stored("mask.zarr"), mask_of(values, "bradley", min_size=9))


def test_methods_lists_every_method():
    assert all(f"  {name} " in cli("methods").stdout for name in REGISTRY)
    assert "-p window=" in cli("methods", "sauvola").stdout
    assert "did you mean 'kittler'" in cli("methods", "kitler").stderr


def test_progress_shows_on_a_terminal(folder):
    reader, writer = pty.openpty()
    subprocess.run(
        [sys.executable, "-m", "tiledthresh", "run", "image.tif", "mask.zarr"],
        stderr=writer,
        check=True,
        env={**os.environ, "TERM": "xterm"},
    )
    shown = os.read(reader, 65536)
    assert b"measuring" in shown
    assert b"MPx/s" in shown


def test_demo_can_run_twice(tmp_path):
    for _ in range(2):
        done = cli("demo", tmp_path)
        assert str(tmp_path / "sample-preview.png") in done.stdout
    assert 0.2 < stored(tmp_path / "sample-mask.zarr").mean() < 0.6
    assert Image.open(tmp_path / "sample-preview.png").width > 1000
