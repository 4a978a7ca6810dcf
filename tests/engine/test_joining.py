"""Clusters whose workers come late, or see other files than the client does."""

import os
import pickle
import shutil
import threading

import cloudpickle
import distributed
import numpy as np
import pytest
import tifffile
import zarr

import tiledthresh as tt
from tests.helpers import cli, mask_of, picture, stored
from tiledthresh.engine.workers import cluster as cluster_module
from tiledthresh.storage import Local

pytestmark = pytest.mark.usefixtures("small_chunks")
VALUES = picture((256, 256))


@pytest.fixture
def client():
    """It has no worker yet. Those that it gets share this process."""
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=0, threads_per_worker=1, processes=False, memory_limit=0, **loopback) as own,
        distributed.Client(own, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def source(tmp_path):
    tifffile.imwrite(path := tmp_path / "image.tif", VALUES, tile=(32, 32))
    return path


def grow(client, workers):
    client.cluster.scale(workers)
    client.wait_for_workers(workers, timeout=30)


def swap_for_older(path):
    tifffile.imwrite(path, 255 - VALUES, tile=(32, 32))
    os.utime(path, (1e9, 1e9))


def test_an_adaptive_cluster_starts(client, source, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "PATIENCE_SECONDS", 10)
    client.cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=100)
    tt.run(source, tmp_path / "mask.zarr", scheduler=client)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(VALUES))


def test_workers_that_join_get_more_panels(client, tmp_path, monkeypatch):
    tifffile.imwrite(source := tmp_path / "large.tif", np.tile(VALUES, (2, 3)), tile=(32, 32))
    grow(client, 1)
    compute, running, counts = cluster_module.Cluster.compute, set(), []

    def spy(self, graph, key):
        running.add(key)
        counts.append(len(running))
        result = compute(self, graph, key)
        running.remove(key)
        return result

    def join(event):
        if event.done == 0:
            client.cluster.new_spec["options"]["nthreads"] = 32
            grow(client, 2)

    monkeypatch.setattr(cluster_module.Cluster, "compute", spy)
    tt.estimate(source, scheduler=client, block=32, progress=join)
    assert max(counts) > 2  # which is all that the first worker is given


def test_a_lazy_graph_meets_an_older_file(client, source):
    grow(client, 1)
    sent = cloudpickle.dumps(tt.threshold(source))
    swap_for_older(source)
    with pytest.raises(tt.RunError, match=r"another file at .*image\.tif"):
        pickle.loads(sent).compute(scheduler=client)


def test_a_late_worker_that_cannot_see_the_output(client, source, tmp_path, monkeypatch):
    grow(client, 1)

    def join(event):
        if event.stage == "writing" and event.done == 0:
            monkeypatch.setattr(Local, "exists", lambda self: self.name != "run.json" and os.path.lexists(self.path))
            monkeypatch.setattr(Local, "stamp", lambda self, real=Local.stamp: real(self) if self.exists() else "")
            grow(client, 2)

    with pytest.raises(tt.RunError, match=r"cannot see .*run\.json.*--resume"):
        tt.run(source, tmp_path / "mask.zarr", scheduler=client, progress=join)
    monkeypatch.undo()
    assert list(tmp_path.glob(".mask.zarr.partial/journal/*"))


def test_only_a_copy_of_a_store_is_walked(tmp_path, monkeypatch):
    zarr.create_array(store := tmp_path / "image.zarr", data=VALUES, chunks=(128, 128))
    same, copied, older = (cloudpickle.dumps(tt.threshold(store)) for _ in range(3))
    with monkeypatch.context() as patch:
        patch.setattr(Local, "stamp", None)
        np.testing.assert_array_equal(pickle.loads(same).compute(), mask_of(VALUES))
    shutil.copytree(store.rename(tmp_path / "moved.zarr"), store)
    np.testing.assert_array_equal(pickle.loads(copied).compute(), mask_of(VALUES))
    zarr.open_array(store)[200:, 200:] = 0
    with pytest.raises(tt.RunError, match="another file"):
        pickle.loads(older).compute()


def test_a_batch_lane_that_sees_another_file(client, source, tmp_path, monkeypatch):
    grow(client, 1)
    shutil.copy(source, other := tmp_path / "other.tif")
    stamp = Local.stamp

    def as_seen(self):
        return "older" if self.name == "other.tif" and "Dask" in threading.current_thread().name else stamp(self)

    monkeypatch.setattr(Local, "stamp", as_seen)
    cli("batch", source, other, "--out", out := tmp_path / "out", "--scheduler", client.scheduler.address)
    assert [path.name for path in out.glob("*.zarr")] == ["image.zarr"]
