"""Labels inside an OME-Zarr image."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zarr
from ome_zarr_models import v04, v05

import tiledthresh as tt
from tests.helpers import cli, files
from tiledthresh.write.labels.staging import LabelStaging
from tiledthresh.write.staging import Staging

pytestmark = [pytest.mark.usefixtures("small_chunks"), pytest.mark.filterwarnings("ignore:Consolidated metadata")]
TYPES = {"t": "time", "c": "channel"}
FIXED = {"method": "manual", "params": {"value": 100}}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def image(axes="yx", shape=(70, 150), factors=((2, 2),), zarr_format=2, path="", floor=False):
    """Make image.zarr, or a group in it, and return the pixels of level 0."""
    values = np.random.default_rng(0).integers(0, 256, shape, "u1")
    group = zarr.open_group("image.zarr", zarr_format=zarr_format)
    group, datasets = group.require_group(path) if path else group, []
    for level, steps in enumerate([(1,) * len(axes), *factors]):
        sizes = [int((np.floor if floor else np.ceil)(side / step)) for side, step in zip(shape, steps, strict=True)]
        names = {"dimension_names": list(axes)} if zarr_format == 3 else {}
        group.create_array(f"s{level}", data=sampled(values, sizes, steps), **names)
        scale = [
            step * (1 if axis == "c" else 0.1 * (i + 1)) for i, (axis, step) in enumerate(zip(axes, steps, strict=True))
        ]
        shift = {"type": "translation", "translation": [0 if axis in "tc" else 7 + level for axis in axes]}
        datasets.append({"path": f"s{level}", "coordinateTransformations": [{"type": "scale", "scale": scale}, shift]})
    described = [{"name": axis, "type": TYPES.get(axis, "space")} for axis in axes]
    whole = [{"type": "scale", "scale": [1 if axis == "c" else 3 for axis in axes]}]
    multiscale = {"axes": described, "datasets": datasets, "coordinateTransformations": whole}
    if zarr_format == 3:
        group.attrs["ome"] = {"version": "0.5", "multiscales": [multiscale]}
    else:
        group.attrs["multiscales"] = [{"version": "0.4", **multiscale}]
    return values


def sampled(values, sizes, steps):
    return values[np.ix_(*((np.arange(size) * step).astype(int) for size, step in zip(sizes, steps, strict=True)))]


def ome(group):
    return group.attrs.get("ome") or dict(group.attrs)


def add(name="cells", **options):
    return tt.run("image.zarr", f"image.zarr/labels/{name}", **FIXED | options)


def placements(multiscale):
    """For each level and the whole, each axis's scale and translation."""
    names = [axis["name"] for axis in multiscale["axes"]]
    return [
        {name: [step[step["type"]][i] for step in owner["coordinateTransformations"]] for i, name in enumerate(names)}
        for owner in (*multiscale["datasets"], multiscale)
    ]


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    ("axes", "shape", "factors", "floor", "channel", "expected_axes"),
    [
        ("yx", (141, 203), [(2, 2), (3, 3), (4.5, 4.5), (12, 12)], False, None, "yx"),
        ("zyx", (7, 35, 41), [(1, 2, 2), (2, 4, 4), (4, 8, 8)], True, None, "zyx"),
        ("cyx", (2, 30, 40), [(1, 4, 4)], False, None, "cyx"),
        ("czyx", (2, 3, 30, 40), [(1, 2, 2, 2)], False, "1", "czyx"),
        ("tczyx", (2, 2, 3, 20, 20), [(1, 1, 2, 2, 2)], False, "1", "tzyx"),
    ],
)
def test_labels_follow_the_image(zarr_format, axes, shape, factors, floor, channel, expected_axes):
    values = image(axes, shape, factors, zarr_format, floor=floor)
    before = files(Path("image.zarr"))
    add(channel=channel)
    after = files(Path("image.zarr"))
    assert {name: data for name, data in after.items() if "labels" not in str(name)} == before
    assert os.listdir() == ["image.zarr"]

    root = zarr.open_group("image.zarr", mode="r")
    label, models = root["labels/cells"], v04 if zarr_format == 2 else v05
    assert models.Image.from_zarr(root).labels is not None
    models.ImageLabel.from_zarr(label)
    assert label.metadata.zarr_format == zarr_format
    theirs, ours = (placements(ome(group)["multiscales"][0]) for group in (root, label))
    assert ours == [{axis: each[axis] for axis in expected_axes} for each in theirs]
    for level in range(len(factors) + 1):
        expected = root[f"s{level}"][...] > 100
        if channel:
            expected = expected.take([1] if "c" in expected_axes else 1, axes.index("c"))
        np.testing.assert_array_equal(label[str(level)][...], expected.astype("u1"), strict=True)
    assert tt.open("image.zarr").shape[-2:] == tt.open("image.zarr/labels/cells").shape[-2:] == values.shape[-2:]


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_other_labels_are_kept_and_consolidated_copies_follow(zarr_format):
    image(zarr_format=zarr_format, path="A/1")
    theirs = {"labels": ["theirs"]}
    attributes = {"note": "kept"} | (theirs if zarr_format == 2 else {"ome": {"version": "0.5", **theirs}})
    labels = zarr.open_group("image.zarr/A/1").create_group("labels", attributes=attributes)
    labels.create_group("theirs").create_array("0", data=np.ones((2, 2), "u1"))
    for path in ("image.zarr/A/1/labels", "image.zarr/A/1", "image.zarr"):
        zarr.consolidate_metadata(path)
    for name in ("b", "a", "b"):
        tt.run("image.zarr/A/1", f"image.zarr/A/1/labels/{name}", overwrite=True, **FIXED)
    for path, inside in (("image.zarr", "A/1/labels"), ("image.zarr/A/1", "labels")):
        copied, real = (zarr.open_group(path, mode="r", use_consolidated=use) for use in (True, False))
        assert ome(copied[inside])["labels"] == ["theirs", "b", "a"]
        assert copied[inside].attrs["note"] == "kept"
        assert dict(copied.members(max_depth=None)).keys() == dict(real.members(max_depth=None)).keys()
    assert zarr.open_consolidated("image.zarr/A/1/labels")["a/1"].shape == (35, 75)
    with pytest.raises(tt.UsageError, match="not even --overwrite"):
        tt.run("image.zarr/A/1", "image.zarr/A/1/labels/theirs", overwrite=True)


@pytest.mark.parametrize("earlier", [False, True])
@pytest.mark.parametrize("victim", ["labels/cells", "labels/.zattrs", "image.zarr/.zmetadata"])
def test_a_failed_run_leaves_the_image_as_it_was_and_resumes(victim, earlier, monkeypatch):
    values = image()
    if earlier:
        add(params={"value": 5})
        zarr.open_group("image.zarr/labels").attrs["labels"] = []
    zarr.consolidate_metadata("image.zarr")
    before, names = files(Path("image.zarr")), sorted(os.listdir("image.zarr"))

    def failing(source, target, real=os.replace):
        if str(target).endswith(victim):
            raise OSError(5, "Input/output error")
        real(source, target)

    with monkeypatch.context() as patch, pytest.raises(tt.RunError, match="cannot write"):
        patch.setattr(os, "replace", failing)
        add(overwrite=True)
    assert (files(Path("image.zarr")), sorted(os.listdir("image.zarr"))) == (before, names)
    add("other")
    assert not any("discarded" in note for note in add(overwrite=True, resume=True).warnings)
    labels = zarr.open_consolidated("image.zarr")["labels"]
    assert ome(labels)["labels"] == ["other", "cells"]
    np.testing.assert_array_equal(labels["cells/1"][...], values[::2, ::2] > 100)
    assert os.listdir() == ["image.zarr"]


def test_a_run_killed_between_moving_and_listing_resumes(monkeypatch):
    values = image()

    def killed(self, *arguments):
        self.output.parent.make()
        Staging.commit(self, *arguments)
        shutil.copytree(self.folder.path, "left")

    with monkeypatch.context() as patch:
        patch.setattr(LabelStaging, "commit", killed)
        add()
    os.rename("left", ".image.zarr.labels.cells.partial")
    add(resume=True)
    labels = zarr.open_group("image.zarr/labels")
    assert ome(labels)["labels"] == ["cells"]
    np.testing.assert_array_equal(labels["cells/0"][...], values > 100)


def test_version_0_6_keeps_its_coordinate_systems():
    values = image(zarr_format=3)
    systems = [{"name": name, "axes": [{"name": axis, "type": "space"} for axis in "yx"]} for name in ("own", "stage")]
    onward = {"type": "translation", "translation": [4, 5], "input": {"name": "own"}, "output": {"name": "stage"}}
    stored = {"type": "affine", "path": "matrix", "input": {"name": "own"}, "output": {"name": "stage"}}

    def described(paths, *transformations):
        steps = [
            {"type": "scale", "scale": [2**i, 2**i], "input": {"path": path}, "output": {"name": "own"}}
            for i, path in enumerate(paths)
        ]
        datasets = [{"path": step["input"]["path"], "coordinateTransformations": [step]} for step in steps]
        return {"coordinateSystems": systems, "datasets": datasets, "coordinateTransformations": list(transformations)}

    root = zarr.open_group("image.zarr")
    root.attrs["ome"] = {"version": "0.6", "multiscales": [described(["s0", "s1"], onward, stored)]}
    add()
    label = root["labels/cells"]
    assert ome(label)["version"] == ome(root["labels"])["version"] == "0.6"
    assert ome(label)["multiscales"] == [{"name": "cells", "type": "nearest", **described("01", onward)}]
    np.testing.assert_array_equal(label["1"][...], values[::2, ::2] > 100)


def test_a_series_with_several_channels_warns_of_napari():
    image("tcyx", (2, 2, 10, 10), [])
    assert any("napari" in note for note in add().warnings)
    assert not any("napari" in note for note in add("one", channel="0").warnings)


def test_runs_at_once_are_all_listed():
    image(shape=(10, 10))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(add, "abcdef"))
    assert sorted(json.loads(Path("image.zarr/labels/.zattrs").read_text())["labels"]) == list("abcdef")
    assert os.listdir() == ["image.zarr"]


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["--level", "1"], "--level"),
        (["--roi", "part.npy", "--crop"], "--crop"),
        (["--method", "halftone"], "halftone"),
        (["--values", "semi"], "--values"),
        (["--zarr-format", "3"], "--zarr-format"),
        (["--axes", "tyx"], "--axes"),
    ],
)
def test_what_would_not_lie_on_the_image_is_refused_by_name(words, named):
    image("zyx", (2, 20, 20), [(1, 2, 2)])
    np.save("part.npy", np.pad(np.ones((4, 4), "u1"), 8))
    done = cli("run", "image.zarr", "image.zarr/labels/cells", *words)
    assert done.exit_code == 2
    assert named in done.output
    assert "labels " in done.output
    assert not os.path.exists("image.zarr/labels")


def test_labels_go_only_into_their_own_image():
    image(path="0")
    image(path="1")
    with pytest.raises(tt.UsageError, match="is not the image"):
        tt.run("image.zarr", "image.zarr/1/labels/cells")
    with pytest.raises(tt.UsageError, match="no OME-Zarr image"):
        add()
    tt.run("image.zarr", "image.zarr/1/labels/cells", series=1, preview="preview.png")
    assert sorted(os.listdir()) == ["image.zarr", "preview.png"]
