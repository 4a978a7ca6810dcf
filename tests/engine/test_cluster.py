"""Real `dask scheduler` and `dask worker` processes on loopback."""

import json
import os
import pickle
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import dask.array as da
import distributed
import h5py
import numpy as np
import pytest
import tifffile

import tiledthresh as tt
from tests.helpers import cli, command, files, mask_of, picture, stored
from tiledthresh.engine.workers import cluster as cluster_module
from tiledthresh.options.presets import PRESETS
from tiledthresh.pipeline import threshold_guess as guess

pytestmark = [pytest.mark.usefixtures("small_chunks"), pytest.mark.xdist_group("cluster")]
VALUES = picture((400, 500))


@contextmanager
def dask_process(*words, folder, **environment):
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    paths = filter(None, [environment.get("PYTHONPATH"), os.environ.get("PYTHONPATH")])
    environment["PYTHONPATH"] = os.pathsep.join(paths)
    environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(folder), **environment}
    process = subprocess.Popen(
        [sys.executable, "-m", "dask", *map(str, words), *loopback],
        cwd=folder,
        env=environment,
        stderr=subprocess.DEVNULL,
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with (
        dask_process("scheduler", "--port", 0, "--scheduler-file", folder / "scheduler.json", folder=folder),
        distributed.Client(scheduler_file=str(folder / "scheduler.json"), set_as_default=False, timeout=60) as client,
        worker(client, folder),
        worker(client, folder),
    ):
        yield client


def count(client):
    return len(client.scheduler_info(n_workers=-1)["workers"])


@contextmanager
def worker(client, folder, **environment):
    before = count(client)
    with dask_process(
        "worker",
        client.scheduler.address,
        "--nthreads",
        1,
        "--no-nanny",
        "--memory-limit",
        0,
        folder=folder,
        **environment,
    ) as process:
        client.wait_for_workers(before + 1, timeout=60)
        yield process
    while count(client) > before:
        time.sleep(0.05)


@pytest.fixture
def source(tmp_path):
    tifffile.imwrite(
        path := tmp_path / "image.tif", VALUES, tile=(32, 32), compression="zlib", extratags=[(42113, "s", 0, "70")]
    )
    return path


@pytest.mark.parametrize(
    "options", ["", "-m manual -p value=99", "-m bradley", "-m chow-kaneko -p cell=20 --zarr-format 3"]
)
def test_a_cluster_gives_the_same_bytes(options, client, source, tmp_path):
    for name, scheduler in (("threads.zarr", "threads"), ("cluster.zarr", client.scheduler.address)):
        assert (
            cli("run", source, tmp_path / name, "--scheduler", scheduler, "--block", 64, *options.split()).exit_code
            == 0
        )
    assert files(tmp_path / "cluster.zarr") == files(tmp_path / "threads.zarr")


@pytest.mark.parametrize("name", PRESETS)
def test_presets_on_a_cluster(name, client, tmp_path):
    grey = picture((150, 200))
    pixels = {
        "tissue": np.where(grey[..., None] > 120, np.uint8([200, 120, 180]), np.uint8(240)).repeat(4, 0).repeat(4, 1),
        "document": np.where(np.arange(200) % 20 < 3, 40, 200 + grey // 40).astype("u1"),
        "water": (grey / 128 - 1).astype("f4"),
        "water-sar": (10 ** (grey / 100 - 2.8)).astype("f4"),
    }.get(name, grey)
    tifffile.imwrite(source := tmp_path / "image.tif", pixels, tile=(32, 32), resolution=(2500, 2500), resolutionunit=3)
    for mask, scheduler in (("threads.zarr", "threads"), ("cluster.zarr", client)):
        result = tt.run(source, tmp_path / mask, preset=name, scheduler=scheduler, block=128)
    assert 0 < result.pixels["foreground"] < result.pixels["valid"]
    assert files(tmp_path / "cluster.zarr") == files(tmp_path / "threads.zarr")
    lazy = tt.threshold(source, preset=name, block=96).compute(scheduler=client)
    np.testing.assert_array_equal(lazy, stored(tmp_path / "cluster.zarr"))


def test_an_h5py_dataset_is_read_by_workers_or_refused(client, tmp_path):
    with h5py.File(tmp_path / "image.h5", "w") as file:
        tt.run(file.create_dataset("image", data=VALUES), tmp_path / "mask.zarr", scheduler=client)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), tt.threshold(VALUES))
    with h5py.File("memory", "w", "core", backing_store=False) as file, pytest.raises(tt.UsageError, match="threads"):
        tt.run(file.create_dataset("image", data=VALUES), tmp_path / "other.zarr", scheduler=client)


def test_local_processes_give_the_same_bytes(source, tmp_path):
    done = command(
        "run", source, tmp_path / "processes.zarr", "--scheduler", "processes", "--workers", 2, "-m", "chow-kaneko"
    )
    assert (done.returncode, done.stderr) == (0, "")
    command("run", source, tmp_path / "threads.zarr", "-m", "chow-kaneko")
    assert files(tmp_path / "processes.zarr") == files(tmp_path / "threads.zarr")


def test_the_tissue_preset(client, tmp_path, small_chunks):
    rgb = np.full((150, 200, 3), 240, "u1")
    rgb[20:90, 30:90], rgb[10:140, 120:145] = (200, 120, 175), (40, 90, 200)
    tifffile.imwrite(source := tmp_path / "slide.tif", rgb, tile=(16, 16), resolution=(625, 625), resolutionunit=3)
    tt.run(source, tmp_path / "mask.zarr", preset="tissue", scheduler=client, block=64)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), rgb[..., 0] == 200)


def test_an_active_client_is_used_and_its_graph_stays_small(client, tmp_path):
    tifffile.imwrite(source := tmp_path / "strips.tif", np.tile(VALUES, (2, 2)), rowsperstrip=4)
    held = []
    with distributed.Client(client.scheduler.address) as active:
        tt.run(
            source,
            tmp_path / "mask.zarr",
            block=32,
            progress=lambda _: held.append(active.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))),
        )
        persisted = da.from_array(VALUES, 200).persist()
        tt.run(persisted, tmp_path / "array.zarr", block=256)
        tt.run(masked := np.ma.masked_equal(VALUES, 70), tmp_path / "masked.zarr", "bradley", block=128)
        lazy = (
            tt.threshold(persisted + 0).compute(),
            tt.threshold(persisted).compute(),
            tt.threshold(source, "chow-kaneko").compute(),
        )
    assert 0 < max(held) < 100  # of 800 blocks in each pass
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(source))
    np.testing.assert_array_equal(stored(tmp_path / "masked.zarr"), mask_of(masked, "bradley"))
    for found in (stored(tmp_path / "array.zarr"), *lazy[:2]):
        np.testing.assert_array_equal(found, mask_of(VALUES))
    np.testing.assert_array_equal(lazy[2], mask_of(source, "chow-kaneko"))


def test_no_pixels_pass_through_the_client(client, tmp_path, monkeypatch):
    sizes, compute = [], cluster_module.Cluster.compute

    def spy(self, graph, key):
        sizes.append(len(pickle.dumps((graph, result := compute(self, graph, key)))))
        return result

    monkeypatch.setattr(cluster_module.Cluster, "compute", spy)
    tifffile.imwrite(tmp_path / "image.tif", values := np.tile(VALUES, (4, 4)), tile=(256, 256))
    tt.run(tmp_path / "image.tif", tmp_path / "mask.zarr", scheduler=client, block=512)
    assert 0 < sum(sizes) < values.nbytes / 20


@pytest.mark.parametrize("method", ["otsu", "bradley"])
def test_a_worker_is_killed_mid_run(method, client, source, tmp_path):
    tt.run(source, tmp_path / "whole.zarr", method)
    with worker(client, tmp_path) as victim:

        def kill(event):
            if event.stage == "writing" and 0 < event.done < event.total:
                victim.kill()

        tt.run(source, tmp_path / "mask.zarr", method, scheduler=client, block=32, progress=kill)
        assert victim.wait(5) == -signal.SIGKILL
    assert files(tmp_path / "mask.zarr") == files(tmp_path / "whole.zarr")


def test_a_worker_without_the_package(client, source, tmp_path):
    (shadow := tmp_path / "shadow").mkdir()
    (shadow / "tiledthresh.py").write_text("raise ImportError")
    with worker(client, shadow, PYTHONPATH=str(shadow)):
        done = cli("run", source, tmp_path / "mask.zarr", "--scheduler", client.scheduler.address)
    assert (done.exit_code, "cannot import the tiledthresh package" in done.stderr) == (2, True)
    assert not list(tmp_path.glob("*mask*"))


@pytest.mark.parametrize("hidden", ["image.tif", "mask.zarr"])
def test_a_worker_that_cannot_see_the_files(hidden, client, source, tmp_path):
    (shadow := tmp_path / "shadow").mkdir()
    (shadow / "sitecustomize.py").write_text(
        "import os\n"
        f"def blind(real): return lambda path, **options: real('' if {hidden!r} in str(path) else path, **options)\n"
        "os.stat, os.lstat = blind(os.stat), blind(os.lstat)\n"
    )
    with worker(client, shadow, PYTHONPATH=str(shadow)):
        done = cli("run", source, tmp_path / "mask.zarr", "--scheduler", client.scheduler.address)
    assert (done.exit_code, "cannot see" in done.stderr, hidden in done.stderr) == (2, True, True)
    assert not list(tmp_path.glob("*mask*"))


def test_an_error_on_a_worker_is_ours(client, source, tmp_path):
    with tifffile.TiffFile(source) as file, open(source, "r+b") as raw:
        raw.seek(file.pages[0].dataoffsets[5] + 20)
        raw.write(b"\xff" * 30)
    with pytest.raises(tt.InputError, match="tile 5"):
        tt.run(source, tmp_path / "mask.zarr", scheduler=client)


def test_a_scheduler_that_is_lost_or_absent(source, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 1)
    with dask_process(
        "scheduler", "--port", 0, "--scheduler-file", tmp_path / "scheduler.json", folder=tmp_path
    ) as scheduler:
        with distributed.Client(scheduler_file=str(tmp_path / "scheduler.json"), set_as_default=False, timeout=60):
            address = json.loads((tmp_path / "scheduler.json").read_text())["address"]
        with monkeypatch.context() as patch:
            patch.setattr(cluster_module, "PATIENCE_SECONDS", 0.3)
            with pytest.raises(tt.RunError, match="no workers"):
                tt.run(source, tmp_path / "mask.zarr", scheduler=address)
        with (
            dask_process("worker", address, "--nthreads", 1, "--no-nanny", folder=tmp_path),
            pytest.raises(tt.RunError, match="--resume"),
        ):
            tt.run(
                source,
                tmp_path / "mask.zarr",
                scheduler=address,
                block=32,
                progress=lambda event: event.done and scheduler.kill(),
            )
    with pytest.raises(tt.RunError, match="cannot reach"):
        tt.run(source, tmp_path / "mask.zarr", scheduler=address)
    tt.run(source, tmp_path / "mask.zarr", resume=True)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(source))


def test_objects_patches_and_volumes_on_a_cluster(client, tmp_path):
    tifffile.imwrite(mask := tmp_path / "mask.tif", (VALUES[:100, :130] > 120).astype("u1"), tile=(32, 32))
    volume = np.random.default_rng(0).integers(0, 256, (4, 70, 70), "u1")
    tifffile.imwrite(stack := tmp_path / "stack.tif", volume, photometric="minisblack", metadata={"axes": "ZYX"})
    for name, scheduler in (("threads", "threads"), ("cluster", client)):
        (out := tmp_path / name).mkdir()
        options = {"scheduler": scheduler, "block": 64}
        tt.objects(mask, out / "objects.csv", **options)
        tt.objects(mask, out / "objects.geojson", **options)
        tt.patches(mask, out / "patches.csv", 16, 0.1, **options)
        tt.run(stack, out / "volume.zarr", "manual", params={"value": 200}, min_size=4, connect="zyx", **options)
    assert files(tmp_path / "cluster") == files(tmp_path / "threads")
    assert all(len((out / name).read_text().splitlines()) > 1 for name in ("objects.csv", "patches.csv"))
    assert 0 < stored(out / "volume.zarr").sum() < (volume > 200).sum()


def test_a_late_worker_that_sees_an_older_file(client, source, tmp_path):
    (shadow := tmp_path / "shadow").mkdir()
    tifffile.imwrite(older := shadow / "older.tif", 255 - VALUES, tile=(32, 32), compression="zlib")
    os.utime(older, (1e9, 1e9))
    (shadow / "sitecustomize.py").write_text(
        "import builtins, os\n"
        f"def moved(path): return {str(older)!r} if str(path) == {str(source)!r} else path\n"
        "def other(real): return lambda path, *more, **options: real(moved(path), *more, **options)\n"
        "os.stat, os.open, builtins.open = other(os.stat), other(os.open), other(open)\n"
    )
    with ExitStack() as late:

        def join(event):
            if event.stage == "writing" and event.done == 0:
                late.enter_context(worker(client, shadow, PYTHONPATH=str(shadow)))

        with pytest.raises(tt.RunError, match=r"another file at .*image\.tif"):
            tt.run(source, tmp_path / "mask.zarr", scheduler=client, block=32, progress=join)
    tt.run(source, tmp_path / "mask.zarr", scheduler=client, resume=True)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(source))


def test_workers_keep_clipped_pixels_and_marks_for_each_other(client, tmp_path, monkeypatch):
    monkeypatch.setattr(guess, "PATCH", 16)
    tifffile.imwrite(path := tmp_path / "image.tif", values := picture((512, 528)), tile=(16, 16), compression="zlib")

    def spoil(event):
        if event.stage == "cleaning":  # so that reading it again would fail
            path.write_bytes(b"")

    tt.run(path, tmp_path / "mask.zarr", scheduler=client, block=128, min_size=30, fill_holes=30, progress=spoil)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(values, min_size=30, fill_holes=30))
