"""SNAP's BEAM-DIMAP products."""

import numpy as np
import pytest
from rasterio import CRS

import tiledthresh as tt
from tests.helpers import assert_pixels, pixels_of
from tiledthresh.batch import find_sources
from tiledthresh.errors import InputError, UsageError

POWER = np.random.default_rng(0).gamma(4, 0.02, (30, 40)).astype("f4")
POWER[:, :4] = 0
COUNTS = np.arange(-600, 600, dtype="i2").reshape(30, 40)
ZERO_IS_NO_DATA = {"NO_DATA_VALUE_USED": "true", "NO_DATA_VALUE": 0.0}
DEGREES = """GEOGCS["WGS84(DD)", DATUM["WGS84", SPHEROID["WGS84", 6378137.0, 298.257223563]], PRIMEM["Greenwich", 0.0],
    UNIT["degree", 0.017453292519943295], AXIS["Geodetic longitude", EAST], AXIS["Geodetic latitude", NORTH]]"""


def elements(**texts):
    return "".join(f"<{tag}>{text}</{tag}>" for tag, text in texts.items())


def write_envi(stem, values):
    stem.parent.mkdir(parents=True, exist_ok=True)
    values.astype(values.dtype.newbyteorder(">")).tofile(f"{stem}.img")
    code = {"int8": 1, "int16": 2, "float32": 4}[values.dtype.name]
    stem.with_suffix(".hdr").write_text(
        f"ENVI\nsamples = {values.shape[1]}\nlines = {values.shape[0]}\nbands = 1\ndata type = {code}\n"
        "interleave = bsq\nbyte order = 1\n"
    )


def write_dim(folder, bands, more="", access=""):
    """Each band is its values or its expression, and further elements."""
    described = ""
    for index, (name, (content, tags)) in enumerate(bands.items()):
        if isinstance(content, str):
            escaped = content.replace("&", "&amp;").replace("<", "&lt;")
            tags = {"DATA_TYPE": "float32", "VIRTUAL_BAND": "true", "EXPRESSION": escaped, **tags}
        else:
            write_envi(folder / "a.data" / name, content)
            tags = {"DATA_TYPE": content.dtype.name, **tags}
            access += elements(Data_File=f'<DATA_FILE_PATH href="a.data/{name}.hdr"/>' + elements(BAND_INDEX=index))
        described += elements(Spectral_Band_Info=elements(BAND_INDEX=index, BAND_NAME=name, **tags))
    body = elements(
        Raster_Dimensions=elements(NCOLS=40, NROWS=30),
        Data_Access=access,
        Image_Interpretation=described,
        Dataset_Sources="<MDElem/>",
    )
    profile = elements(Metadata_Id=elements(METADATA_PROFILE="BEAM-DATAMODEL-V1"))
    (path := folder / "a.dim").write_text(elements(Dimap_Document=profile + more + body))
    return path


def test_no_data_and_scaling(tmp_path, http):
    scaled = {"SCALING_FACTOR": 0.002, "SCALING_OFFSET": -1, "NO_DATA_VALUE_USED": "true", "NO_DATA_VALUE": -5}
    signed = (COUNTS // 5).astype("i1")
    bands = {
        "Sigma0_VV": (POWER, ZERO_IS_NO_DATA),
        "unused": (POWER, {"NO_DATA_VALUE_USED": "false", "NO_DATA_VALUE": 0}),
        "linear": (COUNTS, scaled),
        "log": (COUNTS, {**scaled, "LOG10_SCALED": "true"}),
        "signed": (signed, {"NO_DATA_VALUE_USED": "true", "NO_DATA_VALUE": -5}),
        "masked": (POWER, {"VALID_MASK_TERM": "masked > 0.05 and unused != 0"}),
    }
    path = write_dim(tmp_path, bands)
    for source in (path, tmp_path / "a.data", f"{http.url}/a.dim"):
        assert_pixels(pixels_of(source, channel="sigma0_vv"), POWER, POWER != 0)
    assert_pixels(pixels_of(path, channel="unused"), POWER)
    assert_pixels(pixels_of(path, channel="linear"), COUNTS * 0.002 - 1, COUNTS != -5)
    assert_pixels(pixels_of(path, channel="log"), (10 ** (COUNTS * 0.002 - 1)).astype("f4"), COUNTS != -5)
    assert_pixels(pixels_of(path, channel="signed"), signed, signed != -5)
    assert_pixels(pixels_of(path, channel="masked"), POWER, POWER > 0.05)


@pytest.mark.parametrize(
    ("expression", "function"),
    [
        ("a==0 ? 0 : 10 * log10(abs(a))", lambda a, b: 10 * np.log10(a)),
        ("pow(10,b/10.0e1) - -a - 1", lambda a, b: 10 ** (b / 100) + a - 1),
        ("if a < .05 && !(b >= 0) || b == 7 then 255 else 0", lambda a, b: 255 * ((a < 0.05) & (b < 0) | (b == 7))),
        ("b < 0 ? a : b < 9 ? PI : 'twice' / 4", lambda a, b: np.where(b < 0, a, np.where(b < 9, np.pi, a / 2))),
    ],
)
def test_virtual_bands(tmp_path, expression, function):
    bands = {"a": (POWER, ZERO_IS_NO_DATA), "b": (COUNTS, {}), "twice": ("a + a", {}), "result": (expression, {})}
    found = pixels_of(write_dim(tmp_path, bands), channel="result")
    np.testing.assert_array_equal(found.mask, POWER == 0)
    np.testing.assert_allclose(found[:, 4:], function(POWER[:, 4:].astype(float), COUNTS[:, 4:]), rtol=1e-6)


@pytest.mark.parametrize("expression", ["stddev(a, a)", "a +", "a & 1", "a * incident_angle", "other", "", "(a"])
def test_a_band_that_cannot_be_computed_is_left_out(tmp_path, expression):
    image = tt.open(write_dim(tmp_path, {"a": (POWER, {}), "other": (expression, {})}))
    assert image.channels == ("a",)
    assert "other is left out" in image.warnings[0]


def test_units(tmp_path):
    bands = {
        "Amplitude_VV": (POWER, {"PHYSICAL_UNIT": "amplitude"}),
        "Sigma0_VV_db": ("10 * log10(Amplitude_VV)", {"PHYSICAL_UNIT": "intensity_db"}),
    }
    path = write_dim(tmp_path, bands)
    assert tt.open(path, channel="co-polarised").channels == ("Sigma0_VV_db",)
    assert "not a power" in tt.open(path, channel=0, backscatter="auto").warnings[0]
    with pytest.raises(UsageError, match="in dB already"):
        tt.open(path, channel=1, backscatter="power")


@pytest.mark.parametrize(("wkt", "code"), [(DEGREES, 4326), (CRS.from_epsg(32633).to_wkt(), 32633)])
def test_a_map_grid(tmp_path, wkt, code):
    more = elements(
        Coordinate_Reference_System=elements(WKT=f"\n   {wkt}\n"),
        Geoposition=elements(IMAGE_TO_MODEL_TRANSFORM="0.5,0.1,0.2,-0.25,11.0,46.0"),
    )
    place = tt.open(write_dim(tmp_path, {"a": (POWER, {})}, more)).georeference
    assert (CRS.from_wkt(place.crs).to_epsg(), place.transform) == (code, (0.5, 0.2, 11, 0.1, -0.25, 46))


def test_tie_points(tmp_path):
    rows, columns = np.indices((3, 4))
    grids = {"slant_range_time": columns, "lat": 46 - rows / 512, "lon": 11 + columns / 256}
    described = access = ""
    for index, (name, values) in enumerate(grids.items()):
        write_envi(tmp_path / "a.data/tie_point_grids" / name, values.astype("f4"))
        number = elements(TIE_POINT_GRID_INDEX=index)
        steps = elements(TIE_POINT_GRID_NAME=name, OFFSET_X=0.5, OFFSET_Y=1.5, STEP_X=13, STEP_Y=14)
        described += elements(Tie_Point_Grid_Info=number + steps)
        link = f'<TIE_POINT_GRID_FILE_PATH href="a.data/tie_point_grids/{name}.hdr"/>'
        access += elements(Tie_Point_Grid_File=link + number)
    names = elements(TIE_POINT_GRID_NAME_LAT="lat", TIE_POINT_GRID_NAME_LON="lon")
    more = elements(Geoposition=elements(Geoposition_Points=names), Tie_Point_Grids=described)
    image = tt.open(write_dim(tmp_path, {"a": (POWER, {})}, more, access))
    assert len(image.georeference.gcps) == 12
    assert image.georeference.gcps[-1] == (29.5, 39.5, 11 + 3 / 256, 46 - 2 / 512, 0)
    assert "no terrain correction" in image.warnings[0]


def test_missing_and_short_files(tmp_path):
    path = write_dim(tmp_path, {"a": (POWER, {})})
    (tmp_path / "a.data/a.img").write_bytes(bytes(4000))
    with pytest.raises(InputError, match="cut short"):
        tt.open(path)
    (tmp_path / "a.data/a.img").unlink()
    with pytest.raises(InputError, match=r"a\.img is missing"):
        tt.open(path)


def test_a_product_is_one_source_of_a_batch(tmp_path):
    path = write_dim(tmp_path, {"a": (POWER, {}), "b": (POWER, {})})
    for given in ([tmp_path], sorted(tmp_path.iterdir())):
        assert find_sources(given).sources == [str(path)]
