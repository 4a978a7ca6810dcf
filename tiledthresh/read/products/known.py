"""The table of known optical products: their bands' names, scale, offset and no-data value, and their quality layer.

The readers of folders take names and no-data values from here, and the calibration from the product's own metadata.
The reader of STAC items also takes the calibration, where a catalogue leaves it out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto

from tiledthresh.read.products.product import Calibration
from tiledthresh.read.products.quality import FMASK, QA_PIXEL, SCL, QualityFlags


class Kind(Enum):
    """What a band holds."""

    REFLECTANCE = auto()
    TEMPERATURE = auto()
    ANGLE = auto()
    OTHER = auto()


@dataclass(frozen=True)
class KnownBand:
    """A band as its agency delivers it."""

    names: tuple[str, ...]  # the agency's, and then its aliases
    kind: Kind
    calibration: Calibration
    nodata: float | None
    flags: QualityFlags | None = None  # if it is the product's quality layer
    overrules_item: bool = False  # whether its calibration holds even where a catalogue lists another

    @property
    def name(self) -> str:
        return self.names[0]


@dataclass(frozen=True)
class KnownProduct:
    """A product's bands, in the agency's order."""

    bands: tuple[KnownBand, ...]

    def band(self, name: str) -> KnownBand | None:
        """Return the band that has this name or alias, in any case."""
        return next((band for band in self.bands if name.casefold() in map(str.casefold, band.names)), None)

    def of_kind(self, *kinds: Kind) -> list[KnownBand]:
        return [band for band in self.bands if band.kind in kinds]


def _bands(kind: Kind, scale: float, offset: float, nodata: float, *names: str) -> tuple[KnownBand, ...]:
    """Return bands that are stored alike. Each of `names` has one band's names, separated by spaces."""
    return tuple(KnownBand(tuple(each.split()), kind, Calibration(scale, offset), nodata) for each in names)


def _quality_layer(name: str, flags: QualityFlags, nodata: float | None = None) -> KnownBand:
    return KnownBand((name,), Kind.OTHER, Calibration(1, 0), nodata, flags, overrules_item=True)


# Sentinel-2, Level-1C and Level-2A. The bands are in the order of the metadata's band_id.
_MSI = (
    "B01 B1 coastal", "B02 B2 blue", "B03 B3 green", "B04 B4 red",
    "B05 B5 rededge1 rededge071", "B06 B6 rededge2 rededge075", "B07 B7 rededge3 rededge078",
    "B08 B8 nir", "B8A nir08", "B09 B9 nir09", "B10 cirrus", "B11 swir16", "B12 swir22",
)  # fmt: skip
# The Copernicus Data Space lists the scale and offset of reflectance for aerosol thickness too.
_SENTINEL_2_OTHERS = (
    *(replace(band, overrules_item=True) for band in _bands(Kind.OTHER, 1e-3, 0, 0, "AOT", "WVP")),
    _quality_layer("SCL", SCL, nodata=0),
)
FIRST_BASELINE_WITH_OFFSET = "04.00"
SENTINEL_2 = KnownProduct((*_bands(Kind.REFLECTANCE, 1e-4, -0.1, 0, *_MSI), *_SENTINEL_2_OTHERS))
SENTINEL_2_WITHOUT_OFFSET = KnownProduct((*_bands(Kind.REFLECTANCE, 1e-4, 0, 0, *_MSI), *_SENTINEL_2_OTHERS))


def _landsat(reflectances: tuple[str, ...], temperatures: tuple[str, ...]) -> KnownProduct:
    """Return Landsat Collection 2 Level 2, with one sensor's bands. Its temperatures are in kelvin."""
    return KnownProduct(
        (
            *_bands(Kind.REFLECTANCE, 2.75e-5, -0.2, 0, *reflectances),
            *_bands(Kind.TEMPERATURE, 0.00341802, 149, 0, *temperatures),
            *_bands(Kind.OTHER, 1e-4, 0, -9999, "ST_ATRAN atran", "ST_EMIS emis", "ST_EMSD emsd"),
            *_bands(Kind.OTHER, 1e-3, 0, -9999, "ST_TRAD trad", "ST_URAD urad", "ST_DRAD drad"),
            *_bands(Kind.OTHER, 1e-2, 0, -9999, "ST_CDIST cdist", "ST_QA qa"),
            _quality_layer("QA_PIXEL", QA_PIXEL),
        )
    )


LANDSAT_TM = _landsat(
    ("SR_B1 B1 blue", "SR_B2 B2 green", "SR_B3 B3 red", "SR_B4 B4 nir nir08", "SR_B5 B5 swir16", "SR_B7 B7 swir22"),
    ("ST_B6 B6 lwir",),
)
LANDSAT_OLI = _landsat(
    ("SR_B1 B1 coastal", "SR_B2 B2 blue", "SR_B3 B3 green", "SR_B4 B4 red", "SR_B5 B5 nir nir08", "SR_B6 B6 swir16",
     "SR_B7 B7 swir22"),
    ("ST_B10 B10 lwir11 lwir",),
)  # fmt: skip
# Without the sensor, a band's number does not tell its colour.
LANDSAT_ANY_SENSOR = _landsat(
    (*(f"SR_B{number}" for number in range(1, 8)), "coastal", "blue", "green", "red", "nir nir08", "swir16", "swir22"),
    ("ST_B6", "ST_B10", "lwir11 lwir"),
)
LANDSAT_SENSORS: Mapping[str, KnownProduct] = {
    "TM": LANDSAT_TM, "ETM": LANDSAT_TM, "ETM+": LANDSAT_TM, "OLI": LANDSAT_OLI, "OLI_TIRS": LANDSAT_OLI,
}  # fmt: skip

# Harmonized Landsat and Sentinel-2, version 2. Its temperatures are in degrees Celsius.
_HLS_OTHERS = (*_bands(Kind.ANGLE, 0.01, 0, 40000, "SZA", "SAA", "VZA", "VAA"), _quality_layer("Fmask", FMASK))
_L30 = (
    "B01 B1 coastal", "B02 B2 blue", "B03 B3 green", "B04 B4 red", "B05 B5 nir nir08", "B06 B6 swir16",
    "B07 B7 swir22", "B09 B9 cirrus",
)  # fmt: skip
HLS_S30 = KnownProduct((*_bands(Kind.REFLECTANCE, 1e-4, 0, -9999, *_MSI), *_HLS_OTHERS))
HLS_L30 = KnownProduct(
    (
        *_bands(Kind.REFLECTANCE, 1e-4, 0, -9999, *_L30),
        *_bands(Kind.TEMPERATURE, 0.01, 0, -9999, "B10 lwir11 lwir", "B11 lwir12"),
        *_HLS_OTHERS,
    )
)
