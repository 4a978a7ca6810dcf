import json

import numpy as np
import pytest
import tifffile
import zarr

import tiledthresh as tt
from tests.helpers import cli, mask_of, picture, stored
from tiledthresh.methods import Manual
from tiledthresh.options import as_flags

IMAGE = picture()
CLASSES = np.digitize(IMAGE, [60, 120.5, 170], right=True)
SEVERAL = ("-m", "manual", "-p", "value=170,60,120.5")


@pytest.fixture
def source(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE)
    return tmp_path / "a.tif"


@pytest.mark.parametrize("value", ["170, 60,120.5", [60, 170, 120.5], (60, "120.5", 170), np.array([60, 120.5, 170])])
def test_several_thresholds_make_classes(value):
    np.testing.assert_array_equal(mask_of(IMAGE, "manual", params={"value": value}), CLASSES)
    np.testing.assert_array_equal(mask_of(IMAGE, Manual(value), foreground="dark"), 3 - CLASSES)


def test_one_threshold_stays_a_number():
    assert [repr(Manual(value).value) for value in (5, "5", [5], "5.0")] == ["5", "5", "5", "5.0"]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("1,2,1.0", "twice"),
        ("1,,2", "A,B,C"),
        ([[1, 2]], "A,B,C"),
        ("1,x", "finite"),
        ([], "1 to"),
        (range(32), "1 to"),
    ],
)
def test_wrong_values(value, message):
    with pytest.raises(tt.UsageError, match=message):
        Manual(value)


def test_the_record_and_the_colours(source, tmp_path):
    result = json.loads(cli("run", source, tmp_path / "m.zarr", *SEVERAL, "--json").stdout)
    np.testing.assert_array_equal(stored(tmp_path / "m.zarr"), CLASSES)
    assert result["params"] == {"value": [60, 120.5, 170]}
    assert result["estimates"][0]["weights"] == pytest.approx(np.bincount(CLASSES.ravel()) / CLASSES.size)
    attributes = dict(zarr.open_group(tmp_path / "m.zarr", mode="r").attrs)
    colours = attributes.get("ome", attributes)["image-label"]["colors"]
    assert {0, 1, 2, 3} <= {each["label-value"] for each in colours}


@pytest.mark.parametrize("value", [[170, 60, 120.5], (60, 120.5, 170)])
def test_a_list_as_flags(source, value):
    done = cli("estimate", source, *as_flags({"method": "manual", "params": {"value": value}}), "--json")
    assert json.loads(done.stdout)["estimates"][0]["thresholds"] == [60, 120.5, 170]


def test_an_interrupted_run_resumes(source, tmp_path):
    def interrupt(progress):
        if progress.done:
            raise KeyboardInterrupt

    method = Manual([60, 120.5, 170])
    with pytest.raises(KeyboardInterrupt):
        tt.run(source, tmp_path / "m.zarr", method, progress=interrupt)
    tt.run(source, tmp_path / "m.zarr", method, resume=True)
    np.testing.assert_array_equal(stored(tmp_path / "m.zarr"), CLASSES)


def test_a_batch_and_its_repeat(source, tmp_path):
    for again in ((), ("--resume",)):
        done = cli("batch", source, "--out", tmp_path / "out", *SEVERAL, *again)
        assert done.exit_code == 0, done.output
    (mask,) = (tmp_path / "out").glob("*.zarr")
    np.testing.assert_array_equal(stored(mask), CLASSES)


@pytest.mark.parametrize("option", ["min_size", "fill_holes", "hysteresis", "correction"])
def test_what_needs_two_classes_is_refused(option):
    with pytest.raises(tt.UsageError, match="two classes"):
        mask_of(IMAGE, Manual([60, 120]), **{option: 2})
