"""The ground area of images that have only control points, against pyproj's geodesic areas."""

import numpy as np
import pytest
from pyproj import Geod
from rasterio.control import GroundControlPoint

import tiledthresh as tt
from tests.helpers import write_raster

LATTICE = [(row, column) for row in range(0, 101, 10) for column in range(0, 101, 10)]


def area_found(tmp_path, points, **options):
    values = np.zeros((100, 100), "u1")
    values[20:40, 70:90] = 9
    gcps = [GroundControlPoint(row, column, (x + 180) % 360 - 180, y) for row, column, x, y in points]
    source = write_raster(tmp_path / "a.tif", values, transform=None, crs="EPSG:4326", gcps=gcps)
    area = tt.run(source, tmp_path / "mask.tif", **options).to_dict().get("area")
    return area and area["foreground"]


def true_area(place):
    corners = [place(*each) for each in ((20, 70), (20, 90), (40, 90), (40, 70))]
    return abs(Geod(ellps="WGS84").polygon_area_perimeter(*zip(*corners, strict=True))[0])


def turned(row, column):
    return 179.5 + 0.01 * column + 0.002 * row, 60 - 0.005 * row + 0.001 * column


def widening(row, column):
    """The pixels of a wide swath grow towards its edges."""
    return np.tan((column - 50) / 45), -0.02 * row


@pytest.mark.parametrize(
    ("place", "pixels", "tolerance"),
    [
        (turned, LATTICE, 1e-3),
        (turned, [(0, 0), (0, 100), (100, 0)], 1e-3),
        (turned, [(row, column) for row in (0, 100) for column in (0, 50, 100)], 1e-3),
        (widening, LATTICE, 0.01),
    ],
)
def test_the_area_on_the_ground(tmp_path, place, pixels, tolerance):
    found = area_found(tmp_path, [(*each, *place(*each)) for each in pixels])
    assert found == pytest.approx(true_area(place), rel=tolerance)


def test_a_mountain_does_not_stretch_the_lake_beside_it(tmp_path):
    points = [(row, column, *turned(row, column + 2 * (column == 90 and 20 <= row <= 40))) for row, column in LATTICE]
    assert area_found(tmp_path, points) == pytest.approx(true_area(turned), rel=0.01)


def test_points_along_a_line_give_no_area(tmp_path):
    assert area_found(tmp_path, [(each, each, *turned(each, each)) for each in (0, 30, 60, 90)]) is None


def test_a_given_pixel_size_wins(tmp_path):
    assert area_found(tmp_path, [(*each, *turned(*each)) for each in LATTICE], pixel_size="10m") == 40000
