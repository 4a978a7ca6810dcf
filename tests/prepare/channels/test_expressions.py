import operator
import pickle
from functools import reduce
from typing import NamedTuple

import dask.array as da
import numpy as np
import pytest
import rasterio
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import tiledthresh as tt
from tests.helpers import DTYPES, assert_pixels, cli, colour_picture, luma, mask_of, picture, pixels_of, write_raster
from tiledthresh.expressions.parser import MAX_NESTING
from tiledthresh.prepare.bands.bands import RGB, BandNames
from tiledthresh.prepare.channels.channel_spec import choose, choose_condition
from tiledthresh.prepare.channels.names import NamedImage, Names

ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal}
COMPARISONS["!="] = np.not_equal


class Drawn(NamedTuple):
    """A text and its meaning, as a function of the bands in floats. A condition is 0, 1, or NaN if it is unknown."""

    text: str
    meaning: object


def form(template, function, *parts):
    def build(drawn):
        return Drawn(
            template.format(*(each.text for each in drawn)), lambda v: function(*(e.meaning(v) for e in drawn))
        )

    return st.tuples(*parts).map(build)


def truth(yes, no, like):
    return np.where(yes, 1, np.where(no, 0, np.nan)).astype(like.dtype)


def compared(sign):
    def meaning(a, b):
        known, holds = np.isfinite(a) & np.isfinite(b), COMPARISONS[sign](a, b)
        return truth(known & holds, known & ~holds, a)

    return meaning


def both(a, b):
    return truth((a == 1) & (b == 1), (a == 0) | (b == 0), a)


def index(a, b):
    ratio = (a - b) / (a + b)
    return np.where(np.isfinite(ratio), np.where((a < 0) != (b < 0), np.sign(a - b), ratio.clip(-1, 1)), np.nan)


def where(condition, a, b):
    return np.where(condition == 1, a, np.where(condition == 0, b, np.nan))


BANDS = st.integers(0, 2).map(lambda band: Drawn(f"band[{band}]", lambda v: v[band]))
NUMBERS = st.sampled_from([0, 1, 2, 7, 0.5, 2.75]).map(lambda n: Drawn(str(n), lambda v: np.full_like(v[0], n)))


def values(depth):
    if not depth:
        return BANDS
    inner = st.deferred(lambda: values(depth - 1))
    any_ = inner | NUMBERS
    return st.one_of(
        *(form(f"({{}} {sign} {{}})", function, inner, any_) for sign, function in ARITHMETIC.items()),
        *(form(f"({{}} {sign} {{}})", function, NUMBERS, inner) for sign, function in ARITHMETIC.items()),
        form("({} - {} * {} - -{})", lambda a, b, c, d: a - b * c - -d, inner, BANDS, any_, BANDS),
        form("(-{} ** 2)", lambda a: -(a**2), inner),
        form("sqrt({})", np.sqrt, inner),
        form("abs({})", np.abs, inner),
        form("log10({})", np.log10, inner),
        form("db({})", lambda a: (10 * np.log10(a.astype("f8"))).astype(a.dtype), inner),
        form("nd({}, {})", index, inner, any_),
        form("min({}, {})", np.minimum, any_, inner),
        form("max({}, {}, {})", lambda *each: reduce(np.maximum, each), inner, any_, any_),
        form("where({}, {}, {})", where, conditions(depth - 1), any_, any_),
        form("({} * {})", operator.mul, conditions(depth - 1), any_),
        BANDS,
    )


def conditions(depth):
    value = st.deferred(lambda: values(depth))
    simple = st.one_of(
        *(form(f"({{}} {sign} {{}})", compared(sign), value, value | NUMBERS) for sign in COMPARISONS),
        form("({} < {} <= {})", lambda a, b, c: both(compared("<")(a, b), compared("<=")(b, c)), NUMBERS, value, value),
        form("bit({}, 1)", lambda a: truth((a % 4 == 2) | (a % 4 == 3), (a % 4 == 0) | (a % 4 == 1), a), BANDS),
    )
    if not depth:
        return simple
    inner = st.deferred(lambda: conditions(depth - 1))
    return st.one_of(
        simple,
        form("({} & {})", both, inner, inner),
        form("({} | ~{} & {})", lambda a, b, c: 1 - both(1 - a, 1 - both(1 - b, c)), inner, inner, inner),
        form("where({}, {}, {})", where, inner, inner, inner),
    )


@st.composite
def scenes(draw):
    """Three bands of small values, so that zeros and ties are common; where each is valid; and how to read them."""
    dtype, rng = np.dtype(draw(st.sampled_from(DTYPES))), np.random.default_rng(draw(st.integers(0, 999)))
    bands = rng.integers(0 if dtype.kind == "u" else -4, 9, (3, 21, 37)).astype(dtype)
    if dtype.kind == "f":
        bands[rng.random(bands.shape) < 0.2] += 0.3
        bands[:, 0, :] = rng.choice([np.nan, np.inf, 1], (3, 37))
    nodata = draw(st.sampled_from([None, 0, 5]))
    valid = np.isfinite(bands) & (bands != nodata)
    if chunks := draw(st.none() | st.tuples(st.integers(1, 3), st.integers(8, 21), st.integers(12, 37))):
        return bands, valid, da.from_array(bands, chunks), {"axes": "cyx", "nodata": nodata}
    return bands, valid, bands, {"axes": "cyx", "nodata": nodata}


def expected(drawn, bands, valid):
    with np.errstate(all="ignore"):
        result = drawn.meaning(bands.astype(np.result_type(bands.dtype, "f4")))
    used = [band for band in range(3) if f"band[{band}]" in drawn.text]
    return result, valid[used].all(0) & np.isfinite(result)


@given(values(3), scenes())
def test_values_are_numpys(drawn, scene):
    bands, valid, source, options = scene
    assert_pixels(pixels_of(source, channel=drawn.text, **options), *expected(drawn, bands, valid))


@given(conditions(2), scenes(), st.sampled_from([16, 32, 64]))
def test_conditions_are_numpys(drawn, scene, block):
    bands, valid, source, options = scene
    result, known = expected(drawn, bands, valid)
    found = mask_of(source, tt.methods.Manual(0), channel=drawn.text, block=block, **options)
    np.testing.assert_array_equal(found, np.where(known, result, 255))


def image(name, *bands, first=0, dtype=None):
    names = BandNames(bands, tuple(range(len(bands))), bands == RGB, (0, 255), dtype=dtype and np.dtype(dtype))
    return NamedImage(name, names, first)


NAMES = Names(
    image("now.tif", "a", "b", "FITC-A", "x y"),
    {"pre": image("pre.tif", "nir", "x y", first=4), "lake": image("lake.tif", "", first=6)},
)


def computed(channel, bands):
    """The channel's values, for bands on the axes band, y, x."""
    out = np.empty(bands.shape[1:], channel.dtype(bands.dtype))
    channel.write(bands[list(channel.bands)], out, (slice(0, out.shape[0]), slice(0, out.shape[1])))
    return out


@pytest.mark.parametrize(
    "text",
    ["-a**2", "2**-a", "a**b**2", "a-b-1", "a/b/2", "a - -b*+3", "2**3**2/a", "1e1*a+.5", "(1/4-2)*a", "-2**2*a"],
)
def test_arithmetic_binds_as_in_python(text):
    found = computed(*choose(text, NAMES), np.array([[[3.0]], [[2.0]]]))
    assert found.item() == pytest.approx(eval(text, {"a": 3.0, "b": 2.0}))


def test_comparisons_bind_tighter_than_logic():
    a, b = grid = np.mgrid[:6, :6].astype("u1")
    found = choose_condition("~a > 1 & b < 2 | 0 < a < b <= 4", NAMES).holds(grid)
    np.testing.assert_array_equal(found, (a <= 1) & (b < 2) | (a > 0) & (a < b) & (b <= 4))


@pytest.mark.parametrize(
    ("text", "result"),
    [("a/0 > 1 & a < 0", 0), ("a/0 > 1 | a > 0", 1), ("a/0 > 1 & a > 0", None), ("~(a/0 > 1)", None)],
)
def test_unknown_conditions(text, result):
    ones = np.ones((2, 3), "u1")
    found = pixels_of(ones, channel=text.replace("a", "band"))
    assert found.dtype == np.uint8
    assert found.tolist() == [[result] * 3] * 2
    assert choose_condition(text, NAMES).holds(ones[:1]).tolist() == [result == 1] * 3


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u4", "i8", "u8"])
def test_bits_and_equality_are_exact(dtype):
    info = np.iinfo(dtype)
    numbers = [info.min, info.min + 1, 0, 5, info.max - 1, info.max]
    stored = np.array([numbers], dtype)
    for n in (0, 2, info.bits - 1, 63):
        condition, bits = choose_condition(f"bit(a, {n})", NAMES), [bool(each >> n & 1) for each in numbers]
        assert condition.holds(stored).tolist() == bits
        assert info.bits == 64 or condition.holds(stored.astype(np.result_type(dtype, "f4"))).tolist() == bits
    for number in (*numbers, -1, info.max + 1):
        assert choose_condition(f"a == {number}", NAMES).holds(stored).tolist() == [each == number for each in numbers]


@pytest.mark.parametrize("dtype", DTYPES)
def test_the_short_forms_are_the_functions(dtype):
    bands = np.random.default_rng(0).integers(0 if dtype[0] == "u" else -9, 99, (2, 300, 400)).astype(dtype)
    with np.errstate(all="ignore"):
        right = index(*bands.astype(np.result_type(dtype, "f4")))
    for spec in ("nd:0,1", "nd(band[0], band[1])"):
        assert_pixels(pixels_of(bands, axes="cyx", channel=spec), right, np.isfinite(right))


@pytest.mark.parametrize(
    ("text", "bands", "name"),
    [
        ("fitc-a", (2,), "FITC-A"),
        ("3", (3,), "x y"),
        ("lake", (6,), "lake"),
        ("pre.NIR", (4,), "pre.NIR"),
        ("""pre["x y"] - band['x y'] + pre[1]""", (5, 3), None),
        ("b / A", (1, 0), None),
    ],
)
def test_names(text, bands, name):
    (channel,) = choose(text, NAMES)
    assert (channel.bands, channel.name) == (bands, name or text)


def test_a_bare_image_is_a_condition():
    assert choose_condition("~lake", NAMES).holds(np.array([[0, 3, -1]])).tolist() == [True, False, False]
    assert choose_condition("lake", NAMES).holds(np.array([[0, 3, np.nan]])).tolist() == [False, True, False]


def test_an_image_that_hides_a_band_is_an_error_only_if_it_is_used():
    names = Names(NAMES.source, {"a": image("a.tif", "", first=4)})
    assert choose('b + band["a"]', names)[0].bands == (1, 0)
    for text in ("a", "a + b"):
        with pytest.raises(tt.UsageError, match="both a --with image and a channel"):
            choose(text, names)


def test_what_a_channel_says_of_itself():
    names = Names(image("rgb.tif", *RGB))
    facts = {
        "nd(red, blue)": (True, True, False),
        "-nd(red, blue)": (True, False, False),
        "red > 2": (True, False, True),
        "bit(red, 2) & grey > 9": (False, False, True),
    }
    for text, right in facts.items():
        (channel,) = choose(text, names)
        assert (channel.needs_calibration, channel.is_index, channel.is_condition) == right


def test_bands_are_calibrated(tmp_path):
    write_raster(tmp_path / "a.tif", picture())
    with rasterio.open(tmp_path / "a.tif", "r+") as file:
        file.scales, file.offsets = [0.5], [-3]
    assert_pixels(pixels_of(tmp_path / "a.tif", channel="2 * band"), picture() - 6.0)


@pytest.mark.parametrize("name", ["grey", "saturation", "eosin", "absorbance", "counterstain", "dab_od"])
def test_a_computed_channel_has_the_values_that_it_has_alone(name):
    rgb = colour_picture()
    alone = pixels_of(rgb, channel=name).data.astype("f4")
    assert_pixels(pixels_of(rgb, channel=f"{name} - red"), alone - rgb[..., 0])


def test_a_computed_channel_is_cast_back_from_the_common_type():
    rgb, heights = colour_picture(), picture() / 7
    names = Names(image("dem.tif", "height", dtype="f8"), {"pre": image("pre.tif", *RGB, first=1, dtype="u1")})
    found = computed(*choose("pre.grey + height", names), np.stack([heights, *rgb.transpose(2, 0, 1)]))
    np.testing.assert_array_equal(found, luma(rgb) + heights)


def test_colour_is_no_data_where_all_three_are_and_a_band_where_it_is():
    rgb = np.array([[[0, 0, 0], [9, 0, 0], [0, 9, 9]]], "u1")
    assert pixels_of(rgb, channel="grey * 2", axes="yxc", nodata=0).mask.tolist() == [[True, False, False]]
    assert pixels_of(rgb, channel="grey + band[0]", axes="yxc", nodata=0).mask.tolist() == [[True, False, True]]


def test_long_and_deep_expressions():
    bands = np.full((1, 1, 1), 2, "u1")
    for text, result in [("+".join("a" * 1999), 3998), ("<=".join("a" * 1300), 1), ("abs(" * MAX_NESTING + "a", 2)]:
        (channel,) = choose(text + ")" * text.count("("), NAMES)
        assert computed(pickle.loads(pickle.dumps(channel)), bands).item() == result
    assert len(pickle.dumps(choose("nd(pre.nir, pre[1]) - nd(a, b)", NAMES))) < 1000
    for text in ("(" * 999 + "a", "-" * 999 + "a", "~" * 999 + "a", "a**" * 999 + "a", "a+" * 2000 + "a"):
        with pytest.raises(tt.UsageError, match="up to"):
            choose(text, NAMES)


@pytest.mark.parametrize(
    ("marked", "message"),
    [
        ("a + §lak", "did you mean 'lake'.* a, b, band\\[\"FITC-A\"\\].*pre.nir"),
        ("pre.§nri", "did you mean 'pre.nir'"),
        ("§post.nir", "--with post=SRC"),
        ("1 + §pre", "has 2 bands"),
        ("pre[§2]", "numbered 0 to 1"),
        ("pre[§-1]", "number from 0"),
        ("pre.§grey", "needs red, green and blue"),
        ("a > 1 §and b > 1", "write & in"),
        ("a > 1 §OR b > 1", r"write \| in"),
        ("§not a > 1", "write ~ in"),
        ("a §= 1", "write == in"),
        ("a §^ 2", r"write \*\*"),
        ("§a & 8", r"bit\(a, n\)"),
        ("a > 1 | §(b + 1)", "condition is needed"),
        ("where(§a, 1, 2)", "condition is needed"),
        ("§sqr(a)", "did you mean 'sqrt'"),
        ("min(a§)", r"min\(a, b, ...\)"),
        ("abs(a§, b)", r"abs\(a\)"),
        ("bit(a, §b)", "0 to 63"),
        ("bit(a, §1.5)", "0 to 63"),
        ("(a + b§", r"expected '\)'"),
        ("4§a", "expected an operator"),
        ("a *§", "the expression ends"),
        ('band[§"x y]', "never closed"),
        ("a * §1e999", "too large"),
        ("§1 + 2", "uses no band"),
        ("§__import__('os')", "unknown function"),
    ],
)
def test_a_mistake_is_pointed_at(marked, message):
    text = marked.replace("§", "")
    with pytest.raises(tt.UsageError, match=message) as error:
        choose(text, NAMES)
    assert str(error.value).splitlines()[1:] == [f"  {text}", "  " + " " * marked.index("§") + "^"]


@given(st.lists(st.sampled_from([*"ab01.,()[]+-*/<>=&|~\"' \n²٣", "**", "pre", "band", "nd(", "bit(", "lake"])))
def test_any_text_is_a_condition_or_a_usage_error(words):
    try:
        condition = choose_condition("".join(words), NAMES, "--flag")
    except tt.UsageError as error:
        lines = str(error).splitlines()
    else:
        assert condition.holds(np.ones((len(condition.bands), 2), "u1")).shape == (2,)
        return
    assert lines[0].startswith("--flag: ")
    assert lines[-1].strip() == "^"


def test_the_command_prints_the_caret_under_the_place(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", colour_picture())
    done = cli("estimate", tmp_path / "a.tif", "--channel", "red\t- gren")
    assert done.exit_code == 2
    assert done.stderr.splitlines()[1:] == ["  red - gren", "        ^"]
