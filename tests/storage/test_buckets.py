"""Leases, publication and versions in object stores."""

import json
import sys
import time
from collections import Counter

import numpy as np
import pytest
import s3fs
import tifffile

import tiledthresh as tt
from tests.helpers import files, mask_of, picture, write_raster
from tiledthresh.storage import locate
from tiledthresh.write import locks

VALUES = picture((48, 64))
UNKNOWN = "00000000-0000-0000-0000-000000000000"  # a version


@pytest.fixture
def calls(monkeypatch):
    """Requests to S3 as (operation, arguments). `calls.after` sees each once it is served, and may lose the reply."""

    class Calls(list):
        def after(self, operation, arguments):
            pass

    made, original = Calls(), s3fs.S3FileSystem._call_s3

    async def call(self, operation, *more, **arguments):
        reply = await original(self, operation, *more, **arguments)
        made.append((operation, arguments))
        made.after(operation, arguments)
        return reply

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", call)
    monkeypatch.setattr(s3fs.S3FileSystem, "call_s3", s3fs.core.sync_wrapper(call))
    s3fs.S3FileSystem.clear_instance_cache()
    yield made
    s3fs.S3FileSystem.clear_instance_cache()


def lose_first_reply(calls, condition):
    def after(_, arguments):
        if condition in arguments and sum(condition in each for _, each in calls) == 1:
            raise ConnectionResetError

    calls.after = after


@pytest.mark.parametrize("condition", ["IfNoneMatch", "IfMatch"])
def test_a_lost_reply_does_not_cost_a_run_its_lease(condition, s3, calls):
    fs, bucket = s3
    if condition == "IfMatch":
        stale = {"host": "elsewhere", "pid": 1, "run": "other", "renewed": 0}
        fs.pipe_file(f"{bucket}/.mask.zarr.partial/lock", json.dumps(stale).encode())
    lose_first_reply(calls, condition)
    tt.run(VALUES, url := f"s3://{bucket}/mask.zarr")
    np.testing.assert_array_equal(tt.open(url).data, mask_of(VALUES))


def test_renewals_go_on_after_a_lost_reply(s3, calls, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 0.06)
    lose_first_reply(calls, "IfMatch")
    lease = locks.Lease(locate(f"s3://{s3[1]}/work"), locate("mask.zarr"))
    deadline = time.monotonic() + 10
    while (renewals := sum("IfMatch" in each for _, each in calls)) < 3 and time.monotonic() < deadline:
        time.sleep(0.01)
    lease.release()
    assert renewals >= 3


def test_a_resumed_publication_carries_on_and_keeps_nothing_of_the_old_result(s3, calls, tmp_path, small_chunks):
    (fs, bucket), source = s3, tmp_path / "image.tif"
    tifffile.imwrite(source, VALUES)
    tt.run(source, tmp_path / "mask.zarr")
    tt.run(VALUES[::-1], url := f"s3://{bucket}/mask.zarr")

    def fail(operation, arguments):
        if operation == "copy_object" and arguments["Key"].endswith(".zarray"):
            raise PermissionError

    calls.after = fail
    with pytest.raises(tt.RunError):
        tt.run(source, url, overwrite=True)
    before = set(fs.find(url))
    calls.after = lambda *_: None
    calls.clear()
    tt.run(source, url, overwrite=True, resume=True)
    copied = {f"{bucket}/{each['Key']}" for operation, each in calls if operation == "copy_object"}
    assert len(before) > 12
    assert not copied & before
    uploaded = {key.removeprefix(f"{bucket}/mask.zarr/"): fs.cat_file(key) for key in fs.find(bucket)}
    assert uploaded == {key: content for key, content in files(tmp_path / "mask.zarr").items() if content}


def test_objects_are_deleted_in_batches(s3, calls, small_chunks):
    fs, bucket = s3
    tt.run(VALUES, f"s3://{bucket}/a [1] & b/mask.zarr")
    counts = Counter(operation for operation, _ in calls)
    assert counts["delete_object"] == 0 < counts["delete_objects"] < 6
    assert not [key for key in fs.find(bucket) if "partial" in key]


@pytest.mark.parametrize(("name", "options"), [("scene.tif", {}), ("scene.png", {"driver": "PNG"})])
def test_a_version_is_read_and_not_the_latest(name, options, s3, tmp_path):
    (fs, bucket), versions = s3, []
    fs.make_bucket_versioned(bucket)
    for index, values in enumerate([VALUES, VALUES[::-1, :50]]):
        (tmp_path / str(index)).mkdir()
        path = write_raster(tmp_path / str(index) / name, values, **options)
        versions.append(fs.call_s3("put_object", Bucket=bucket, Key=name, Body=path.read_bytes())["VersionId"])
    for sidecar in (tmp_path / "0").glob("*.xml"):
        fs.pipe_file(f"{bucket}/{sidecar.name}", sidecar.read_bytes())
    for version, values in zip(versions, [VALUES, VALUES[::-1, :50]], strict=True):
        url = f"s3://{bucket}/{name}?versionId={version}"
        np.testing.assert_array_equal(mask_of(url), mask_of(values))
        assert tt.open(url).georeference == tt.open(tmp_path / "0" / name).georeference
    with pytest.raises(tt.InputError):
        tt.open(f"s3://{bucket}/{name}?versionId={UNKNOWN}")


def test_a_store_has_no_version(s3):
    fs, bucket = s3
    fs.make_bucket_versioned(bucket)
    url = f"s3://{bucket}/mask.zarr"
    fs.pipe_file(f"{url}/.zgroup", b"{}")
    with pytest.raises(tt.InputError, match="only a single object"):
        tt.open(f"{url}?versionId={UNKNOWN}")
    with pytest.raises(tt.UsageError, match="cannot name a version"):
        tt.run(VALUES, f"{url}?versionId={UNKNOWN}", overwrite=True)


@pytest.mark.parametrize(("scheme", "package", "extra"), [("gs", "gcsfs", "gcs"), ("az", "adlfs", "azure")])
def test_a_missing_extra_and_secrets_in_a_url_are_refused(scheme, package, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    for attempt in (tt.open, lambda url: tt.run(VALUES, url)):
        with pytest.raises(tt.UsageError, match=rf'pip install "tiledthresh\[{extra}\]"'):
            attempt(f"{scheme}://bucket/mask.zarr")
    with pytest.raises(tt.UsageError, match="from the environment") as refusal:
        tt.open(f"{scheme}://bucket/image.tif?sig=SECRET")
    assert "SECRET" not in str(refusal.value)


def test_a_library_that_cannot_write_conditionally_is_refused(s3, monkeypatch):
    from botocore.model import StructureShape

    members = StructureShape.members._fget
    without = property(lambda shape: {key: value for key, value in members(shape).items() if key != "IfMatch"})
    monkeypatch.setattr(StructureShape, "members", without)
    with pytest.raises(tt.UsageError, match=r"aiobotocore.*2\.19"):
        tt.run(np.eye(9), f"s3://{s3[1]}/mask.zarr")
