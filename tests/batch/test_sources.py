import os
import unicodedata

import numpy as np
import pytest
import tifffile
import zarr

import tiledthresh as tt
from tests.helpers import picture, write_raster
from tiledthresh.batch import find_sources


def names(folder, *given):
    return [os.path.relpath(each, folder) for each in find_sources(given or [folder]).sources]


def image(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(path, picture())
    return path


def test_a_folder_gives_its_images_and_no_strays(tmp_path):
    for name in ("s1.tif", "s2.tif", "s2.tif.ovr", "._s1.tif", "case/s1.tif", "unnamed", "old/m.tif"):
        image(tmp_path / name)
    zarr.save_array(tmp_path / "store.zarr", picture())
    tt.run(picture(), tmp_path / "mask.zarr")
    (tmp_path / "old/.tiledthresh-batch").mkdir()
    (tmp_path / "old/.tiledthresh-batch/README").touch()
    (tmp_path / "case/loop").symlink_to(tmp_path)
    for name in ("notes.txt", "Thumbs.db", "grid.csv", "cut.svs"):
        (tmp_path / name).write_text("0,0,1\n1,0,2\n0,1,3\n1,1,4\n")
    assert names(tmp_path) == ["case/s1.tif", "cut.svs", "s1.tif", "s2.tif", "store.zarr", "unnamed"]
    assert names(tmp_path, tmp_path / "store.zarr", tmp_path / "s1.tif", tmp_path / "s1.tif") == [
        "store.zarr",
        "s1.tif",
    ]


def test_the_parts_of_an_image_are_not_sources(tmp_path):
    for name in ("a.tif", "b.tif"):
        write_raster(tmp_path / name, picture())
    (tmp_path / "mosaic.vrt").write_text(
        '<VRTDataset rasterXSize="130" rasterYSize="90"><VRTRasterBand dataType="Byte" band="1"><SimpleSource>'
        '<SourceFilename relativeToVRT="1">a.tif</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>'
    )
    assert names(tmp_path) == names(tmp_path, *sorted(tmp_path.iterdir())) == ["b.tif", "mosaic.vrt"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("list.txt", 'path\r\n\r\n"s/\u00e9, 1.tif"\r\n # later\r\n  s/b.tif \r\ns/gone.tif'),
        ("list", "s/\u00e9, 1.tif\n's/b.tif'\ns/gone.tif\n"),
        ("list.csv", 'case,slide\ns,"s/\u00e9, 1.tif"\n2,s/b.tif\n,\n3,s/gone.tif\n'),
        ("list.csv", "slide;age\rs/\u00e9, 1.tif;4,5\rs/b.tif;5\rs/gone.tif;6\r"),
    ],
)
def test_lists_as_people_save_them(tmp_path, name, text, encoding):
    expected = ["s/\u00e9, 1.tif", "s/b.tif", "s/gone.tif"]
    for each in expected[:2]:
        image(tmp_path / each)
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert names(tmp_path, tmp_path / name) == expected


def test_an_array_is_no_list(tmp_path):
    with open(tmp_path / "array", "wb") as file:
        np.save(file, picture())
    assert names(tmp_path, tmp_path / "array") == ["array"]


def test_slices_are_a_stack_only_as_a_glob(tmp_path):
    for z in range(3):
        image(tmp_path / f"stack/z{z}.tif")
    found = find_sources([tmp_path])
    assert len(found.sources) == 3 and "quoted glob" in found.warnings[0]
    assert names(tmp_path, tmp_path / "stack/*") == ["stack/*"]


@pytest.mark.parametrize(
    "text",
    [
        "Slides 2024/25,,\nExported 01/02/2024,,\n,,\nid,Path/URL,note\n1,wsi/a.tif,\n2,wsi/gone.tif,\n3,wsi/b.tif,\n",
        "sep=;\r\nwsi;mpp\r\nwsi/a.tif;0,5\r\nwsi/gone.tif;0,5\r\nwsi/b.tif;0,25\r\n",
        "sep=:\nwsi/a.tif:1\nwsi/gone.tif:2\nwsi/b.tif:3\n",
        "wsi\nwsi/a.tif\nwsi/gone.tif\nwsi\nwsi/b.tif\n",
        'note,slide\n"a\ttab",wsi/a.tif\n"see\nwsi/c.tif\ntoo",wsi/gone.tif\n"<a href=""x/y.png"">y</a>",wsi/b.tif\n',
        'wsi/a.tif,"never closed\nwsi/gone.tif,x\nwsi/b.tif,y\n',
        "case|slide|link\nwsi|wsi/a.tif|https://example.org/1\nwsi|wsi/gone.tif|\nwsi|-|\nwsi|wsi/b.tif|\n",
        "wsi,note\nwsi/a.tif,\x1b[31mred\nwsi/gone.tif,\0\nwsi/b.tif,\n",
        "slide mpp\nwsi/a.tif 1\nwsi/gone.tif 1\nwsi/b.tif 1\n",
        "<b>Cohort</b>\nwsi\\a.tif\nwsi/gone.tif\n\u202awsi\\b.tif\n\x1a",
    ],
)
def test_a_list_is_a_table_as_a_spreadsheet_saves_it(tmp_path, text):
    for name in "abc":
        image(tmp_path / f"wsi/{name}.tif")
    (path := tmp_path / "list.csv").write_bytes(text.encode())
    assert names(tmp_path, path) == ["wsi/a.tif", "wsi/gone.tif", "wsi/b.tif"]
    assert find_sources([path]).warnings == []


@pytest.mark.parametrize(
    ("text", "expected", "warning"),
    [
        ("wsi\nmore\n", ["wsi/a.tif", "more/b.tif"], None),
        ("wsi,4\nmore,5\n", ["wsi/a.tif", "more/b.tif"], None),
        ("wsi,mpp\n", ["list.csv"], None),  # which then fails, as it lists nothing
        ("wsi,age\nmore,5\n", ["more/b.tif"], None),
        ("wsi/\nmore/b.tif\n", ["wsi/a.tif", "more/b.tif"], None),
        ("wsi,stain\nmore/b.tif,HE\n", ["more/b.tif"], "taken for a header"),
        ("wsi/a.tif,4\nTotal,4\n", ["wsi/a.tif"], "left out: Total"),
        ("wsi/a.tif,more/b.tif\nwsi/gone.tif,more/b.tif\n", ["wsi/a.tif", "wsi/gone.tif"], "2 columns of images"),
    ],
)
def test_rows_and_columns_that_could_be_sources(tmp_path, text, expected, warning):
    image(tmp_path / "wsi/a.tif")
    image(tmp_path / "more/b.tif")
    (path := tmp_path / "list.csv").write_text(text)
    assert names(tmp_path, path) == expected
    assert [warning in note for note in find_sources([path]).warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("\u00e9t\u00e9", "mac_roman"), ("gr\u00fcn", "cp850"), ("\u6a19\u672c", "cp932"), ("e\u0301", "utf-32")],
)
def test_the_encoding_is_that_in_which_the_files_exist(tmp_path, name, encoding):
    file = image(tmp_path / f"{unicodedata.normalize('NFC', name)}.tif")
    (tmp_path / "list.csv").write_bytes(f"slide,age\n{name}.tif,4\n".encode(encoding))
    assert names(tmp_path, tmp_path / "list.csv") == [file.name]
