"""A cohort's areas, objects and patches, and the files that each source has of its own."""

import h5py
import numpy as np
import pytest
import tifffile

import tiledthresh as tt
from tests.batch.cohorts import nuclei, rows_of, write_boxes, write_plate
from tests.helpers import cli
from tiledthresh.batch import run_batch

DAB = np.array([0.269, 0.568, 0.778])  # its optical density in red, green and blue
GRADES = "--channel dab_od -m manual -p value=0.2,0.4,0.6"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "in").mkdir()
    for name, count in (("a", 2), ("b", 3)):
        tifffile.imwrite(path / f"{name}.tif", nuclei(count)[0], resolution=(2e4, 2e4), resolutionunit="centimeter")
    return path


def succeeds(command):
    result = cli(*command.split())
    assert result.exit_code == 0, result.output


def write_slide(path, densities):
    tifffile.imwrite(path, np.rint(245 * 10 ** -(densities[..., None] * DAB)).astype(np.uint8), photometric="rgb")


def graded(shape, seed):
    """Return a grade from 0 to 3 for each pixel, and a density well inside that grade."""
    grades = np.random.default_rng(seed).integers(0, 4, shape)
    return grades, 0.1 + 0.2 * grades


def shares_in(row):
    return [int(row[f"class_{grade}"]) / int(row["valid"]) for grade in (1, 2, 3)]


def test_dab_shares_for_each_annotation_of_each_slide(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (slides := tmp_path / "slides").mkdir()
    expected = []
    for seed, name in enumerate(("case1", "case2")):
        grades, densities = graded((100, 100), seed)
        write_slide(slides / f"{name}.tif", np.pad(densities, 60))
        boxes = {"Tumor": (60, 60, 120, 100 + 20 * seed), "Stroma": (100, 90, 160, 160)}
        features = [(*box, {"objectType": "annotation", "classification": {"name": k}}) for k, box in boxes.items()]
        write_boxes(slides / f"{name}.geojson", *features)
        for kind, (x0, y0, x1, y1) in boxes.items():
            inside = np.pad(grades, 60)[y0:y1, x0:x1]
            expected.append((str(slides / f"{name}.tif"), kind, [(inside == each).mean() for each in (1, 2, 3)]))
    succeeds(f"batch slides --out dab {GRADES} --areas --by slides/{{name}}.geojson")
    assert [(row["source"], row["classification"], shares_in(row)) for row in rows_of("dab/areas.csv")] == expected


def test_dab_shares_for_each_core_of_a_microarray(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (slides := tmp_path / "slides").mkdir()
    y, x = np.mgrid[:240, :240]
    cores = [np.hypot(y - down, x - across) < 35 for down in (60, 170) for across in (60, 170)]
    expected = []
    for seed in range(2):
        grades, densities = graded(y.shape, seed)
        write_slide(slides / f"tma{seed}.tif", densities * np.any(cores, axis=0))
        expected += [[(grades[core] == each).mean() for each in (1, 2, 3)] for core in cores]
    succeeds("batch slides --out cores --channel grey -m manual -p value=235 --foreground dark --min-size 500")
    succeeds(f"batch slides --out dab {GRADES} --areas --by cores/{{name}}.zarr")
    rows = rows_of("dab/areas.csv")
    assert [row["region"] for row in rows] == list("12341234")
    assert [shares_in(row) for row in rows] == expected


def test_count_and_second_channel_intensity_by_well(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_plate(tmp_path / "plate.zarr")
    succeeds("batch plate.zarr --out out --channel 0 --as-labels nuclei --objects csv --intensity-channel 1 --areas")
    means = {}
    for row in rows_of("out/objects.csv"):
        means.setdefault(row["well"], []).append(float(row["mean"]))
    assert means == {"A1": [100, 200, 201], "B2": [300, 301, 302]}
    assert [(row["well"], row["field"], row["foreground"]) for row in rows_of("out/areas.csv")] == [
        ("A1", "0", "100"), ("A1", "1", "200"), ("B2", "0", "300"),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("words", "pixels"),
    [("--roi in/{name}.png", 100), ("--exclude in/{name}.png", 200), ("--with m=in/{name}.png --where m>0", 100)],
)
def test_each_source_has_its_own_file_or_fails_alone(folder, words, pixels):
    layer = np.zeros((48, 80), np.uint8)
    layer[:, :20] = 1
    tt.run(layer, folder / "b.png")
    assert cli(*f"batch in --out out {words}".split()).exit_code == 1
    a, b = rows_of("out/summary.csv")
    assert a["status"] == "failed" and str(folder / "a.png") in a["error"]
    assert (b["source"], int(b["foreground_pixels"])) == (str(folder / "b.tif"), pixels)


def test_areas_join_different_columns_and_follow_their_regions(folder, tmp_path):
    def run(**options):
        cohort = run_batch("in", "out", areas=True, by="by/{name}.geojson", **options)
        return cohort.rows, rows_of("out/areas.csv")

    write_boxes(tmp_path / "by/a.geojson", (0, 0, 20, 48, {"name": "=1+1", "source": "survey"}))
    (a, b), table = run()
    assert str(tmp_path / "by/b.geojson") in b.error and len(table) == 1
    write_boxes(tmp_path / "by/b.geojson", (0, 0, 80, 48, {"grade": 'x,"\ny'}), (100, 0, 120, 9, {"grade": "\u00e9"}))
    (a, b), table = run(resume=True)
    assert (a.skipped, b.skipped) == (True, False)
    assert list(table[0])[:6] == ["source", "region", "name", "region_source", "grade", "valid"]
    assert [list(row.values())[:6] for row in table] == [
        [a.source, "1", "'=1+1", "survey", "", "960"],
        [b.source, "1", "", "", 'x,"\ny', "3840"],
        [b.source, "2", "", "", "\u00e9", "0"],
    ]
    assert run(resume=True)[1] == table
    stamp = (tmp_path / "out/a.preview.png").stat().st_mtime_ns
    write_boxes(tmp_path / "by/a.geojson", (0, 0, 40, 48, {}))
    (a, b), table = run()
    assert (a.skipped, b.skipped, table[0]["foreground"]) == (False, True, "200")
    assert float(run(unit="mm2")[1][0]["area"]) == pytest.approx(200 * 0.25e-6)
    assert (tmp_path / "out/a.preview.png").stat().st_mtime_ns == stamp
    assert "areas.csv is from an earlier run" in run_batch("in", "out", min_size=500).warnings[0]
    assert run(min_size=500)[1][0]["foreground"] == "0"


def test_the_cohorts_table_replaces_no_other(folder, tmp_path):
    (folder / "a.tif").rename(folder / "areas.tif")
    assert not run_batch("in", "out", areas=True, objects="csv").failed
    assert [row["foreground"] for row in rows_of("out/areas.csv")] == ["200", "300"]
    run_batch("in", "first", objects="csv")
    with pytest.raises(tt.UsageError, match="would hold the objects"):
        run_batch("in", "first", objects="csv", areas=True, overwrite=True)
    with pytest.raises(tt.UsageError, match="already exists"):
        run_batch("in", "first", areas=True)
    with pytest.raises(tt.InputError, match=r"gone\.geojson"):
        run_batch("in", "never", areas=True, by="gone.geojson")
    assert not (tmp_path / "never").exists()


def test_objects_follow_their_options(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.ome.tif", nuclei(2), metadata={"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}})
    write_boxes(tmp_path / "a.geojson", (20, 0, 80, 48, {}))
    succeeds("batch a.ome.tif --out out --channel 0 --objects csv")
    for channels in ("all", "DAPI --intensity-channel GFP"):
        words = f"--shape --by {{name}}.geojson --intensity-channel {channels}"
        succeeds(f"batch a.ome.tif --out out --channel 0 --objects csv {words}")
        rows = rows_of("out/a.csv")
        assert [(row["region"], float(row["mean_DAPI"]), float(row["mean_GFP"])) for row in rows] == [
            ("", 2000, 200),
            ("1", 2000, 201),
        ]
        assert float(rows[0]["diameter"]) == pytest.approx(2 * (100 / np.pi) ** 0.5)
    assert not (tmp_path / "out/objects.csv").exists()


def test_patches_follow_their_options_and_their_mask(folder, tmp_path):
    succeeds("batch in --out out --patches --size 10 --min-cover 0.5")
    assert [row["patches"] for row in rows_of("out/summary.csv")] == ["4", "6"]
    succeeds("batch in --out out --patches --size 10 --patch-pixel 1um --min-cover 0.25")
    with h5py.File("out/b.h5") as file:
        assert file["coords"][:].tolist() == [[0, 0], [20, 0], [40, 0]]
    succeeds("batch in --out out -m li")
    assert not list((tmp_path / "out").glob("*.h5"))


def test_a_new_mask_leaves_features_and_the_users_own_files(folder, tmp_path):
    succeeds("batch in --out out --patches --size 10 --objects geojson")
    with h5py.File("out/a.h5", "a") as file:
        file["features"] = [1.0]
    assert "it was kept" in cli(*["batch", "in", "--out", "out", "-m", "li"]).stderr
    (tmp_path / "out/a.geojson").write_text("mine")
    succeeds("batch in --out out -m yen")
    assert [path.name for path in (tmp_path / "out").glob("*.h5")] == ["a.h5"]
    assert (tmp_path / "out/a.geojson").read_text() == "mine"


def test_a_batch_in_which_every_source_failed_can_be_corrected(folder):
    assert cli(*["batch", "in", "--out", "out", "--areas", "--by", "mistyped/{name}.geojson"]).exit_code == 1
    succeeds("batch in --out out --areas")
    assert len(rows_of("out/areas.csv")) == 2
    assert cli(*["batch", "in", "--out", "other", "--patches", "--min-cover", "70"]).exit_code == 2


def test_intensity_is_read_from_the_field_that_the_mask_was_made_of(tmp_path):
    write_plate(plate := tmp_path / "plate.zarr")
    tt.run(plate / "A/1/1", tmp_path / "mask.zarr", channel=0)
    assert tt.objects(tmp_path / "mask.zarr", intensity=plate, intensity_channel=1).table["mean"].tolist() == [200, 201]


def test_areas_in_a_bucket(folder, s3):
    fs, bucket = s3
    for _ in range(2):
        assert not run_batch(folder, f"s3://{bucket}/out", areas=True).failed
        assert len(fs.cat(f"{bucket}/out/areas.csv").splitlines()) == 3
