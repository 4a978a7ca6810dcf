"""What a run may replace, and what a failed one leaves."""

import errno
import os
import resource

import numpy as np
import pytest
import tifffile
import zarr

import tiledthresh as tt
from tests.helpers import cli, command, files, picture


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("image.tif", picture(), compression="zlib")
    return tmp_path


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("image.tif image.tif", "is the source"),
        ("image.tif link.tif", "is the source"),
        ("image.tif hard.tif", "is the source"),
        ("other.tif image.tif --stack image.tif", "is the source"),
        ("image.tif ours.zarr --roi ours.zarr", "holds the source"),
        ("ours.zarr/0 ours.zarr", "holds the source"),
        ("ours.zarr ours.zarr", "holds the source"),
        ("array.zarr array.zarr/mask.zarr", "lies inside the source"),
        ("image.tif array.zarr", "not even --overwrite"),
        ("image.tif papers.zarr", "not even --overwrite"),
        ("image.tif annotated.zarr", "not even --overwrite"),
        ("image.tif thesis.tif", "not even --overwrite"),
        ("image.tif new.png --preview new.png", "must not be the mask"),
    ],
)
def test_what_is_never_replaced(words, message, folder):
    os.symlink("image.tif", "link.tif")
    os.link("image.tif", "hard.tif")
    tifffile.imwrite("other.tif", picture())
    zarr.create_array("array.zarr", data=picture())
    for name in ("ours.zarr", "annotated.zarr"):
        tt.run("image.tif", name)
    (folder / "papers.zarr").mkdir()
    for name in ("papers.zarr/notes.txt", "annotated.zarr/notes.txt", "thesis.tif"):
        (folder / name).write_text("years of work")
    before = files(folder)
    done = cli("run", *words.split(), "--overwrite")
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr
    assert files(folder) == before


@pytest.mark.parametrize("name", ["mask.zarr", "mask.tif", "mask.png"])
def test_overwrite_replaces_only_after_success(name, folder):
    tt.run(np.tile(picture(), (6, 1)), name)
    before = files(folder)
    with pytest.raises(tt.NoThresholdError):
        tt.run(np.eye(5), name, "kittler", overwrite=True)
    assert files(folder) == before
    tt.run("image.tif", name, overwrite=True)
    assert tt.open(name).shape == (90, 130)
    assert sorted(os.listdir()) == ["image.tif", name]
    assert not (folder / name / "1").exists()


def test_a_mask_may_go_into_its_sources_store_or_a_new_folder(folder):
    zarr.open_group("store.zarr").create_array("image", data=picture())
    for target in ("store.zarr/labels/mask.zarr", "new/deep/mask.tif"):
        assert tt.run("store.zarr", target, array="image").pixels["valid"] == 11700


@pytest.mark.parametrize("victim", ["scratch/", "store/0/0", "store/.zattrs", "journal/writing"])
def test_a_full_disk(victim, folder, monkeypatch):
    def full(path, flags, *more, real=os.open, **options):
        if flags & os.O_WRONLY and victim in str(path):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(path, flags, *more, **options)

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", full)
        done = cli("run", "image.tif", "mask.zarr")
    assert (done.exit_code, "the disk is full" in done.stderr) == (1, True)
    assert not (folder / "mask.zarr").exists()
    assert not list(folder.rglob("scratch"))
    assert cli("run", "image.tif", "mask.zarr", "--resume").exit_code == 0
    assert sorted(os.listdir()) == ["image.tif", "mask.zarr"]


def test_the_system_refuses_to_write_the_tiff(folder):
    tifffile.imwrite("noise.tif", np.random.default_rng(0).integers(0, 255, (2000, 2000), "u1"))
    done = command(
        "run", "noise.tif", "mask.tif", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000,) * 2)
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "cannot write" in done.stderr
    assert not (folder / "mask.tif").exists()


def test_a_parent_that_is_a_file(folder):
    done = cli("run", "other/../image.tif", "image.tif/mask.zarr")
    assert (done.exit_code, done.stderr.count("\n")) == (2, 1)
