"""The reader of Sentinel-2 Level-1C and Level-2A products, in the compact SAFE format of December 2016 and later."""

import re
from collections.abc import Iterator
from functools import partial
from xml.etree.ElementTree import Element, fromstring

from tiledthresh.errors import InputError
from tiledthresh.options import Reading
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.products.delivery import Delivery, resolve_member
from tiledthresh.read.products.known import FIRST_BASELINE_WITH_OFFSET, SENTINEL_2, Kind, KnownBand
from tiledthresh.read.products.product import Band, Calibration, Product, QualityLayer, product_dataset
from tiledthresh.read.products.quality import SCL
from tiledthresh.read.products.recognise import SENTINEL_METADATA
from tiledthresh.storage import Location

# Each band's aliases, in the order of the metadata's band_id.
SPECTRAL = {band.name: band.names[1:] for band in SENTINEL_2.of_kind(Kind.REFLECTANCE)}
_IMAGE = re.compile(r".*_(?P<band>B\d[\dA]|AOT|WVP|SCL)(_(?P<metres>\d+)m)?(?P<ending>\.\w+)?")


def open_sentinel(location: Location, reading: Reading) -> Dataset:
    delivery = Delivery.at(location)
    found = [name for name in delivery.names if SENTINEL_METADATA.fullmatch(name)] or delivery.names
    if len(found) != 1:
        raise InputError(f"{location} holds {len(found)} Sentinel-2 products; unpack it and name one")
    metadata = found[0]
    root = fromstring(delivery.read(metadata))
    if len({name.partition("/IMG_DATA")[0] for name in _texts(root, "IMAGE_FILE", "IMAGE_FILE_2A")}) != 1:
        raise InputError(f"{location} is not a Sentinel-2 product of one tile, as those since December 2016 are")
    bands = {
        band.name: Band(
            band.names,
            find=partial(delivery.address, path),
            calibration=_calibration(root, band.name, location),
            nodata=band.nodata,
        )
        for band, path in _images(root, delivery, metadata)
    }
    level = "L1C" if "Level-1C" in root.tag else "L2A"
    quality = QualityLayer(bands["SCL"], SCL) if "SCL" in bands else None
    product = Product(
        f"Sentinel-2 {level}",
        metadata=delivery.file(metadata),
        bands=list(bands.values()),
        quality=quality,
        is_optical=True,
    )
    return product_dataset(product, location, reading)


def _elements(root: Element, *tags: str) -> list[Element]:
    """Return the elements with any of these tags, in any namespace."""
    return [each for each in root.iter() if each.tag.rpartition("}")[2] in tags]


def _texts(root: Element, *tags: str) -> list[str]:
    return [(each.text or "").strip() for each in _elements(root, *tags)]


def _images(root: Element, delivery: Delivery, metadata: str) -> Iterator[tuple[KnownBand, str]]:
    """Yield each band that is present, with the path of its finest image."""
    is_tiff = any(each.get("imageFormat") == "GeoTIFF" for each in root.iter())
    listed = filter(None, map(_IMAGE.fullmatch, _texts(root, "IMAGE_FILE", "IMAGE_FILE_2A")))
    images = sorted(listed, key=lambda image: int(image["metres"] or 0))
    usual = ".tif" if is_tiff else ".jp2"
    for band in SENTINEL_2.bands:
        names = (image[0] if image["ending"] else image[0] + usual for image in images if image["band"] == band.name)
        if path := next(filter(delivery.has, (resolve_member(metadata, name) for name in names)), None):
            yield band, path


def _calibration(root: Element, band: str, location: Location) -> Calibration:
    """Return the scale and offset that turn a band's stored values into physical ones."""
    if band == "SCL":
        return Calibration(1, 0)
    kind = "BOA" if band in SPECTRAL else band
    tags = (f"{kind}_QUANTIFICATION_VALUE", f"L2A_{kind}_QUANTIFICATION_VALUE")
    given = _texts(root, *tags) or _texts(root, "QUANTIFICATION_VALUE")
    if not given:
        raise InputError(f"{location}: its metadata gives no quantification value for {band}")
    steps = float(given[0])
    return Calibration(1 / steps, _offset(root, band, location) / steps if band in SPECTRAL else 0)


def _offset(root: Element, band: str, location: Location) -> float:
    """Return a band's radiometric offset in stored values, which is 0 before processing baseline 04.00."""
    offsets = {each.get("band_id"): each.text for each in _elements(root, "BOA_ADD_OFFSET", "RADIO_ADD_OFFSET")}
    if offset := offsets.get(str(list(SPECTRAL).index(band))):
        return float(offset)
    # Sen2Cor, run by a user, writes the baseline 99.99 whatever its input was.
    if offsets or any(FIRST_BASELINE_WITH_OFFSET <= each < "99" for each in _texts(root, "PROCESSING_BASELINE")):
        raise InputError(f"{location}: its metadata lacks the radiometric offset of {band}")
    return 0
