import json

import numpy as np
import pytest
import tifffile
import xarray as xr

import tiledthresh as tt
from tests.helpers import picture


@pytest.fixture
def pyramid(tmp_path):
    """Three levels, each a quarter of the last, without a pixel size."""
    with tifffile.TiffWriter(path := tmp_path / "pyramid.tif") as file:
        for step in (1, 4, 16):
            file.write(picture((160, 320))[::step, ::step], tile=(16, 16), subfiletype=int(step > 1), metadata=None)
    return path


@pytest.mark.parametrize(
    ("resolution", "step"), [("0.5um", 1), ("1.8um", 1), ("1.9um", 4), ("7um", 4), ("8um", 16), ("1mm", 16)]
)
def test_resolution_takes_the_coarsest_level_that_is_fine_enough(resolution, step, pyramid):
    image = tt.open(pyramid, pixel_size="500nm", resolution=resolution)
    assert (image.shape, image.pixel_size["x"]) == ((160 // step, 320 // step), (500 * step, "nanometer"))


def test_a_coarse_mask_says_how_it_lies_on_level_0(pyramid, tmp_path):
    tt.run(pyramid, tmp_path / "mask.zarr", pixel_size="0.5,0.25um", resolution="2um", estimate_level=2)
    record = json.loads((tmp_path / "mask.zarr/.zattrs").read_text())["tiledthresh"]
    assert (record["options"]["level"], record["level_0"]) == (1, {"shape": [160, 320], "downsample": [4, 4]})
    assert tt.open(tmp_path / "mask.zarr").pixel_size == {"y": (2, "micrometer"), "x": (1, "micrometer")}


def test_a_resolution_finer_than_the_file_warns(pyramid):
    assert "coarser than --resolution" in tt.open(pyramid, pixel_size="1um", resolution="0.5um").warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resolution": "2um"}, "needs a pixel size"),
        ({"resolution": "2um", "pixel_size": "1um", "level": 0}, "give one of them"),
        *(({"pixel_size": each}, "with its unit") for each in (0.25, "0um", "-1um", "1s", "1,1,1,1um", "um", "1um,")),
    ],
)
def test_refusals(options, message, pyramid):
    with pytest.raises(tt.UsageError, match=message):
        tt.open(pyramid, **options)


def test_a_voxel_size_reaches_the_mask_and_physical_sizes(tmp_path):
    volume = np.zeros((2, 20, 20), "u1")
    volume[:, 1:4, 1:4] = volume[:, 10:14, 10:14] = 9
    result = tt.run(volume, tmp_path / "mask.ome.tif", pixel_size=("3um", "2um", "2um"), min_size="50um2")
    assert result.pixels["foreground"] == 32
    assert tt.open(tmp_path / "mask.ome.tif").pixel_size["z"] == (3, "micrometer")


@pytest.mark.parametrize("units", [{}, {"units": "um"}])
def test_coordinates_without_a_crs_are_no_georeference(units, tmp_path):
    coordinates = {
        axis: (axis, step * np.arange(size), units)
        for axis, step, size in zip("zyx", (2, 0.5, 0.5), (3, 9, 9), strict=True)
    }
    array = xr.DataArray(picture((3, 9, 9)), coordinates)
    unit = "micrometer" if units else None
    assert tt.open(array).georeference is None
    assert tt.open(array).pixel_size == {"z": (2, unit), "y": (0.5, unit), "x": (0.5, unit)}
    tt.run(array, tmp_path / "mask.ome.tif")
    with tifffile.TiffFile(tmp_path / "mask.ome.tif") as file:
        assert tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]["PhysicalSizeZ"] == 2


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_gaps_inside_a_mosaic_are_warned_of_and_a_clipped_background_is_not(dtype):
    mosaic, clipped = picture(dtype=dtype), (picture(dtype=float) - 70).clip(0).astype(dtype)
    mosaic[20:50, 30:70] = clipped[0] = clipped[-1] = clipped[:, 0] = clipped[:, -1] = 0
    assert "--nodata 0" in " ".join(tt.estimate(mosaic).warnings)
    assert "--nodata" not in " ".join(tt.estimate(np.pad(clipped, 1, constant_values=1)).warnings)
