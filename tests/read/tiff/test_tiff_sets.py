"""Images in many files: OME-TIFF sets, Micro-Manager acquisitions and numbered slices."""

import json
import pickle
import struct

import numpy as np
import pytest
import tifffile
from PIL import Image

import tiledthresh as tt
from tests.helpers import luma
from tiledthresh.block import Region
from tiledthresh.errors import DamagedError, InputError
from tiledthresh.options import Reading
from tiledthresh.read import open_dataset
from tiledthresh.read.rasters.raster import Request

VALUES = np.random.default_rng(0).integers(0, 60000, (2, 2, 3, 32, 48), "u2")  # position, c, z, y, x
STACK = np.random.default_rng(1).integers(0, 256, (12, 10, 14), "u1")


def read(source, **options):
    """Every pixel, as a worker would get it."""
    raster = pickle.loads(pickle.dumps(open_dataset(source, Reading(**options)).raster))
    t, c, z, y, x = raster.shape
    return raster.gather(Request(range(t), range(z), tuple(range(c)), Region(0, y, 0, x), {})).values.squeeze()


def ome_xml(body):
    return f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">{body}</OME>'


def ome_image(position):
    planes = "".join(
        f'<Channel Name="dye {c}"/><TiffData FirstC="{c}" IFD="0" PlaneCount="3">'
        f'<UUID FileName="p{position} c{c}.ome.tif">urn:uuid:{position}{c}</UUID></TiffData>'
        for c in range(2)
    )
    sizes = 'SizeT="1" SizeC="2" SizeZ="3" SizeY="32" SizeX="48" PhysicalSizeZ="2" PhysicalSizeX="0.5"'
    return f'<Image><Pixels DimensionOrder="XYZCT" Type="uint16" {sizes}>{planes}</Pixels></Image>'


def write_set(folder, companion=False):
    text = ome_xml(ome_image(0) + ome_image(1))
    if companion:
        (folder / "all.companion.ome").write_text(text)
        text = ome_xml('<BinaryOnly MetadataFile="all.companion.ome" UUID="urn:uuid:9"/>')
    for position, c in np.ndindex(2, 2):
        with tifffile.TiffWriter(folder / f"p{position} c{c}.ome.tif", ome=False) as file:
            for plane in VALUES[position, c]:
                file.write(plane, description=text, metadata=None, subifds=1, compression="zlib")
                file.write(plane[::2, ::2], metadata=None, subfiletype=1)


@pytest.mark.parametrize("companion", [False, True])
def test_any_member_opens_its_image(companion, tmp_path, http):
    write_set(tmp_path, companion)
    np.testing.assert_array_equal(read(tmp_path / "p0 c1.ome.tif"), VALUES[0])
    np.testing.assert_array_equal(read(tmp_path / "p1 c0.ome.tif"), VALUES[1])
    np.testing.assert_array_equal(read(tmp_path / "p0 c0.ome.tif", series=1, level=1), VALUES[1, ..., ::2, ::2])
    np.testing.assert_array_equal(read(f"{http.url}/p0%20c1.ome.tif"), VALUES[0])
    image = tt.open(tmp_path / "p0 c1.ome.tif")
    assert (image.channels, image.pixel_size["z"]) == (("dye 0", "dye 1"), (2, "micrometer"))
    assert "--series" in image.warnings[0]


def test_a_companion_opens_the_set_and_every_file_is_watched(tmp_path):
    write_set(tmp_path, companion=True)
    np.testing.assert_array_equal(read(tmp_path / "all.companion.ome"), VALUES[0])
    files = open_dataset(tmp_path / "p1 c1.ome.tif", Reading()).files
    assert {file.name for file in files} == {"all.companion.ome", "p1 c0.ome.tif", "p1 c1.ome.tif"}


@pytest.mark.parametrize("name", ["p0 c1.ome.tif", "all.companion.ome"])
def test_a_missing_member_is_named(name, tmp_path):
    write_set(tmp_path, companion=True)
    (tmp_path / name).unlink()
    with pytest.raises(InputError, match=f"{name} is missing"):
        tt.open(tmp_path / "p0 c0.ome.tif")


@pytest.mark.parametrize("planes", [VALUES[0, 0, :2], VALUES[0, 0].astype("u1")])
def test_a_member_that_does_not_fit_is_named(planes, tmp_path):
    write_set(tmp_path)
    tifffile.imwrite(tmp_path / "p0 c1.ome.tif", planes, photometric="minisblack", compression="zlib", ome=False)
    with pytest.raises(InputError, match=r"p0 c1\.ome\.tif"):
        tt.open(tmp_path / "p0 c0.ome.tif")


def write_micromanager(path, positions):
    """A stack with an index map and no OME-XML, as an acquisition that was stopped leaves it."""
    summary = json.dumps({"MicroManagerVersion": "2", "Frames": 1, "Slices": 3, "Positions": 2}).encode()
    data, index = bytearray(40) + summary + bytes(2 - len(summary) % 2), []
    first, places = len(data), [(position, z) for position in positions for z in range(3)]
    for position, z in places:
        at, pixels = len(data), VALUES[position, 0, z].tobytes()
        tags = {256: 48, 257: 32, 258: 16, 259: 1, 262: 1, 273: at + 162, 277: 1, 278: 32, 279: len(pixels), 296: 1}
        entries = b"".join(struct.pack("<HHII", code, 4, 1, value) for code, value in tags.items())
        following = 0 if (position, z) == places[-1] else at + 162 + len(pixels)
        directory = struct.pack("<H", 11) + entries + struct.pack("<HHIII", 51123, 2, len(summary) + 1, 40, following)
        data += directory.ljust(162, b"\0") + pixels
        index.append(struct.pack("<5I", 0, z, 0, position, at))
    data[:40] = struct.pack("<4s9I", b"II*\0", first, 54773648, len(data), 0, 0, 0, 0, 2355492, len(summary))
    path.write_bytes(data + struct.pack("<II", 3453623, len(index)) + b"".join(index))


@pytest.mark.parametrize("files", [[(0, 1)], [(0,), (1,)]])
def test_micromanager_positions_are_series(files, tmp_path):
    for number, positions in enumerate(files):
        write_micromanager(tmp_path / f"a_MMStack_Pos{number}.tif", positions)
    for series in range(2):
        np.testing.assert_array_equal(read(tmp_path / "a_MMStack_Pos0.tif", series=series), VALUES[series, 0])
    np.testing.assert_array_equal(read(tmp_path / f"a_MMStack_Pos{number}.tif"), VALUES[positions[0], 0])
    assert "--series" in tt.open(tmp_path / "a_MMStack_Pos0.tif").warnings[0]


def write_slices(folder, names, planes=STACK):
    for name, plane in zip(names, planes, strict=False):
        Image.fromarray(plane).save(folder / name)


@pytest.mark.parametrize("suffix", ["tif", "png", "bmp"])
def test_slices_stack_in_the_order_of_their_numbers(suffix, tmp_path):
    write_slices(tmp_path, [f"scan2_{number}.{suffix}" for number in range(1, 13)])
    write_slices(tmp_path, ["scan2_overview.png"])
    for stray in ("notes.txt", f"._scan2_1.{suffix}"):
        (tmp_path / stray).write_text("no image")
    np.testing.assert_array_equal(read(tmp_path), STACK)
    np.testing.assert_array_equal(read(tmp_path / f"scan2_?.{suffix}"), STACK[:9])
    assert "scan2_overview.png" in tt.open(tmp_path).warnings[0]
    assert len(open_dataset(tmp_path, Reading()).files) == 12


def test_colour_slices(tmp_path):
    colours = STACK.reshape(4, 10, 14, 3)
    write_slices(tmp_path, [f"{number}.png" for number in range(4)], colours)
    np.testing.assert_array_equal(tt.open(tmp_path).data, [luma(each) for each in colours])


def test_slices_may_be_stored_differently(tmp_path):
    for number, options in enumerate([{}, {"compression": "zlib"}, {"tile": (16, 16), "byteorder": ">"}]):
        tifffile.imwrite(tmp_path / f"{10 * number}.tif", VALUES[0, 0, number], **options)
    np.testing.assert_array_equal(read(tmp_path), VALUES[0, 0])
    assert "steps of 10" in tt.open(tmp_path).warnings[0]


def test_slices_in_s3(s3, tmp_path):
    service, bucket = s3
    write_slices(tmp_path, names := ["1.tif", "2.tif", "3.tif"])
    service.pipe({f"{bucket}/scan/{name}": (tmp_path / name).read_bytes() for name in names})
    np.testing.assert_array_equal(read(f"s3://{bucket}/scan"), STACK[:3])
    np.testing.assert_array_equal(read(f"s3://{bucket}/scan/*.tif"), STACK[:3])


@pytest.mark.parametrize(
    ("stems", "message"),
    [
        ("s1 s2 s4", "slice 3 is missing"),
        ("z1c1 z1c2 z2c1 z2c2", "several series"),
        ("a1 a2 b1 b2", "several series"),
        ("s1 s01 s2", "several series"),
        ("a1 b2", "no series"),
    ],
)
def test_doubtful_numbering_is_refused(stems, message, tmp_path):
    write_slices(tmp_path, [f"{stem}.tif" for stem in stems.split()])
    with pytest.raises(InputError, match=message):
        tt.open(tmp_path)


@pytest.mark.parametrize("suffix", ["tif", "png"])
@pytest.mark.parametrize("odd", [STACK[0, 1:], STACK[0].astype("u2"), np.dstack([STACK[0]] * 3)])
def test_a_slice_of_another_kind_is_named(odd, suffix, tmp_path):
    write_slices(tmp_path, [f"s{number}.{suffix}" for number in range(3)], [STACK[0], odd, STACK[1]])
    with pytest.raises(InputError, match=f"s1.{suffix} is"):
        tt.open(tmp_path)


def test_a_damaged_slice_is_named(tmp_path):
    for number in range(3):
        tifffile.imwrite(tmp_path / f"s{number}.tif", STACK[number], compression="zlib")
    (tmp_path / "s1.tif").write_bytes((tmp_path / "s1.tif").read_bytes()[:-20] + bytes(20))
    with pytest.raises(DamagedError, match=r"s1\.tif"):
        read(tmp_path)
