"""Runs that the first release left in the middle of a cleaning pass. The archive is never made again.

It holds a stack, that release's mask of it, and the staging folders of two runs: one stopped among the objects
(`cleaning1`) and one among the holes (`cleaning2`), each with one plane done and another half done.
"""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

import tiledthresh as tt
from tests.helpers import stored
from tiledthresh.engine.journal import Journal

ARCHIVE = Path(__file__).parents[1] / "released" / "format-1" / "cleaning" / "runs.tar.xz"
OPTIONS = {"method": "otsu", "axes": "zyx", "nodata": 0, "min_size": 12, "fill_holes": 9}
PANELS = 12  # in each pass


@pytest.mark.parametrize(("stage", "left"), [("cleaning1", 6 + PANELS), ("cleaning2", 6)])
def test_a_half_done_pass_is_carried_on(stage, left, tmp_path, small_chunks, monkeypatch):
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(tmp_path, filter="data")
    staging, source = (tmp_path / stage).rename(tmp_path / ".mask.zarr.partial"), tmp_path / "stack.npy"
    record = json.loads((staging / "run.json").read_text())
    record["identity"]["sources"] = {str(source): f"{source.stat().st_size}:{source.stat().st_mtime_ns}"}
    (staging / "run.json").write_text(json.dumps(record))
    done, put = [], Journal.put

    def noting(journal, name, *rest):
        done.append(name)
        put(journal, name, *rest)

    monkeypatch.setattr(Journal, "put", noting)
    tt.run(source, tmp_path / "mask.zarr", resume=True, **OPTIONS)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), np.load(tmp_path / "mask.npy"))
    assert sum(name.startswith(("measuring", "cleaning")) for name in done) == left
