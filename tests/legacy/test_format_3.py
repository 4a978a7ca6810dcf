"""What the release with unfinished runs of format 3 stored. The archives are never made again.

They were made in the folder `MADE_IN`. Records name their sources by path and time, so the tests bring those up to
date, and change nothing else.
"""

import hashlib
import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
import rasterio

import tiledthresh as tt
from tests.helpers import files
from tiledthresh.batch import run_batch
from tiledthresh.storage import locate
from tiledthresh.write import pyramid

ARCHIVES = Path(__file__).parents[1] / "released" / "format-3"
MADE_IN = "/tmp/released"


def listing(archive, name):
    with tarfile.open(ARCHIVES / archive) as file:
        return json.load(file.extractfile(name))


RUNS, MASKS = listing("unfinished.tar.xz", "runs.json"), listing("masks.tar.xz", "masks.json")


@pytest.fixture
def unpack(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def unpack(archive):
        with tarfile.open(ARCHIVES / archive) as file:
            file.extractall(tmp_path, filter="data")

    return unpack


def moved_here(text):
    return json.loads(text.replace(MADE_IN, Path.cwd().as_posix()))


def stamp_again(identity):
    identity["sources"] = {path: locate(path).stamp() for path in identity["sources"]}


def classes_in(path):
    mask = tt.open(path, channel="all" if str(path).endswith(".zarr") else None)
    return np.where(mask.valid, mask.data, 255)


@pytest.mark.parametrize("name", RUNS)
def test_an_unfinished_run_is_carried_on(name, unpack, monkeypatch):
    unpack("unfinished.tar.xz")
    run = RUNS[name]
    monkeypatch.setattr(pyramid, "CHUNK", run["chunk"])
    record = moved_here((path := Path(run["folder"], "run.json")).read_text())
    stamp_again(record["identity"])
    path.write_text(json.dumps(record))
    journal = files(path.with_name("journal"))

    def check(event):
        assert files(path.with_name("journal")).items() >= journal.items()

    result = tt.run(run["source"], run["output"], resume=True, progress=check, **run["options"])
    np.testing.assert_array_equal(classes_in(run["output"]), np.load("masks.npz")[name])
    assert (result.pixels, result.area) == (run["pixels"], run["area"])
    assert [list(each.thresholds) for each in result.estimates] == run["thresholds"]


def test_an_unfinished_run_on_clipped_radar_power_begins_anew(unpack, monkeypatch):
    unpack("unfinished.tar.xz")
    run = RUNS["water-sar"]
    monkeypatch.setattr(pyramid, "CHUNK", run["chunk"])
    with rasterio.open(run["source"], "r+") as file:
        power = file.read()
        power[power < 0.005] = -1e-4
        file.write(power)
    record = moved_here((path := Path(run["folder"], "run.json")).read_text())
    stamp_again(record["identity"])
    path.write_text(json.dumps(record))
    result = tt.run(run["source"], run["output"], resume=True, **run["options"])
    assert any("began anew" in each for each in result.warnings)
    tt.run(run["source"], "fresh.zarr", **run["options"])
    np.testing.assert_array_equal(classes_in(run["output"]), classes_in("fresh.zarr"))


@pytest.mark.parametrize("name", MASKS)
def test_a_mask_opens_whole(name, unpack):
    unpack("masks.tar.xz")
    mask, expected = tt.open(name), MASKS[name]
    np.testing.assert_array_equal(classes_in(name), np.load("masks.npz")[name])
    assert mask.axes == expected["axes"]
    assert {axis: list(step) for axis, step in mask.pixel_size.items()} == expected["pixel_size"]
    assert (mask.georeference and list(mask.georeference.transform)) == expected["transform"]
    assert tt.objects(name, "objects.csv", connect="yx").objects == expected["objects"]


def test_a_batch_skips_what_its_records_call_done(unpack):
    unpack("batch.tar.xz")
    rows = []
    for name, keyed in moved_here(Path("keys.json").read_text()).items():
        stamp_again(keyed[0])
        record = moved_here((path := Path("out/.tiledthresh-batch", f"{name}.json")).read_text())
        record["key"] = hashlib.sha256(json.dumps(keyed, sort_keys=True).encode()).hexdigest()
        path.write_text(json.dumps(record))
        rows.append(record["row"])
    cohort = run_batch("images", "out", objects="csv", min_size=5)
    assert [row.skipped for row in cohort.rows] == [True, True]
    for row, stored in zip(cohort.rows, rows, strict=True):
        assert (row.mask, row.foreground_pixels, row.objects) == tuple(
            stored[key] for key in ("mask", "foreground_pixels", "objects")
        )
