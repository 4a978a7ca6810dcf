import csv
import json
import shutil

import numpy as np
import PIL.Image
import pytest
import tifffile
from scipy import ndimage

import tiledthresh as tt
from tests.helpers import cli, mask_of, picture, stored
from tiledthresh.batch import job, run_batch, scheduling
from tiledthresh.batch.contact_sheet import page
from tiledthresh.batch.records import Row
from tiledthresh.engine.plan import MIB, PROCESS_BYTES
from tiledthresh.options import Execution
from tiledthresh.tables.text import as_text

IMAGES = {"a/x.tif": picture(), "b/X.tif": picture(seed=1) // 2, "b/y.tif": picture((200, 300), seed=2)}


@pytest.fixture
def folder(tmp_path):
    for name, pixels in IMAGES.items():
        (path := tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(path, pixels)
    return tmp_path / "in"


def skipped(*arguments, **options):
    cohort = run_batch(*arguments, **options)
    assert not cohort.failed
    return [row.skipped for row in cohort.rows]


def test_a_bad_source_does_not_stop_the_rest(folder):
    (folder / "bad.svs").write_bytes(b"II*\0 damaged")
    done = cli("batch", folder, "--out", out := folder / "out", "--json")
    assert done.exit_code == 1
    assert json.loads(done.stdout)["done"] == 3
    *good, bad = csv.DictReader((out / "summary.csv").read_text().splitlines())
    assert (bad["status"], bad["mask"], "bad.svs" in bad["error"]) == ("failed", "", True)
    assert len({row["mask"].lower() for row in good}) == 3
    for row, pixels in zip(good, IMAGES.values(), strict=True):
        np.testing.assert_array_equal(stored(row["mask"]), mask := mask_of(pixels))
        assert float(row["foreground_share"]) == pytest.approx(mask.mean())
        assert int(row["thresholds"]) == tt.estimate(pixels).thresholds[0]
    plain, tinted = np.split(np.asarray(PIL.Image.open(out / "x.preview.png")), [130, 134], axis=1)[::2]
    np.testing.assert_array_equal((plain != tinted).any(2), mask_of(IMAGES["a/x.tif"]))
    assert json.loads(cli("batch", folder, "--out", out, "--json").stdout)["skipped"] == 3


def test_only_what_has_changed_is_done_again(folder, tmp_path):
    out = tmp_path / "out"
    assert skipped(folder / "b", out) == [False, False]
    assert skipped(folder, out, workers=1) == [False, True, True]
    np.testing.assert_array_equal(stored(out / "X.zarr"), mask_of(IMAGES["b/X.tif"]))  # it keeps its name
    tifffile.imwrite(folder / "a/x.tif", picture((50, 50)))
    shutil.rmtree(out / "y.zarr")
    assert skipped(folder, out) == [False, True, False]
    assert skipped(folder, out, "li") == skipped(folder, out, "li", overwrite=True) == [False] * 3


def test_an_interruption_keeps_what_is_done(folder, tmp_path):
    def interrupt(event):
        if event.done == 1:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_batch(folder, tmp_path / "out", workers=1, progress=interrupt)
    assert skipped(folder, tmp_path / "out")[0]


@pytest.mark.parametrize("options", [{}, {"params": {"classes": 3}}, {"method": "outline"}, {"hysteresis": 9}])
def test_pooled(folder, tmp_path, options):
    tifffile.imwrite(cut := folder / "cut.tif", picture(), compression="zlib")
    cut.write_bytes(cut.read_bytes()[:-400] + bytes(400))
    *rows, bad = run_batch(folder, tmp_path / "out", pooled=True, **options).rows
    choosing = {name: value for name, value in options.items() if name != "hysteresis"}
    thresholds = tt.estimate(list(IMAGES.values()), **choosing).thresholds
    assert bad.status == "failed"
    assert {tuple(row.thresholds) for row in rows} == {thresholds}
    if "method" not in options:
        pixels = IMAGES["b/X.tif"]
        expected = np.digitize(pixels, thresholds, right=True)
        if "hysteresis" in options:
            expected = mask_of(pixels, "manual", params={"value": thresholds[0]}, **options)
        np.testing.assert_array_equal(stored(tmp_path / "out" / rows[1].mask), expected)
    cut.unlink()
    assert skipped(folder, tmp_path / "out", pooled=True, **options) == [True] * 3
    assert skipped(folder / "b", tmp_path / "out", pooled=True, **options) == [False] * 2


def test_small_sources_share_the_budget_and_a_large_one_gets_all(folder, tmp_path, monkeypatch):
    given, run = {}, job.run

    def noting(recipe, target, execution, *more):
        given[recipe.image.name[-5:]] = execution.workers, execution.memory
        return run(recipe, target, execution, *more)

    monkeypatch.setattr(job, "run", noting)
    monkeypatch.setattr(scheduling, "LARGE", 20_000)
    skipped(folder, tmp_path / "out", workers=3, memory=PROCESS_BYTES + 600 * MIB)
    share = (1, PROCESS_BYTES + 200 * MIB)
    assert given == {"x.tif": share, "X.tif": share, "y.tif": (3, PROCESS_BYTES + 600 * MIB)}


def test_nothing_of_the_users_is_replaced(folder):
    before = {path: path.read_bytes() for path in folder.rglob("*.tif")}
    with pytest.raises(tt.UsageError, match="folder of sources"):
        run_batch(folder, folder)
    shutil.copy(folder / "b/y.tif", folder / "x.tif")
    assert "already exists" in run_batch(folder / "a/x.tif", folder, format="tif").rows[0].error
    assert not run_batch([folder / "b/y.tif", folder / "b/X.tif"], folder / "b", format="tif", overwrite=True).failed
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.parametrize(
    "words",
    [
        "-m nothing",
        "--format jpg",
        "--objects shp",
        "--pooled -m sauvola",
        "--by a.geojson",
        "--areas --shape",
        "--size 64",
        "--patches --size 8 --overlap 8",
        "--areas --unit kg",
        "--as-labels a/b",
        "--as-labels a --format tif",
        "--areas --values semi",
    ],
)
def test_a_mistake_is_refused_once(folder, tmp_path, words):
    assert cli("batch", folder, "--out", tmp_path / "out", *words.split()).exit_code == 2
    assert not (tmp_path / "out").exists()


def test_names_stay_text_and_doubtful_results_come_first():
    def row(name, share=0.3, **more):
        return Row(name, "done", f"{name}.zarr", f"{name}.png", foreground_share=share, **more)

    rows = [row('<b x="#1">'), row("p"), row("q"), row("r"), row("far", 0.9), row("warned", warnings=["<b>"])]
    text = page([*rows, Row("bad", "failed", error="<b>")], "<b>").decode()
    assert "<b>" not in text and "<b " not in text and 'src="%3Cb%20x%3D%22%231%22%3E.png"' in text
    assert sorted(["p", "warned", "far", "bad"], key=lambda name: text.index(f">{name}<")) == [
        "bad", "far", "warned", "p",
    ]  # fmt: skip
    assert [as_text(each) for each in ("=1+1", " @a", "-2+3", "-16.5", "a")] == ["'=1+1", "' @a", "'-2+3", "-16.5", "a"]


def test_objects_are_added_to_finished_masks_and_follow_them(folder, tmp_path):
    out = tmp_path / "out"
    skipped(folder / "a", out)
    stamp = (out / "x.preview.png").stat().st_mtime_ns
    (row,) = run_batch(folder / "a", out, objects="csv").rows
    count = ndimage.label(mask_of(IMAGES["a/x.tif"]), np.ones((3, 3)))[1]
    assert row.objects == count == len((out / "x.csv").read_text().splitlines()) - 1
    assert (out / "x.preview.png").stat().st_mtime_ns == stamp
    assert skipped(folder / "a", out, objects="csv") == [True]
    skipped(folder / "a", out, "li")
    assert not (out / "x.csv").exists()


@pytest.mark.parametrize(
    ("options", "sources", "scheduler"),
    [({}, 64, "processes"), ({}, 10, None), ({"memory": "1GiB"}, 64, None), ({"scheduler": "threads"}, 64, "threads")],
)
def test_processes_are_started_only_where_they_pay_and_fit(options, sources, scheduler):
    batch_resources = scheduling.BatchResources(
        Execution(**{"workers": 8, "memory": "4GiB", **options}), None, may_spawn=True
    )
    assert batch_resources.for_lanes(sources).scheduler == scheduler
    assert batch_resources.for_lanes(sources).memory == batch_resources.execution.memory


def test_from_a_bucket_to_a_bucket(folder, s3):
    fs, bucket = s3
    fs.put(str(folder / "a"), f"{bucket}/in/a", recursive=True)
    assert skipped(f"s3://{bucket}/in", f"s3://{bucket}/out") == [False]
    assert skipped(f"s3://{bucket}/in", f"s3://{bucket}/out") == [True]
    np.testing.assert_array_equal(tt.open(f"s3://{bucket}/out/x.zarr").data, mask_of(IMAGES["a/x.tif"]))
    assert f"s3://{bucket}/out/x.zarr,done" in fs.cat(f"{bucket}/out/summary.csv").decode()
