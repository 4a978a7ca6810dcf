"""The guard against overwriting a source, where paths are not spelt as on Linux."""

import ntpath
import os

import pytest

from tiledthresh.errors import UsageError
from tiledthresh.storage import Local
from tiledthresh.write.destination import check_apart


def relation(output, source, owner, name, stand_in):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, stand_in)
        try:
            check_apart(Local(str(output)), [Local(str(source))])
        except UsageError as error:
            return str(error).removeprefix(f"the output {output} ").partition(" the source")[0]
    return None


@pytest.mark.parametrize(
    ("output", "source", "expected"),
    [
        (r"C:\data\a.zarr", r"c:/DATA/A.zarr", "is"),
        (r"C:\data\a.zarr", r"C:\data\a.zarr\0", "holds"),
        (r"C:/data/a.zarr/m.zarr", "C:\\data\\a.zarr\\", "lies inside"),
        (r"C:\m.zarr", "C:\\", "lies inside"),
        (r"\\?\C:\data\a.tif", r"C:\data\x\..\a.tif", "is"),
        (r"\\host\share\m.zarr", r"//HOST/share", "lies inside"),
        (r"\\?\UNC\host\share\a.zarr", r"\\host\share\a.zarr\0", "holds"),
        (r"C:\data\a.zarr", r"D:\data\a.zarr", None),
        (r"\\host\one\a.zarr", r"\\host\two\a.zarr", None),
        (r"C:\data\a.zarr", r"C:\data\a.zarr2\0", None),
    ],
)
def test_windows_paths(output, source, expected):
    assert relation(output, source, os, "path", ntpath) == expected


@pytest.mark.parametrize(
    ("output", "source", "expected"),
    [
        ("A.zarr", "a.zarr", "is"),
        ("A.ZARR", "a.zarr/0", "holds"),
        ("A.zarr/new/m.zarr", "a.zarr", "lies inside"),
        ("B.zarr", "a.zarr", None),
    ],
)
def test_a_file_system_that_ignores_case(output, source, expected, tmp_path):
    (tmp_path / "a.zarr/0").mkdir(parents=True)
    root, stat = str(tmp_path), os.stat

    def ignoring_case(path, **options):
        return stat(root + path.removeprefix(root).lower() if path.startswith(root) else path, **options)

    assert relation(tmp_path / output, tmp_path / source, os, "stat", ignoring_case) == expected


def test_names_that_differ_in_case_are_apart_where_case_counts(tmp_path):
    (tmp_path / "a.zarr").mkdir()
    expected = "is" if (tmp_path / "A.zarr").exists() else None
    assert relation(tmp_path / "A.zarr", tmp_path / "a.zarr", os, "stat", os.stat) == expected
