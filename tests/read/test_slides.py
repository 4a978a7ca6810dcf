"""Slides, beside what OpenSlide itself reads."""

import pickle
import subprocess
import sys

import numpy as np
import openslide
import pytest
import tifffile

from tests.helpers import assert_pixels, pixels_of
from tests.support import slide_files as build
from tiledthresh.block import Region
from tiledthresh.errors import DamagedError, InputError
from tiledthresh.options import Reading
from tiledthresh.read import open_dataset
from tiledthresh.read.probe import Probe
from tiledthresh.read.rasters.raster import Request
from tiledthresh.read.slide.recognise import is_zeiss_slide
from tiledthresh.storage import locate


def opened(path, **options):
    return open_dataset(path, Reading(**options))


def read(raster, region=None, bands=(0, 1, 2)):
    """On the axes band, y, x."""
    region = region or Region(0, raster.shape[3], 0, raster.shape[4])
    values, valid = raster.gather(Request(range(1), range(1), bands, region, {}))
    return np.ma.MaskedArray(values, False if valid is None else ~valid)[:, 0, 0]


def theirs(path, level=0):
    with openslide.OpenSlide(path) as slide:
        pixels = np.moveaxis(np.asarray(slide.read_region((0, 0), level, slide.level_dimensions[level])), -1, 0)
    return pixels[:3], pixels[3] > 0


@pytest.mark.parametrize("builder", build.BUILDERS)
def test_every_level_is_openslides(builder, tmp_path):
    path = builder(tmp_path)
    slide = openslide.OpenSlide(path)
    assert slide.properties["openslide.vendor"] != "generic-tiff"
    for level, factor in enumerate(slide.level_downsamples):
        dataset = opened(path, level=level)
        assert dataset.levels == tuple(size[::-1] for size in slide.level_dimensions)
        size = pytest.approx((0.5 if builder is build.leica else 0.25) * factor)
        assert dataset.grid.pixel_size == dict.fromkeys("yx", (size, "micrometer"))
        found, (values, valid) = read(pickle.loads(pickle.dumps(dataset.raster))), theirs(path, level)
        first = np.s_[...] if factor.is_integer() else np.s_[..., :256, :256]  # other units start between its pixels
        assert_pixels(found[first], values[first], valid[first])
        assert np.abs(found.astype(int) - values).mean() < 1
        assert valid.any()
        assert not dataset.warnings


@pytest.mark.parametrize(("builder", "level"), [(build.aperio, 1), (build.mirax, 0), (build.ventana, 0)])
def test_a_pixel_does_not_depend_on_the_block(builder, level, tmp_path):
    raster = opened(builder(tmp_path), level=level).raster
    whole = read(raster)
    for part in Region(0, raster.shape[3], 0, raster.shape[4]).tiles(131, 173):
        expected = whole[[2, 0], part.y0 : part.y1, part.x0 : part.x1]
        assert_pixels(read(raster, part, (2, 0)), expected.data, ~np.ma.getmaskarray(expected))


def test_aperio_jpeg_2000_has_its_true_colours(tmp_path):
    red = pixels_of(build.aperio(tmp_path), channel="red")
    assert np.abs(red.astype(int) - build.PIXELS[:301, :603, 0]).mean() < 3


def test_partly_covered_pixels_are_not_darkened(tmp_path):
    path = build.ventana(tmp_path)
    assert openslide.OpenSlide(path).read_region((240, 0), 0, (1, 1)).getpixel((0, 0))[3] == 128
    edge = read(opened(path).raster)[:, :100, -1]
    assert not edge.mask.any()
    assert np.abs(edge.astype(int) - build.PIXELS[:100, 255].T).max() <= 2


def test_outside_the_scanned_area_nothing_is_read(tmp_path, monkeypatch):
    raster = opened(build.leica(tmp_path)).raster
    monkeypatch.delattr(openslide.OpenSlide, "read_region")
    assert read(raster, Region(0, 700, 1024, 1200)).mask.all()


@pytest.mark.parametrize("builder", [build.mirax, build.vms, build.vmu, build.dicom])
def test_all_members_are_listed(builder, tmp_path):
    path = builder(tmp_path)
    members = {str(each) for each in tmp_path.rglob("*") if each.is_file()}
    (tmp_path / "notes.txt").write_text("no part of it")
    assert set(map(str, opened(path).files)) == members


@pytest.mark.parametrize(
    ("builder", "member"),
    [(build.mirax, f"mirax/{name}") for name in ("Slidedat.ini", "Index.dat", "Data0000.dat")]
    + [(build.vms, "right.jpg"), (build.vmu, "image.ngr")],
)
def test_a_missing_member_is_named(builder, member, tmp_path):
    path = builder(tmp_path)
    (tmp_path / member).unlink()
    with pytest.raises(InputError, match=f"{member} is missing"):
        opened(path)


def test_a_damaged_tile_leaves_the_others_readable(tmp_path):
    path = build.mirax(tmp_path)
    (values, valid), data = theirs(path), tmp_path / "mirax" / "Data0000.dat"
    data.write_bytes(bytes(100) + data.read_bytes()[100:])
    raster = opened(path).raster
    with pytest.raises(DamagedError, match=r"mirax\.mrxs is damaged: rows 0-511, columns 0-511"):
        read(raster)
    assert_pixels(read(raster, Region(0, 100, 512, 600)), values[:, :100, 512:600], valid[:100, 512:600])
    data.unlink()
    with pytest.raises(InputError, match="cannot read") as raised:
        read(raster)
    assert not isinstance(raised.value, DamagedError)


def test_a_dicom_folder_holds_one_slide(tmp_path):
    path = build.dicom(tmp_path)
    assert_pixels(read(opened(tmp_path).raster), *theirs(path))
    build.dicom(tmp_path, "2.25.12")
    assert len(opened(path).files) == 2
    with pytest.raises(InputError, match="several DICOM slides"):
        opened(tmp_path)
    (tmp_path / "2.25.1-1.dcm").unlink()
    assert "full resolution may be missing" in opened(path).warnings[0]


def test_series_are_still_the_tiffs_images(tmp_path):
    path = build.leica(tmp_path)
    for series, (height, width) in enumerate([(350, 600), (200, 300)]):
        assert_pixels(read(opened(path, series=series).raster), np.moveaxis(build.PIXELS[:height, :width], -1, 0))
    path = build.aperio(tmp_path)
    assert_pixels(read(opened(path, series=0).raster), *theirs(path))
    assert opened(path, series=1).grid.whole.shape == (76, 100)


def test_a_leica_slide_that_openslide_rejects_is_not_its_macro_image(tmp_path):
    dataset = opened(build.leica(tmp_path, "fluorescence"))
    assert dataset.grid.whole.shape == (200, 300)
    assert "series 1 is read alone" in dataset.warnings[0]


def test_a_czi_with_more_planes_is_left_to_its_own_reader(tmp_path):
    assert not is_zeiss_slide(Probe(locate(build.zeiss(tmp_path, "<SizeZ>2</SizeZ>"))))


@pytest.mark.parametrize("builder", [build.leica, build.ventana, build.trestle, build.aperio, build.mirax, build.dicom])
def test_a_url_that_needs_openslide_is_refused(builder, http, tmp_path):
    with pytest.raises(InputError, match="download it"):
        opened(f"{http.url}/{builder(tmp_path).name}")


@pytest.mark.parametrize("level", [0, 1])
def test_a_philips_url_is_read_by_its_tiles(level, http, tmp_path):
    path = build.philips(tmp_path)
    dataset = opened(f"{http.url}/{path.name}", level=level)
    assert_pixels(read(dataset.raster), *theirs(path, level))
    assert dataset.grid.pixel_size == dict.fromkeys("yx", (pytest.approx(0.25 * 2**level), "micrometer"))


def test_what_cannot_be_read_is_named(tmp_path):
    tifffile.imwrite(tmp_path / "a.vsi", build.PIXELS[:50])
    (tmp_path / "b").write_text('<DataObject ObjectType="DPUfsImport">')
    build.mirax(tmp_path)
    for name, message in {"a.vsi": "Olympus.*convert", "b": "iSyntax.*export", "mirax": "name its .mrxs"}.items():
        with pytest.raises(InputError, match=message):
            opened(tmp_path / name)


def test_an_ordinary_svs_does_not_load_openslide(tmp_path):
    path = build.write_pages(tmp_path / "a.svs", (build.PIXELS, {"description": "Aperio v12", "compression": "jpeg"}))
    script = "import sys, tiledthresh.read as r; r.open_dataset(sys.argv[1], r.Reading()); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, check=True)
    assert "openslide" not in done.stdout.split()
