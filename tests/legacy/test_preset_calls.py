"""What the first release accepted with a preset still works."""

import json
import re
import tarfile
from pathlib import Path

import numpy as np
import pytest
import tifffile

import tiledthresh as tt
from tests.helpers import cli, colour_picture, mask_of, picture, stored
from tiledthresh.options.presets import GENERAL, PRESETS
from tiledthresh.write import pyramid

ONE_THRESHOLD = [name for name in PRESETS if name != "document"]


@pytest.mark.parametrize("name", PRESETS)
def test_an_unfinished_run_resumes_with_the_options_that_it_recorded(name, tmp_path, monkeypatch):
    monkeypatch.setattr(pyramid, "CHUNK", 64)
    with tarfile.open(Path(__file__).parents[1] / "released/format-1/presets.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    source, path = tmp_path / "image.npy", tmp_path / f".{name}.zarr.partial/run.json"
    record = json.loads(path.read_text())
    record["identity"]["sources"] = {str(source): f"{source.stat().st_size}:{source.stat().st_mtime_ns}"}
    path.write_text(json.dumps(record))

    def stop(event):
        if event.stage == "writing":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):  # so that it is resumed twice
        tt.run(source, mask := tmp_path / f"{name}.zarr", preset=name, resume=True, progress=stop)
    assert tt.run(source, mask, preset=name, resume=True).method == GENERAL[name]["method"]
    np.testing.assert_array_equal(stored(mask), np.load(tmp_path / "masks.npz")[name])


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize("method", ["yen", tt.methods.Sauvola(window=9)])
def test_another_method_takes_the_general_set(name, method):
    expected = mask_of(colour_picture(), **{**GENERAL[name], "method": method})
    np.testing.assert_array_equal(mask_of(colour_picture(), method, preset=name), expected)


def test_linear_power_is_converted_for_any_method():
    decibels = picture(dtype="f4") / 10 - 28
    found = tt.estimate(10 ** (decibels / 10), "otsu", preset="water-sar")
    assert found.thresholds == pytest.approx(tt.estimate(decibels, "otsu", preset="water-sar").thresholds, abs=0.01)
    assert "linear power" in " ".join(found.warnings)


@pytest.mark.parametrize("name", ["water", "water-sar"])
def test_a_parameter_of_the_general_method(name):
    mask = mask_of(picture(), preset=name, params={"classes": 3}, min_size=0, fill_holes=0)
    assert np.unique(mask).tolist() == [0, 1, 2]


def test_the_parameters_of_strokes():
    result = tt.estimate_all(picture(), preset="document", params={"window": 31, "k": 0.5})
    assert result.params.items() >= {"window": 31, "k": 0.5}.items()


@pytest.fixture
def stack(tmp_path):
    planes = np.stack([colour_picture(), colour_picture(seed=3)])
    with tifffile.TiffWriter(path := tmp_path / "stack.ome.tif") as file:
        file.write(planes, subifds=1, photometric="rgb", metadata={"axes": "ZYXS"})
        file.write(planes[:, ::2, ::2], subfiletype=1, photometric="rgb")
    return path


@pytest.mark.parametrize("name", PRESETS)
@pytest.mark.parametrize("option", [{"channel": "green"}, {"values": "semi"}, {"values": "means"}, {"per_plane": True}])
def test_other_options_keep_the_grid(name, option, stack):
    assert mask_of(stack, preset=name, **option).shape == (2, 90, 130)


@pytest.mark.parametrize("name", ONE_THRESHOLD)
def test_an_estimate_has_a_threshold(name, stack, tmp_path):
    for source in (stack, [stack, colour_picture((50, 70))], tt.histogram(stack, preset=name)):
        assert len(tt.estimate(source, preset=name).thresholds) == 1
    result = tt.run(stack, tmp_path / "mask.zarr", preset=name, estimate_level=1, per_plane=True)
    assert [len(each.thresholds) for each in result.estimates] == [1, 1]


def test_the_commands_on_a_comparison_page_reproduce_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("index.tif", (picture() / 200 - 0.7).astype("f4"))
    records = json.loads(cli("compare", "index.tif", "page.html", "--preset", "water", "--json").stdout)["methods"]
    commands = {
        words[5]: words[1:] for words in map(str.split, re.findall("<code>(.*?)<", Path("page.html").read_text()))
    }
    assert "--preset" in commands["index"]
    for record in (each for each in records if each["method"] in ("index", "li", "niblack")):
        pixels = json.loads(cli(*commands[record["method"]], "--overwrite", "--json").stdout)["pixels"]
        assert pixels["foreground"] / pixels["valid"] == pytest.approx(record["foreground"])
