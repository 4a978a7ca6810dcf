"""Runs that are killed, as real processes, and carried on."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile

import tiledthresh as tt
from tests.helpers import cli, files, picture
from tiledthresh.engine import sweep

pytestmark = pytest.mark.usefixtures("small_chunks")


@pytest.fixture
def source(tmp_path):
    tifffile.imwrite(path := tmp_path / "image.tif", picture((500, 600)), tile=(32, 32), compression="zlib")
    return path


@pytest.fixture
def panels_run(monkeypatch):
    """The task of every panel that is computed, by the name of its function."""
    names, build = [], sweep.panel_graph

    def spy(image, panel, halo, work, *others):
        task, *_ = work.arguments[0].values()
        names.append(getattr(task, "function", task).__name__)
        return build(image, panel, halo, work, *others)

    monkeypatch.setattr(sweep, "panel_graph", spy)
    return names


def start(name, point, *words):
    words = [sys.executable, "-m", "tests.support.driver", name, point, "run", *map(str, words), "--block", "32"]
    return subprocess.Popen(
        words,
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def strike(*words):
    process = start(*words)
    return process.communicate()[1], process.returncode


def content(path):
    return files(path) if path.is_dir() else path.read_bytes()


@pytest.mark.parametrize(
    ("name", "point", "options", "suffix"),
    [
        ("SIGKILL", "measuring", "", "zarr"),
        ("SIGKILL", "measuring", "-m chow-kaneko -p cell=20", "zarr"),
        ("SIGKILL", "writing", "--zarr-format 3", "zarr"),
        ("SIGKILL", "writing", "-m bradley", "zarr"),
        ("SIGKILL", "finished", "", "png"),
        ("SIGKILL", "moved", "", "zarr"),
        ("SIGTERM", "writing", "-m kohler", "zarr"),
        ("SIGINT", "averaging", "--values means", "zarr"),
    ],
)
def test_a_resumed_run_gives_the_same_bytes(name, point, options, suffix, source, tmp_path, panels_run):
    whole, mask = tmp_path / f"whole.{suffix}", tmp_path / f"mask.{suffix}"
    expected = cli("run", source, whole, "--block", 32, "--json", *options.split()).stdout
    undisturbed, panels_run[:] = list(panels_run), []
    message, status = strike(name, point, source, mask, *options.split())
    assert (status, "--resume" in message, "Traceback" in message) == (
        (-9, False, False) if name == "SIGKILL" else (130, True, False)
    )
    assert mask.exists() == (point == "moved")
    assert name == "SIGKILL" or not list(tmp_path.rglob("scratch"))
    assert cli("run", source, mask, "--resume", "--workers", 1, "--json", *options.split()).stdout == expected
    assert content(mask) == content(whole)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["image.tif", mask.name, whole.name]
    repeated = "measure" if point == "measuring" else "_histograms_by_class" if point == "averaging" else "_store_block"
    assert panels_run.count(repeated) < undisturbed.count(repeated)
    assert point == "measuring" or "measure" not in panels_run


def test_a_changed_option_or_source_is_refused_and_nothing_is_lost(source, tmp_path):
    strike("SIGKILL", "writing", source, mask := tmp_path / "mask.zarr")
    before = {key: value for key, value in files(tmp_path).items() if "lock" not in key and "scratch" not in key}
    for option in ("--foreground dark", "-m li", "--nodata 3", "-p classes=3", "--zarr-format 3"):
        done = cli("run", source, mask, "--resume", *option.split())
        assert (done.exit_code, "has changed" in done.stderr) == (2, True)
    os.utime(source, ns=(1, 1))
    assert "image.tif has changed" in cli("run", source, mask, "--resume").stderr
    assert {
        key: value for key, value in files(tmp_path).items() if "lock" not in key and "scratch" not in key
    } == before
    assert "unfinished run was discarded" in cli("run", source, mask).stderr
    assert sorted(each.name for each in tmp_path.iterdir()) == ["image.tif", "mask.zarr"]


def test_with_nothing_to_resume_it_runs(source, tmp_path):
    assert tt.run(source, tmp_path / "mask.zarr", resume=True).pixels["valid"] == 300_000


def stop_at_half(event):
    if event.stage == "writing" and event.done > event.total / 2:
        raise KeyboardInterrupt


def test_a_torn_journal_entry_is_done_again(source, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        tt.run(source, mask := tmp_path / "mask.zarr", block=32, progress=stop_at_half)
    assert json.loads((tmp_path / ".mask.zarr.partial/run.json").read_text())["format"] == 4
    for entry in sorted((tmp_path / ".mask.zarr.partial/journal").iterdir())[::3]:
        entry.write_bytes(entry.read_bytes()[:100])
    assert tt.run(source, mask, resume=True) == tt.run(source, tmp_path / "whole.zarr")
    assert files(mask) == files(tmp_path / "whole.zarr")


def test_an_array_resumes_only_if_it_is_the_same(tmp_path):
    values, mask = picture((300, 300)), tmp_path / "mask.zarr"
    with pytest.raises(KeyboardInterrupt):
        tt.run(values, mask, block=32, resume=True, progress=stop_at_half)
    with pytest.raises(tt.UsageError, match="has changed"):
        tt.run(values + 1, mask, resume=True)
    tt.run(values, mask, resume=True)
    np.testing.assert_array_equal(tt.open(mask).data, tt.threshold(values))


@pytest.mark.parametrize("point", ["writing", "moved aside"])
def test_the_old_result_survives_a_killed_overwrite(point, source, tmp_path):
    tt.run(source, mask := tmp_path / "mask.zarr", "li")
    before = files(mask)
    strike("SIGKILL", point, source, mask, "--overwrite")
    assert "already exists" in cli("run", source, mask).stderr
    assert files(mask) == before
    assert cli("run", source, mask, "--overwrite", "--resume").exit_code == 0
    assert json.loads((mask / ".zattrs").read_text())["tiledthresh"]["method"] == "otsu"


@pytest.mark.parametrize("service", ["disk", "s3"])
def test_two_runs_do_not_mix(service, source, tmp_path, request):
    mask = tmp_path / "mask.zarr" if service == "disk" else f"s3://{request.getfixturevalue('s3')[1]}/mask.zarr"
    tifffile.imwrite(source, picture((40, 200)))
    first = start("SIGSTOP", "measuring", source, mask)
    try:
        os.waitpid(first.pid, os.WUNTRACED)
        for option in ("--overwrite", "--resume"):
            done = cli("run", source, mask, "--foreground", "dark", option)
            assert (done.exit_code, "another run" in done.stderr) == (2, True)
    finally:
        while first.poll() is None:
            first.send_signal(signal.SIGCONT)
            time.sleep(0.1)
    assert first.returncode == 0
    np.testing.assert_array_equal(tt.open(mask).data, tt.threshold(source))


@pytest.mark.parametrize("point", ["writing", "copying"])
def test_on_s3_nothing_looks_like_a_result_until_the_end(point, source, s3, tmp_path):
    fs, bucket = s3
    tifffile.imwrite(source, picture((40, 300)))
    strike("SIGKILL", point, source, url := f"s3://{bucket}/mask.zarr")
    assert not [key for key in fs.find(url) if ".z" in key.partition("mask.zarr")[2]]
    tt.run(source, url, resume=True)
    tt.run(source, tmp_path / "whole.zarr")
    assert {key.removeprefix(f"{bucket}/mask.zarr/"): fs.cat_file(key) for key in fs.find(bucket)} == {
        key: value for key, value in files(tmp_path / "whole.zarr").items() if value
    }


def test_ctrl_c_with_worker_processes_is_quiet(source, tmp_path):
    message, status = strike(
        "SIGINT", "writing", source, tmp_path / "mask.zarr", "--scheduler", "processes", "--workers", 1
    )
    assert (status, message.count("\n")) == (130, 1)
