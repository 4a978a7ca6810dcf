import numpy as np
import pytest

import tiledthresh as tt
from tests.helpers import pixels_of
from tiledthresh.prepare.bands.bands import RGB, BandNames
from tiledthresh.prepare.channels.channel_spec import choose, choose_condition
from tiledthresh.prepare.channels.names import NamedImage, Names
from tiledthresh.prepare.channels.stains import stain_warnings

# As QuPath prints its default vectors.
HEMATOXYLIN, EOSIN, DAB = (0.65111, 0.70119, 0.29049), (0.2159, 0.8012, 0.5581), (0.26917, 0.56824, 0.77759)
FIRST, SECOND = np.mgrid[0.1:0.6:120j, 0:0.7:160j]
FIRST[:40] = SECOND[:40] = 0  # bare glass


def slide(second=DAB, glass=240, first=HEMATOXYLIN):
    return np.multiply(glass, 10.0 ** -(FIRST[..., None] * first + SECOND[..., None] * second))


def warnings_of(source, **options):
    return " ".join(tt.estimate_all(source, "mean", **options).warnings)


@pytest.mark.parametrize(
    ("dtype", "glass", "tolerance"),
    [
        ("u1", 255, 0.02),
        ("u1", (215, 210, 220), 0.02),
        ("u2", 3900, 2e-3),
        ("u2", 60000, 2e-4),
        ("i4", 60000, 2e-4),
        ("f4", 0.9, 2e-4),
        ("f8", 240, 2e-4),
    ],
)
def test_densities_are_recovered_at_any_depth_and_brightness(dtype, glass, tolerance):
    for name, second, stains, right in [
        ("dab_od", DAB, None, SECOND),
        ("hematoxylin_od", DAB, "HDAB", FIRST),
        ("eosin_od", EOSIN, None, SECOND),
        ("haematoxylin_od", EOSIN, None, FIRST),
    ]:
        light = slide(second, glass)
        stored = (light if dtype[0] == "f" else light.round()).astype(dtype)
        np.testing.assert_allclose(pixels_of(stored, channel=name, stains=stains), right, atol=tolerance)


def test_given_vectors_are_normalised_and_the_residual_is_left_out():
    first, second = np.array([0.6, 0.8, 0]), np.array([0, 0.6, 0.8])
    light = slide(second, first=first)
    light[60:] *= 10 ** (-0.05 * np.cross(first, second))
    for name, right in [("hematoxylin_od", FIRST), ("dab_od", SECOND), ("eosin_od", SECOND)]:
        np.testing.assert_allclose(pixels_of(light, channel=name, stains="3,4,0 / 0,6,8"), right, atol=1e-5)


def test_black_is_finite_and_what_is_brighter_than_glass_is_0():
    light = slide().round()
    light[0, :3] = [[0], [250], [np.nan]]
    found = pixels_of(light, channel="dab_od")[0, :3].tolist()
    assert found == [pixels_of(np.nan_to_num(light).astype("u1"), channel="dab_od")[0, 0], 0, None]


def test_warnings_about_the_glass():
    assert "glass" not in warnings_of(slide().astype("u1"), channel="dab_od")
    assert "no bare glass" in warnings_of(slide(EOSIN)[60:].astype("u1"), channel="eosin_od")
    assert "fluorescence" in warnings_of(
        (240 - slide(glass=240)).astype("u1") * np.uint8([0, 0, 1]), channel="dab_od > 1"
    )


@pytest.mark.parametrize(
    ("channel", "stains", "message"),
    [
        ("eosin_od", "hdab", "has no eosin"),
        ("dab_od > 0.2", "he", "has no dab"),
        ("grey", "h&e", "takes he, hdab"),
        ("dab_od", "1,2,3", "takes he, hdab"),
        ("dab_od", "1,2,3/1,2", "takes he, hdab"),
        ("dab_od", "1,2,3/1,2,nan", "takes he, hdab"),
        ("dab_od", "1,2,3/0,0,0", "above 0"),
        ("dab_od", "1,2,3/2,4,6.1", "same colour"),
    ],
)
def test_wrong_stains(channel, stains, message):
    with pytest.raises(tt.UsageError, match=message):
        tt.open(slide(), channel=channel, stains=stains)


def test_warnings_about_stains():
    names = Names(NamedImage("slide", BandNames(RGB, (0, 1, 2), True, (0, 255))))
    old, positive = *choose("dab", names), choose_condition("dab_od > 0.2", names)
    assert (old.uses_stains, positive.uses_stains) == (False, True)
    assert "no effect" in stain_warnings([old], "hdab")[0]
    assert not stain_warnings([old, positive], "hdab")
    assert "--stains hdab" in stain_warnings([*choose("hematoxylin_od", names), positive], None)[0]
