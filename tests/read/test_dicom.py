"""DICOM series and multi-frame files."""

import pickle

import imagecodecs
import numpy as np
import pydicom
import pytest
from pydicom import uid

import tiledthresh as tt
from tests.helpers import assert_pixels, pixels_of
from tiledthresh.errors import DamagedError, InputError
from tiledthresh.options import Reading
from tiledthresh.read import open_dataset
from tiledthresh.read.rasters.raster import Request

VOLUME = np.random.default_rng(0).integers(-1000, 2000, (4, 10, 12)).astype(np.int16)
SAGITTAL = [0, 1, 0, 0, 0, -1]  # whose normal is -x
ENCODERS = {
    uid.JPEGLosslessSV1: lambda plane: imagecodecs.jpeg8_encode(plane.view("u2"), lossless=True, bitspersample=16),
    uid.JPEGLSLossless: lambda plane: imagecodecs.jpegls_encode(plane.view("u2")),
    uid.JPEG2000Lossless: lambda plane: imagecodecs.jpeg2k_encode(plane, codecformat="j2k", reversible=True),
}


def item(**attributes):
    dataset = pydicom.Dataset()
    dataset.update(attributes)
    return dataset


def write(path, values, syntax=uid.ExplicitVRLittleEndian, **attributes):
    dataset = item(SOPClassUID=uid.CTImageStorage, SeriesInstanceUID="1.2.3", PixelSpacing=[0.7, 0.6])
    dataset.set_pixel_data(values, "MONOCHROME2", 16)
    dataset.update(attributes)
    if syntax == uid.RLELossless:
        dataset.compress(syntax)
    elif syntax in ENCODERS:
        dataset.PixelData = pydicom.encaps.encapsulate([bytes(ENCODERS[syntax](plane)) for plane in values])
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.save_as(path, enforce_file_format=True)


def write_slices(folder, depths, numbers=range(4)):
    for plane, depth, number in zip(VOLUME, depths, numbers, strict=False):
        place = {"ImagePositionPatient": [-depth, 0, 0], "ImageOrientationPatient": SAGITTAL}
        write(folder / f"{9 - number}", plane, InstanceNumber=number, RescaleSlope=2, RescaleIntercept=number, **place)


def test_a_folder_is_ordered_by_position_rescaled_by_slice_and_split_into_series(tmp_path):
    write_slices(tmp_path, [5, 0, 7.5, 2.5])
    write(
        tmp_path / "scout", VOLUME[0], SeriesInstanceUID="1.2.4", SeriesNumber=2, PixelPaddingValue=int(VOLUME[0, 0, 0])
    )
    (tmp_path / "notes.txt").write_text("not an image")
    assert_pixels(pixels_of(tmp_path), (VOLUME * 2 + np.arange(4)[:, None, None])[[1, 3, 0, 2]])
    assert [tt.open(tmp_path).pixel_size[axis][0] for axis in "zyx"] == [2.5, 0.7, 0.6]
    assert len(open_dataset(tmp_path, Reading()).files) == 4
    assert_pixels(pixels_of(tmp_path, series=1), VOLUME[0], VOLUME[0] != VOLUME[0, 0, 0])


def test_repeated_positions_are_times(tmp_path):
    write_slices(tmp_path, [0, 1, 0, 1])
    assert tt.open(tmp_path).axes == "tzyx"
    assert_pixels(pixels_of(tmp_path), (VOLUME * 2 + np.arange(4)[:, None, None]).reshape(2, 2, 10, 12))


@pytest.mark.parametrize(("depths", "numbers"), [([0, 1, 3, 4], [0, 1, 3, 4]), ([0, 1, 0], [0, 1, 2])])
def test_a_missing_slice_is_refused(tmp_path, depths, numbers):
    write_slices(tmp_path, depths, numbers)
    with pytest.raises(InputError, match="missing"):
        tt.open(tmp_path)


def test_uneven_steps_give_no_z_size(tmp_path):
    write_slices(tmp_path, [0, 1, 3, 5])
    image = tt.open(tmp_path)
    assert "z" not in image.pixel_size
    assert "1 to 2 mm apart" in image.warnings[0]


@pytest.mark.parametrize(
    "syntax", [uid.ImplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian, uid.RLELossless, *ENCODERS]
)
def test_frames_have_their_own_positions_in_any_transfer_syntax(tmp_path, syntax):
    own = [item(PlanePositionSequence=[item(ImagePositionPatient=[0, 0, -z])]) for z in range(4)]
    shared = [item(PixelValueTransformationSequence=[item(RescaleSlope=0.5, RescaleIntercept=-3)])]
    write(tmp_path / "a", VOLUME, syntax, PerFrameFunctionalGroupsSequence=own, SharedFunctionalGroupsSequence=shared)
    assert_pixels(pixels_of(tmp_path / "a"), VOLUME[::-1] * 0.5 - 3)


def test_a_damaged_slice_leaves_the_others_readable(tmp_path):
    write_slices(tmp_path, range(4))
    (tmp_path / "8").write_bytes((tmp_path / "8").read_bytes()[:-20])
    dataset = open_dataset(tmp_path, Reading())
    raster, request = (
        pickle.loads(pickle.dumps(dataset.raster)),
        Request(range(1), range(2), (0,), dataset.grid.whole, {}),
    )
    with pytest.raises(DamagedError, match="8: frame 0"):
        raster.gather(request)
    assert (raster.gather(request._replace(z=range(1))).values == VOLUME[0] * 2).all()


@pytest.mark.parametrize("syntax", [uid.JPEGLosslessSV1, uid.JPEGLSLossless])
def test_lossless_colour(tmp_path, syntax):
    colours = np.ascontiguousarray(np.moveaxis(VOLUME[:3], 0, -1).astype(np.uint8))
    dataset = item(SOPClassUID=uid.SecondaryCaptureImageStorage)
    dataset.set_pixel_data(colours, "RGB", 8)
    if syntax == uid.JPEGLSLossless:
        data = imagecodecs.jpegls_encode(colours)
    else:
        data = imagecodecs.jpeg8_encode(colours, lossless=True, colorspace="RGB", outcolorspace="RGB")
    dataset.PixelData, dataset.file_meta.TransferSyntaxUID = pydicom.encaps.encapsulate([bytes(data)]), syntax
    dataset.save_as(tmp_path / "a", enforce_file_format=True)
    assert_pixels(pixels_of(tmp_path / "a", channel="red"), colours[..., 0])
