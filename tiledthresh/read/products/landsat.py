"""The reader of Landsat Collection 2 Level 2 products, from the sensors TM, ETM+ and OLI/TIRS."""

import json
import re
from collections.abc import Iterator
from functools import partial
from xml.etree.ElementTree import fromstring

from tiledthresh.errors import InputError
from tiledthresh.options import Reading
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.products.delivery import Delivery, resolve_member
from tiledthresh.read.products.known import LANDSAT_SENSORS, Kind
from tiledthresh.read.products.product import Band, Calibration, Product, QualityLayer, product_dataset
from tiledthresh.read.products.quality import QA_PIXEL
from tiledthresh.read.products.recognise import LANDSAT_METADATA
from tiledthresh.storage import Location

Groups = dict[str, dict[str, str]]  # the same keys stand in the groups of Level 1, with other values


def open_landsat(location: Location, reading: Reading) -> Dataset:
    delivery = Delivery.at(location)
    metadata = _find_mtl(delivery, location)
    groups = _parse_mtl(delivery.read(metadata))
    contents = groups.get("PRODUCT_CONTENTS", {})
    if not contents.get("PROCESSING_LEVEL", "").startswith("L2"):
        raise InputError(f"{location} is a Landsat product, but not of Collection 2 Level 2; name its bands' files")
    paths = {key: resolve_member(metadata, name) for key, name in contents.items() if key.startswith("FILE_NAME_")}
    bands, quality = list(_bands(groups, delivery, paths, location)), None
    if (path := paths.get("FILE_NAME_QUALITY_L1_PIXEL")) and delivery.has(path):
        quality = QualityLayer(Band(("QA_PIXEL",), partial(delivery.address, path)), QA_PIXEL)
        bands.append(quality.band)
    product = Product("Landsat C2 L2", metadata=delivery.file(metadata), bands=bands, quality=quality, is_optical=True)
    return product_dataset(product, location, reading)


def _find_mtl(delivery: Delivery, location: Location) -> str:
    """Return the name of the scene's MTL metadata file. Any of its three forms will do."""
    scenes = {found["scene"]: found[0] for found in map(LANDSAT_METADATA.fullmatch, delivery.names) if found}
    names = list(scenes.values()) or delivery.names
    if len(names) == 1:
        return names[0]
    if not scenes:
        raise InputError(f"{location} lacks the MTL file that describes a Landsat product")
    raise InputError(f"{location} holds {len(scenes)} Landsat products; name the MTL file of one")


def _parse_mtl(data: bytes) -> Groups:
    """Parse an MTL file, in JSON, XML or plain text, into its groups of keys and values."""
    text = data.decode("utf-8-sig").strip()
    if text.startswith("{"):
        return dict(json.loads(text).get("LANDSAT_METADATA_FILE", {}))
    if text.startswith("<"):
        return {group.tag: {each.tag: (each.text or "").strip() for each in group} for group in fromstring(data)}
    groups: Groups = {}
    group: dict[str, str] = {}
    for key, value in re.findall(r'^\s*(\w+) *= *"?(.*?)"?\s*$', text, re.M):
        if key == "GROUP":
            group = groups.setdefault(value, {})
        else:
            group[key] = value
    return groups


def _bands(groups: Groups, delivery: Delivery, paths: dict[str, str], location: Location) -> Iterator[Band]:
    """Yield the reflectance and temperature bands whose files are present."""
    sensor = groups["IMAGE_ATTRIBUTES"]["SENSOR_ID"]
    if sensor not in LANDSAT_SENSORS:
        raise InputError(f"{location}: the bands of the sensor {sensor} are not known")
    for band in LANDSAT_SENSORS[sensor].of_kind(Kind.REFLECTANCE, Kind.TEMPERATURE):
        key = band.name.removeprefix("SR_B")  # the metadata calls them 3 and ST_B10
        if (path := paths.get(f"FILE_NAME_BAND_{key}")) and delivery.has(path):
            quantity = "REFLECTANCE" if band.kind is Kind.REFLECTANCE else "TEMPERATURE"
            given = groups[f"LEVEL2_SURFACE_{quantity}_PARAMETERS"]
            calibration = Calibration(*(float(given[f"{quantity}_{term}_BAND_{key}"]) for term in ("MULT", "ADD")))
            yield Band(band.names, find=partial(delivery.address, path), calibration=calibration, nodata=band.nodata)
