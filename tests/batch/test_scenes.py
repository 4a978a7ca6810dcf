"""Every field of a plate and every scene of a file is a source of its own."""

import json
import shutil

import h5py
import numpy as np
import pytest
import tifffile
import zarr

from tests.batch.cohorts import FIELDS, nuclei, rows_of, write_image, write_plate
from tests.helpers import cli, stored
from tests.read.test_microscopy import write_czi
from tiledthresh.batch import run_batch


def ome_tiff(path, names=("one", "two", "label image")):
    with tifffile.TiffWriter(path, ome=True) as file:
        for count, name in enumerate(names, 1):
            file.write(nuclei(count), metadata={"Name": name, "axes": "CYX"})


def czi(path):
    planes = [(nuclei(scene + 1)[c, ..., None], {"S": scene, "C": c}, 1) for scene in range(2) for c in range(2)]
    write_czi(path, planes)


def collection(path, names=("one", "two", "macro image")):
    root = zarr.open_group(path, mode="w", zarr_format=2, attributes={"bioformats2raw.layout": 3})
    for number, name in enumerate(names):
        write_image(root.create_group(str(number)), nuclei(number + 1), name)


def done(*arguments, **options):
    cohort = run_batch(*arguments, **{"channel": 0, **options})
    assert not cohort.failed
    return cohort.rows


@pytest.mark.parametrize(("write", "name"), [(ome_tiff, "a.ome.tif"), (czi, "a.czi"), (collection, "a.zarr")])
def test_each_scene_is_done_and_measured_on_its_own_image(tmp_path, write, name):
    write(path := tmp_path / name)
    rows = done(path, out := tmp_path / "out", objects="csv", intensity_channel=1)
    assert [(row.source, row.mask, row.series, row.objects) for row in rows] == [
        (str(path), "a_s0.zarr", 0, 1),
        (str(path), "a_s1.zarr", 1, 2),
    ]
    assert not any("--series" in warning for row in rows for warning in row.warnings)
    table = rows_of(out / "objects.csv")
    assert [(row["series"], float(row["mean"])) for row in table] == [("0", 100), ("1", 200), ("1", 201)]
    assert "well" not in table[0]
    (row,) = done(path, tmp_path / "one", series=1)
    assert (row.mask, row.series, row.foreground_pixels) == ("a.zarr", 1, 200)


@pytest.mark.parametrize(("write", "name"), [(ome_tiff, "a.ome.tif"), (collection, "a.zarr")])
def test_a_slide_with_a_label_keeps_its_name(tmp_path, write, name):
    write(tmp_path / name, ["slide", "label image", "thumbnail"])
    (row,) = done(tmp_path / name, tmp_path / "out")
    assert (row.mask, row.series, row.foreground_pixels) == ("a.zarr", None, 100)


def test_variables_are_no_scenes(tmp_path):
    red, nir = nuclei(2)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["red"], file["nir"] = red, nir
    zarr.save_group(tmp_path / "b.zarr", red=red, nir=nir)
    rows = done([tmp_path / "a.h5", tmp_path / "b.zarr"], tmp_path / "out")
    assert [row.mask for row in rows] == ["a.zarr", "b.zarr"]
    assert all("2 images" in row.warnings[0] for row in rows)


def test_the_positions_of_a_set_are_done_once_each(tmp_path):
    images = "".join(
        f'<Image ID="Image:{i}"><Pixels ID="Pixels:{i}" DimensionOrder="XYZCT" Type="uint16" SizeX="80" SizeY="48" '
        f'SizeZ="1" SizeC="1" SizeT="1"><TiffData><UUID FileName="p{i}.ome.tif">urn:uuid:{i}</UUID></TiffData>'
        "</Pixels></Image>"
        for i in range(3)
    )
    (folder := tmp_path / "in").mkdir()
    for i in range(3):
        xml = f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{i}">{images}</OME>'
        tifffile.imwrite(folder / f"p{i}.ome.tif", nuclei(i + 1)[0], description=xml, metadata=None)
    rows = done(folder, tmp_path / "all")
    assert [(row.mask, row.series, row.foreground_pixels, row.warnings) for row in rows] == [
        (f"p{i}.zarr", i, 100 * (i + 1), ()) for i in range(3)
    ]
    assert [row.mask for row in done(folder / "p1.ome.tif", tmp_path / "one")] == [f"p1_s{i}.zarr" for i in range(3)]


def test_files_that_only_look_alike_are_no_set(tmp_path):
    for name, tall in (("a.czi", 0), ("b.czi", 1)):
        planes = [(nuclei(1)[0, : 48 if scene == tall else 30, :, None], {"S": scene}, 1) for scene in range(2)]
        write_czi(tmp_path / name, planes)
    assert [row.mask for row in done(tmp_path, tmp_path / "out")] == [f"{n}_s{i}.zarr" for n in "ab" for i in "01"]


@pytest.mark.parametrize("zipped", [False, True])
def test_a_plate(tmp_path, zipped):
    plate, out = write_plate(tmp_path / "plate.zarr"), tmp_path / "out"
    plate = shutil.make_archive(plate, "zip", plate) if zipped else plate
    words = ("batch", plate, "--out", out, "--channel", "0", "--json")
    expected = [("A1", "0", 0, 100), ("A1", "1", 1, 200), ("B2", "0", 2, 300)]
    columns = ("well", "field", "series", "foreground_pixels")
    for skipped in (0, 3):
        printed = json.loads(cli(*words).stdout)
        assert [tuple(row[name] for name in columns) for row in printed["sources"]] == expected
        assert printed["skipped"] == skipped and not any(row["warnings"] for row in printed["sources"])
    assert [[row[name] for name in columns] for row in rows_of(out / "summary.csv")] == [
        list(map(str, each)) for each in expected
    ]
    assert "plate.zarr" in (page := (out / "index.html").read_text()) and "(well B2, field 0)" in page
    assert [(row.mask, row.foreground_pixels) for row in done(plate, tmp_path / "well", array="A/1")] == [
        ("plate_A1_f0.zarr", 100),
        ("plate_A1_f1.zarr", 200),
    ]
    (row,) = done(plate, tmp_path / "one", series=2)
    assert (row.mask, row.well, row.foreground_pixels) == ("plate.zarr", "B2", 300)


def test_a_damaged_field_fails_alone(tmp_path):
    shutil.rmtree(write_plate(plate := tmp_path / "plate.zarr") / "A/1/0/0")
    result = cli("batch", plate, "--out", tmp_path / "out", "--channel", "0", "--pooled")
    assert result.exit_code == 1 and "(well A1, field 0)" in result.stderr
    assert [(row["well"], row["status"]) for row in rows_of(tmp_path / "out/summary.csv")] == [
        ("A1", "failed"), ("A1", "done"), ("B2", "done"),
    ]  # fmt: skip


def test_masks_as_a_plates_labels(tmp_path):
    plate, out = write_plate(tmp_path / "plate.zarr"), tmp_path / "out"
    zarr.consolidate_metadata(plate)
    collection(slide := tmp_path / "slide.zarr", ["slide"])
    tifffile.imwrite(other := tmp_path / "other.tif", nuclei(1)[0])
    *rows, bad = run_batch([plate, slide, other], out, channel=0, as_labels="nuclei", objects="csv", workers=3).rows
    assert "other.tif is no OME-Zarr" in bad.error
    assert [row.objects for row in rows] == [1, 2, 3, 1] and not list(out.glob("*.zarr"))
    root = zarr.open_consolidated(plate)
    for (well, field, count), row in zip(FIELDS, rows_of(out / "summary.csv"), strict=False):
        assert row["mask"] == str(plate / well / field / "labels/nuclei")
        assert root[f"{well}/{field}/labels"].attrs["labels"] == ["nuclei"]
        np.testing.assert_array_equal(root[f"{well}/{field}/labels/nuclei/0"][0], nuclei(count)[0] > 10)
    np.testing.assert_array_equal(stored(slide / "0/labels/nuclei")[0], nuclei(1)[0] > 10)
    assert all(row.skipped for row in done([plate, slide], out, as_labels="nuclei", objects="csv"))
    assert [row.foreground_pixels for row in done(plate, out, as_labels="nuclei", min_size=500)] == [0, 0, 0]
    refused = run_batch(plate, tmp_path / "elsewhere", channel=0, as_labels="nuclei")
    assert len(refused.failed) == 3 and "already exists" in refused.failed[0].error
