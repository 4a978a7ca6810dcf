"""Pixel sizes, units and calibrated values, as instruments and their programs state them."""

import struct

import imagecodecs
import numpy as np
import pydicom
import pytest
import rasterio
import tifffile
import zarr
from pydicom import uid
from pyproj import CRS

import tiledthresh as tt
from tests.helpers import assert_pixels, pixels_of
from tests.read.test_dicom import item
from tests.read.test_microscopy import VOLUME, write_lif
from tiledthresh.units import in_micrometres, unit_name
from tiledthresh.write.formats.zarr import grid_mapping

UM = "micrometer"


def write_imagej(path, values, text, **options):
    options = {"photometric": "minisblack", "resolution": (2, 2), "resolutionunit": 1, **options}
    tifffile.imwrite(path, values, description="ImageJ=1.53t\n" + text.replace(" ", "\n"), metadata=None, **options)
    return tt.open(path)


def test_a_composite_in_rgb_samples_has_channels(tmp_path):
    samples = np.moveaxis(VOLUME, 0, -1)
    write_imagej(path := tmp_path / "a.tif", samples, "channels=3 mode=color", photometric="rgb")
    assert_pixels(pixels_of(path), VOLUME)
    assert_pixels(pixels_of(path, channel="green"), VOLUME[1])
    assert write_imagej(tmp_path / "b.tif", samples, "", photometric="rgb").axes == "yx"


@pytest.mark.parametrize(
    ("text", "z"),
    [
        ("slices=3 unit=\\u00B5m", (1, UM)),
        ("slices=3 unit=micron zunit=nm", (1, "nanometer")),
        ("slices=3 unit=\\u00C5 spacing=-2.5", (2.5, "angstrom")),
        ("frames=3 unit=micron", None),
        ("slices=3", None),
    ],
)
def test_imagej_z_step(tmp_path, text, z):
    assert write_imagej(tmp_path / "a.tif", VOLUME, f"images=3 {text}").pixel_size.get("z") == z


def test_an_unknown_unit_gives_no_size_and_says_so(tmp_path):
    image = write_imagej(tmp_path / "a.tif", VOLUME[0], "unit=cubit", resolutionunit=3)
    assert image.pixel_size == {} and "'cubit'" in image.warnings[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("cf=0 c0=-5 c1=1 zeroclip=true", [0, 5, 195]),
        ("cf=6 c0=2 c1=0.1", [-2000, 0, 2 * np.log(20)]),
        ("cf=10 c0=5 c1=1 c2=3 c3=20", [0, 1.5, 0]),
    ],
)
def test_imagej_curves_at_their_ends(tmp_path, text, expected):
    image = write_imagej(tmp_path / "a.tif", np.array([[0, 10, 200]] * 2, "u1"), f"{text} vunit=OD")
    np.testing.assert_allclose(image.data[0], expected, atol=1e-5)
    assert image.valid.all().compute()


def write_metaseries(path, depths, state="on"):
    with tifffile.TiffWriter(path) as file:
        for plane, depth in zip(VOLUME, depths, strict=True):
            stated = {"state": state, "x": 0.3, "y": 0.4, "units": "um"}
            properties = {f"spatial-calibration-{key}": value for key, value in stated.items()} | {"z-position": depth}
            body = "".join(f'<prop id="{key}" value="{value}"/>' for key, value in properties.items())
            text = f"<MetaData><PlaneInfo>{body}</PlaneInfo></MetaData>"
            file.write(plane, description=text, software="MetaSeries", metadata=None, resolution=(300, 300))
    return tt.open(path)


def test_metaseries(tmp_path):
    assert write_metaseries(tmp_path / "a", [9, 7, 5]).pixel_size == {"z": (2, UM), "y": (0.4, UM), "x": (0.3, UM)}
    uneven, off = write_metaseries(tmp_path / "b", [0, 1, 5]), write_metaseries(tmp_path / "c", [0, 1, 2], "off")
    assert set(uneven.pixel_size) == {"y", "x"} and "unevenly" in uneven.warnings[0]
    assert off.pixel_size == {} and "without a spatial calibration" in off.warnings[0]


def test_stk(tmp_path):
    """UIC1 lists numbered properties, by value or by offset. UIC2 has six words a plane, and counts only planes."""
    extra = struct.pack("<5I", 3, 10, 4, 10, 3) + b"um\0\0" + struct.pack("<6I", 5, 2, 2451545, 0, 2451545, 0) * 3
    uic1 = struct.pack("<8I", 3, 1, 4, 8, 5, 16, 6, 24)
    at = 8 + len(extra) + len(uic1)
    tags = [(256, 4, 1, 12), (257, 4, 1, 10), (258, 3, 1, 16), (262, 3, 1, 1), (273, 4, 1, at), (278, 4, 1, 10)]
    tags += [(279, 4, 1, 240), (33628, 4, 4, 8 + len(extra)), (33629, 5, 3, 32)]
    directory = struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in tags) + bytes(4)
    head = b"II*\0" + struct.pack("<I", at + VOLUME.nbytes)
    (path := tmp_path / "a.stk").write_bytes(head + extra + uic1 + VOLUME.tobytes() + directory)
    assert_pixels(pixels_of(path), VOLUME)
    assert tt.open(path).pixel_size == {"z": (2.5, UM), "y": (0.4, UM), "x": (0.3, UM)}


@pytest.mark.parametrize(
    ("symbol", "metres", "time", "name"),
    [
        ("pm", 1e-12, "µs", "microsecond"),
        ("Mm", 1e6, "Ms", "megasecond"),
        ("dam", 10, "d", "day"),
        ("thou", 2.54e-5, "ns", "nanosecond"),
    ],
)
def test_ome_units_come_back_from_both_outputs(tmp_path, symbol, metres, time, name):
    sizes = {f"PhysicalSize{axis}{key}": value for axis in "XY" for key, value in (("", 2), ("Unit", symbol))}
    metadata = {"axes": "TYX", "TimeIncrement": 5, "TimeIncrementUnit": time, **sizes}
    tifffile.imwrite(source := tmp_path / "a.ome.tif", VOLUME, photometric="minisblack", metadata=metadata)
    found = tt.open(source).pixel_size
    assert in_micrometres(*found["x"]) == pytest.approx(2e6 * metres) and found["t"] == (5, name)
    for output in ("mask.zarr", "mask.ome.tif"):
        tt.run(source, tmp_path / output)
        assert tt.open(tmp_path / output).pixel_size == found


def test_typed_units_ignore_case():
    assert [unit_name(each) for each in ("MM", "Mm", "Microns", "\u03bcm")] == ["millimeter"] * 2 + [UM] * 2


def test_the_grid_mapping_can_be_read_without_its_wkt(tmp_path):
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 12, 10, 1, dtype="uint16", **place) as file:
        file.write(VOLUME[:1])
    tt.run(tmp_path / "a.tif", tmp_path / "a.zarr")
    stated = dict(zarr.open_array(tmp_path / "a.zarr/spatial_ref").attrs)
    assert (stated["grid_mapping_name"], stated["longitude_of_central_meridian"]) == ("transverse_mercator", 15)
    assert "grid_mapping_name" not in grid_mapping(CRS("ESRI:54009").to_wkt())  # CF has no Mollweide


def test_sections_and_line_scans_are_pictures(tmp_path):
    write_lif(tmp_path / "xzt", VOLUME, [(1, 12, 2), (3, 10, 24), (4, 3, 240)], [(0, 0)], 16)
    write_lif(tmp_path / "yz", VOLUME[0], [(2, 12, 2), (3, 10, 24)], [(0, 0)], 16)
    write_lif(tmp_path / "xt", VOLUME[0], [(1, 12, 2), (4, 10, 24)], [(0, 0)], 16)
    assert_pixels(pixels_of(tmp_path / "xzt"), VOLUME)
    assert tt.open(tmp_path / "xzt").axes == "tyx"
    for name in ("yz", "xt"):
        assert_pixels(pixels_of(tmp_path / name), VOLUME[0])
    assert set(tt.open(tmp_path / "xt").pixel_size) == {"x"}
    assert "rows are times" in tt.open(tmp_path / "xt").warnings[0]


def test_an_exported_section_has_the_z_step_between_its_rows(tmp_path):
    metadata = {"axes": "ZYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 0.7}
    tifffile.imwrite(path := tmp_path / "a.ome.tif", VOLUME[0][:, None], metadata=metadata)
    assert_pixels(pixels_of(path), VOLUME[0])
    assert tt.open(path).pixel_size == {"y": (0.7, UM), "x": (0.1, UM)}


def region(units, step):
    return item(PhysicalUnitsXDirection=units, PhysicalUnitsYDirection=3, PhysicalDeltaX=step, PhysicalDeltaY=step)


@pytest.mark.parametrize(
    ("attributes", "sizes", "warning"),
    [
        ({"ImagerPixelSpacing": [0.2, 0.1]}, {"y": 0.2, "x": 0.1}, "detector"),
        ({"ImagerPixelSpacing": [3, 3], "PixelSpacing": [2, 2]}, {"y": 2, "x": 2}, None),
        ({"ImagerPixelSpacing": [3, 3], "EstimatedRadiographicMagnificationFactor": 1.5}, {"y": 2, "x": 2}, None),
        ({"NominalScannedPixelSpacing": [1, 2]}, {"y": 1, "x": 2}, "film"),
        ({"SequenceOfUltrasoundRegions": [region(3, 0.05)]}, {"y": 0.5, "x": 0.5}, None),
        ({"SequenceOfUltrasoundRegions": [region(3, 0.05), region(3, 0.1)]}, {}, "regions differ"),
        ({"SequenceOfUltrasoundRegions": [region(4, 0.05)]}, {}, "does not show distances"),
        ({"GridFrameOffsetVector": [0, -3, -6]}, {"z": 3}, None),
        ({"GridFrameOffsetVector": [0, 3, 9]}, {}, "3 to 6 mm apart"),
        ({"FrameTime": 40}, {"t": 0.04}, None),
    ],
)
def test_dicom_spacings(tmp_path, attributes, sizes, warning):
    dataset = item(SOPClassUID=uid.SecondaryCaptureImageStorage, **attributes)
    dataset.set_pixel_data(VOLUME, "MONOCHROME2", 16)
    dataset.save_as(tmp_path / "a", enforce_file_format=True)
    image = tt.open(tmp_path / "a")
    assert {axis: size for axis, (size, _) in image.pixel_size.items()} == sizes
    assert warning in image.warnings[0] if warning else not image.warnings


@pytest.mark.parametrize(("colours", "bits"), [("RGB", 16), ("YBR_RCT", 12)])
def test_dicom_jpeg_2000_in_deep_colour(tmp_path, colours, bits):
    samples = np.ascontiguousarray(np.moveaxis(VOLUME, 0, -1))
    dataset = item(SOPClassUID=uid.SecondaryCaptureImageStorage)
    dataset.set_pixel_data(samples, "RGB", bits)
    data = imagecodecs.jpeg2k_encode(
        samples, codecformat="j2k", reversible=True, mct=colours != "RGB", bitspersample=bits
    )
    dataset.PixelData, dataset.PhotometricInterpretation = pydicom.encaps.encapsulate([bytes(data)]), colours
    dataset.file_meta.TransferSyntaxUID = uid.JPEG2000Lossless
    dataset.save_as(tmp_path / "a", enforce_file_format=True)
    assert_pixels(pixels_of(tmp_path / "a", channel="all"), VOLUME)
