import json
import shlex
from html.parser import HTMLParser

import numpy as np
import pytest
import tifffile
from PIL import Image

import tiledthresh as tt
from tests.helpers import cli, colour_picture, mask_of, picture, write_raster
from tiledthresh.engine import sweep
from tiledthresh.methods.base import REGISTRY


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href") or name.startswith("on")]

    def handle_data(self, data):
        if self.tags and data.strip():
            self.texts.append((self.tags[-1], data))

    def within(self, tag):
        return [text for owner, text in self.texts if owner == tag]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_each_command_reproduces_its_card_and_names_stay_text(folder):
    name, channel = "<script>alert('é')<b> $x^$.ome.tif", '<i onmouseover="x">&amp;'
    tifffile.imwrite(
        name, picture((2, 90, 130)), metadata={"axes": "CYX", "Channel": {"Name": ["a", channel.replace("&", "&amp;")]}}
    )
    channel = tt.open(name).channels[1]
    done = cli(
        "compare", name, "page.html", "--channel", channel, "--min-size", 9, "--nodata", 70, "--block", 50, "--json"
    )
    page, records = Page(folder / "page.html"), json.loads(done.stdout)["methods"]
    assert {each["method"] for each in records} == set(REGISTRY) - {"manual", "band", "halftone", "tissue"}
    assert page.within("h1") == [name]
    assert channel in page.within("p")[0]
    assert not {"script", "b"} & set(page.tags)
    assert all(link.startswith("data:image/") for link in page.links)
    for record, line in zip(records, page.within("code"), strict=True):
        report = json.loads(cli(*shlex.split(line)[1:], "--json", "--overwrite").stdout)
        assert (report["method"], report["estimates"][0]["thresholds"]) == (record["method"], record["thresholds"])
        assert report["pixels"]["foreground"] / report["pixels"]["valid"] == pytest.approx(record["foreground"])


def test_methods_share_passes_are_ranked_and_may_fail(folder, monkeypatch):
    truth = picture() > 120
    tifffile.imwrite("image.tif", truth * np.uint8(100) + 50)
    Image.fromarray(~truth).save("truth.png")
    passes, original = [], sweep.Engine.sweep
    monkeypatch.setattr(
        sweep.Engine, "sweep", lambda self, image, job: passes.append(job.stage) or original(self, image, job)
    )
    records = json.loads(
        cli("compare", "image.tif", "page.html", "--truth", "truth.png", "--invert-truth", "--json").stdout
    )["methods"]
    # `split` measures twice, and `isauvola` joins its objects
    assert passes == ["drawing", "measuring", "measuring", "cleaning", "comparing"]
    scores = [each["f_measure"] for each in records if "error" not in each]
    assert scores == sorted(scores, reverse=True)
    assert scores[0] == 1 > scores[-1]
    assert {each["method"] for each in records[-2:]} == {"kittler", "cho"}
    assert any("kittler finds no threshold" in text for text in Page(folder / "page.html").within("p"))


@pytest.mark.parametrize(
    "image",
    [np.full((1, 9), 7, "u1"), np.full((9, 9), np.nan, "f4"), picture((2, 3, 20, 30), "f4")],
    ids=["blank", "invalid", "stack"],
)
def test_odd_images_get_a_page_and_a_preview(image, folder):
    tifffile.imwrite("image.tif", image, imagej=True)
    assert cli("compare", "image.tif", "page.html").exit_code == 0
    assert "already exists" in cli("compare", "image.tif", "page.html").stderr
    for values in ("mask", "semi", "means"):
        assert (
            cli("run", "image.tif", "mask.zarr", "--preview", "look.png", "--overwrite", "--values", values).exit_code
            == 0
        )


def test_someones_page_is_not_replaced(folder):
    (folder / "index.html").write_text("<html>mine")
    assert "not a page of ours" in cli("compare", "image.tif", "index.html", "--overwrite").stderr


def test_the_preview_shows_the_mask(folder):
    rgb = colour_picture((300, 300)) // 8
    rgb[:, 150:] += 200
    tifffile.imwrite("$a^{$ 雪.tif", rgb)
    assert cli("run", "$a^{$ 雪.tif", "mask.zarr", "--preview", "look.png").stderr == ""
    red, green, _ = np.asarray(Image.open("look.png").convert("RGB"), int)[300].T
    tinted = np.flatnonzero(green - red > 80) / red.size
    assert (tinted.min(), tinted.max()) == pytest.approx((0.76, 1), abs=0.04)


@pytest.mark.parametrize("name", ["mask.zarr", "mask.tif", "mask.png"])
def test_score(name, folder):
    tt.run(picture(), name, nodata=70)
    truth = (picture(seed=1) > 120) * np.int16(7)
    truth[:9] = -1
    tifffile.imwrite("truth.tif", truth, rowsperstrip=2)
    mask = mask_of(picture(), nodata=70)
    found, real = (mask == 1)[(mask != 255) & (truth >= 0)], (truth > 0)[(mask != 255) & (truth >= 0)]
    report = json.loads(cli("score", name, "truth.tif", "--json", "--block", 40).stdout)
    hits = (found & real).sum()
    expected = hits / found.sum(), hits / real.sum(), 2 * hits / (found.sum() + real.sum()), hits / (found | real).sum()
    assert [report[key] for key in ("precision", "recall", "f_measure", "iou")] == pytest.approx(expected)
    assert "F-measure  1.0000" in cli("score", name, name).stdout


def test_score_of_foreign_and_mismatched_masks(folder):
    Image.fromarray((picture() > 120) * np.uint8(255)).save("white.png")
    Image.fromarray(np.zeros((90, 130), "u1")).save("empty.png")
    Image.fromarray(np.zeros((45, 65), "u1")).save("small.png")
    assert json.loads(cli("score", "white.png", "white.png", "--json").stdout)["iou"] == 1
    assert "precision  undefined" in cli("score", "empty.png", "white.png").stdout
    assert "taken to cover the same extent" in cli("score", "small.png", "white.png").stderr
    Image.fromarray(np.zeros((45, 45), "u1")).save("square.png")
    assert "45 x 45" in cli("score", "square.png", "white.png").stderr


def test_zero_is_background_even_if_declared_no_data(folder):
    write_raster("truth.tif", truth := (picture() > 120).astype("u1"), nodata=0)
    write_raster("all.tif", np.ones_like(truth))
    assert json.loads(cli("score", "all.tif", "truth.tif", "--json").stdout)["iou"] == pytest.approx(truth.mean())
    assert json.loads(cli("score", "truth.tif", "all.tif", "--json").stdout)["iou"] == pytest.approx(truth.mean())
