"""Channels that learn from a sample of the image before any block is made."""

from dataclasses import dataclass

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import tiledthresh as tt
from tests.helpers import cases, picture, stored
from tiledthresh.prepare import draft
from tiledthresh.prepare.channels import sample
from tiledthresh.prepare.channels.formulas import Computed, Fit, Fitted


@dataclass(frozen=True)
class Less(Computed):
    amount: float

    def write(self, values, out, at):
        out[at] = values[0] - self.amount


@dataclass(frozen=True)
class Centred(Fitted):
    def dtype(self, stored):
        return np.dtype(float)

    def fit(self, sample):
        middle = np.median(sample.astype(float)) if sample.size else np.float64(0)
        return Fit(Less(self.name, self.bands, middle), (f"saw {sample.size} pixels",))


@pytest.fixture(autouse=True)
def centred(monkeypatch):
    """Every band is centred, on a lattice of 2 x 2 patches of 4 pixels."""
    monkeypatch.setattr(
        draft, "choose", lambda _, names: tuple(Centred("", (band,)) for band in names.source.bands.shown)
    )
    monkeypatch.setattr(sample, "PATCH", 4)
    monkeypatch.setattr(sample, "LATTICE", 2)


def expected(values, valid=True):
    rows, columns = (
        np.isin(np.arange(size) // 4, [-(-size // 4) // 4, 3 * -(-size // 4) // 4]) for size in values.shape
    )
    taken = values[rows[:, None] & columns & valid].astype(float)
    return values - (np.median(taken) if taken.size else np.float64(0))


@given(cases(dtypes=("u1", "i2", "f4")), st.sampled_from([2, 2048]))
def test_the_sample_is_the_lattice_for_any_chunking(case, wide):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sample, "_WIDE", wide)
        found = tt.open(case.chunked()).data.compute(scheduler="sync")
    np.testing.assert_array_equal(found[case.valid], expected(case.values, case.valid)[case.valid])


def test_nothing_is_computed_early_and_the_lazy_mask_warns():
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        mask = tt.threshold(da.from_array(picture(), 40), "manual", params={"value": 0}, min_size=2)
    with pytest.warns(tt.TiledThreshWarning, match="saw 64 pixels"):
        assert 0 < mask.compute().sum() <= (expected(picture()) > 0).sum()


def test_each_band_has_its_own_fit_in_a_run(tmp_path, small_chunks):
    bands = np.stack([picture(), picture(seed=1) // 2])
    tifffile.imwrite(source := tmp_path / "image.tif", bands, metadata={"axes": "CYX"}, tile=(16, 16))
    result = tt.run(source, tmp_path / "mask.zarr", "manual", params={"value": 0}, block=32)
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), [expected(band) > 0 for band in bands])
    assert result.warnings == ("saw 64 pixels",)
    assert "saw 64 pixels" in tt.estimate(bands[0]).warnings
