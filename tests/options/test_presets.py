import json

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import tiledthresh as tt
from benchmarks.quality import beside_otsu as quality
from tests.helpers import cli, colour_picture, mask_of, picture, stored
from tiledthresh.options.presets import PRESETS


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_is_only_the_options_that_methods_prints(name, tmp_path):
    tifffile.imwrite(source := tmp_path / "image.tif", colour_picture((200, 300)))
    flags = cli("methods", name).stdout.splitlines()[-1]
    assert flags.strip() in cli("methods").stdout
    assert cli("run", source, tmp_path / "a.zarr", "--preset", name).exit_code == 0
    assert cli("run", source, tmp_path / "b.zarr", *flags.split()).exit_code == 0
    assert (tmp_path / "a.zarr/.zattrs").read_text() == (tmp_path / "b.zarr/.zattrs").read_text()
    np.testing.assert_array_equal(stored(tmp_path / "a.zarr"), stored(tmp_path / "b.zarr"))


def test_explicit_options_win(tmp_path):
    tifffile.imwrite(source := tmp_path / "image.tif", picture())
    cli(
        "run",
        source,
        tmp_path / "mask.zarr",
        "--preset",
        "document",
        "-m",
        "otsu",
        "--foreground",
        "bright",
        "--min-size",
        0,
    )
    np.testing.assert_array_equal(stored(tmp_path / "mask.zarr"), mask_of(picture()))
    red = tt.open(colour_picture(), channel="red")
    assert tt.estimate(red, preset="tissue") == tt.estimate(colour_picture()[..., 0], "li", smooth=17)
    assert json.loads(cli("estimate", source, "--preset", "nuclei", "--json").stdout)["method"] == "outline"
    assert "did you mean 'tissue'" in cli("run", source, tmp_path / "x.zarr", "--preset", "tisue").stderr


def test_presets_on_public_ground_truth(data):
    found = {preset: float(figure.split()[1]) for preset, _, figure, _ in quality.presets(data)}
    assert all(
        found[name] >= least for name, least in {"document": 90, "nuclei": 86, "water-sar": 0.6, "water": 0.71}.items()
    )


def test_tissue_on_a_real_slide(data):
    slide = data / "wsi/CMU-1-Small-Region.svs"
    mask = mask_of(slide, preset="tissue")
    assert ndimage.label(mask, np.ones((3, 3)))[1] == 1
    assert mask[1400:2600, 900:1100].all()  # solid
    assert mask[1000:1200, 100:800].any(axis=0).all()  # the strand
    assert not mask[470:540, 1200:1280].any()  # the gap
    assert not mask[1300:, :450].any()  # glass
    assert "two classes" in " ".join(tt.estimate_all(tifffile.imread(slide)[1500:2300, :600], preset="tissue").warnings)
    assert not tt.estimate(slide, preset="tissue").warnings


RNG = np.random.default_rng(0)
NOISE = RNG.normal(size=(300, 300))


@pytest.mark.parametrize(
    ("image", "doubted"),
    [
        ((200 + 5 * NOISE).astype("u1"), True),
        (np.where(NOISE > 0, 243, 245).astype("u1"), True),
        (10 * np.log10(RNG.gamma(4, 1, NOISE.shape)), True),
        (RNG.exponential(1, NOISE.shape), True),
        (np.where(NOISE > 3.8, 20, 240).astype("u1"), True),
        (picture(), False),
        ((NOISE > 1).astype("u1"), False),
        (NOISE + 12 * (RNG.random(NOISE.shape) < 0.02), False),
        (NOISE + 3.2 * (RNG.random(NOISE.shape) < 0.2), False),
    ],
)
def test_a_warning_when_there_are_not_two_classes(image, doubted):
    assert any("does not look like two classes" in note for note in tt.estimate(image).warnings) == doubted
