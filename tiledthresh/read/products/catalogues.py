"""Telling which known product a STAC item lists, and which band an asset is, however a catalogue spells them.

The satellite alone does not tell: composites and national products of the same satellite are stored in other ways.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from tiledthresh.read.products import known
from tiledthresh.read.products.known import KnownBand, KnownProduct

Json = Mapping[str, Any]

_HLS = re.compile(r"\bHLS2?[._-]?([LS])30(?![a-z0-9])", re.I)
_LANDSAT = re.compile(r"\bL[COTE]0\d_L2S[PR]_|\blandsat-(\d-)?c2-?(l2|ard-s[rt])\b", re.I)
_LANDSAT_BAND = re.compile(r"S[RT]_B\d+", re.I)
_LANDSAT_NUMBER = re.compile(r"\b(?:L[COTE]0|landsat[_ -])([45789])(?!\d)", re.I)
_SENTINEL_2 = re.compile(
    r"\bS2[A-D]_(MSI|\w+_)L(1C|2A)(?![a-z0-9])|\bS2MSI(1C|2A)|\bsentinel-s?2-(c1-|pre-c1-)?l(1c|2a)(-cogs)?(?!\S)", re.I
)
_BASELINE_IN_NAME = re.compile(r"_N(0\d)\.?(\d\d)(?!\d)")
_FIRST_DAY_WITH_OFFSET = "2022-01-25"
_BASELINE_KEYS = ("s2:processing_baseline", "sentinel:processing_baseline")
_OFFSET_APPLIED_KEYS = ("earthsearch:boa_offset_applied", "sentinel:boa_offset_applied")  # Earth Search v1 and v0
_NAMING_KEYS = (
    "collection", "product:type", "s2:product_type", "s2:product_uri", "s2:datatake_id", "sentinel:product_id",
    "landsat:product_id",
)  # fmt: skip
# What catalogues add to a band's name: a pixel size, and the file's format.
_DECORATION = re.compile(r"([_-](?P<metres>\d+)m)?([_.-](tiff?|jp2))?$", re.I)
_BAND_IN_FILE_NAME = re.compile(r"(?:^|[._])((?:S[RT]_|QA_)?[a-z0-9]+)$", re.I)


class Identified(NamedTuple):
    """The product that an item lists, if it is known, and a warning if its offset had to be guessed."""

    product: KnownProduct | None
    warning: str = ""


def identify(item: Json) -> Identified:
    """Return the product that an item lists, from its id, its collection, its properties and its files' names."""
    properties, assets = item.get("properties") or {}, item["assets"]
    labels = [item.get("id"), item.get("collection"), *map(properties.get, _NAMING_KEYS)]
    text = " ".join(str(label) for label in labels if label)
    files = " ".join(file_name(asset.get("href", "")) for asset in assets.values())
    platform = str(properties.get("platform") or properties.get("eo:platform") or "")
    # HLS comes first, since its items may also name the scenes that they were made from.
    if hls := _HLS.search(f"{text} {files}"):
        return Identified(known.HLS_L30 if hls[1].upper() == "L" else known.HLS_S30)
    if "Fmask" in assets and "B03" in assets and platform.lower().startswith(("landsat", "sentinel")):
        return Identified(known.HLS_L30 if platform.lower().startswith("landsat") else known.HLS_S30)
    if _is_landsat_level_2(properties, assets, f"{text} {files}"):
        return Identified(_landsat_sensor(properties, f"{platform} {text} {files}"))
    if _SENTINEL_2.search(text) or any(key in properties for key in (*_BASELINE_KEYS, *_OFFSET_APPLIED_KEYS)):
        return _sentinel_2(properties, " ".join([text, *(asset.get("href", "") for asset in assets.values())]))
    return Identified(None)


def offset_applied(properties: Json) -> bool | None:
    """Return whether Earth Search says that it took Sentinel-2's offset out of its COGs, or None if it is silent."""
    return next((bool(properties[key]) for key in _OFFSET_APPLIED_KEYS if key in properties), None)


def _is_landsat_level_2(properties: Json, keys: Iterable[str], text: str) -> bool:
    if str(properties.get("landsat:collection_number", "02")).lstrip("0") != "2":
        return False
    is_stated = str(properties.get("landsat:correction")).startswith("L2") or bool(_LANDSAT.search(text))
    return is_stated or any(_LANDSAT_BAND.fullmatch(undecorated(key)) for key in keys)


def _landsat_sensor(properties: Json, text: str) -> KnownProduct:
    if number := _LANDSAT_NUMBER.search(text):
        return known.LANDSAT_OLI if int(number[1]) >= 8 else known.LANDSAT_TM
    sensors = (known.LANDSAT_SENSORS.get(str(name).upper()) for name in properties.get("instruments") or ())
    return next(filter(None, sensors), known.LANDSAT_ANY_SENSOR)


def _sentinel_2(properties: Json, text: str) -> Identified:
    """Return Sentinel-2 with or without its offset, by the processing baseline or failing that by the date."""
    stated = [str(properties.get(key)) for key in (*_BASELINE_KEYS, "processing:version")]
    stated += [".".join(digits) for digits in _BASELINE_IN_NAME.findall(text)]
    # The pattern leaves out the baseline 99.99, which Sen2Cor writes for any input when a user runs it.
    if baseline := next((each for each in stated if re.fullmatch(r"0?[1-9]\.\d\d?", each)), None):
        has_offset = float(baseline) >= float(known.FIRST_BASELINE_WITH_OFFSET)
        return Identified(known.SENTINEL_2 if has_offset else known.SENTINEL_2_WITHOUT_OFFSET)
    if str(properties.get("datetime") or "") >= _FIRST_DAY_WITH_OFFSET:
        return Identified(known.SENTINEL_2)
    return Identified(
        known.SENTINEL_2_WITHOUT_OFFSET,
        warning="the item gives neither an offset nor a processing baseline, so no offset is applied; from baseline "
        f"{known.FIRST_BASELINE_WITH_OFFSET} on, which includes reprocessed scenes, pass --scale 0.0001 --offset -0.1",
    )


def find_band(product: KnownProduct, names: Iterable[str], href: str | None) -> KnownBand | None:
    """Return the product's band that the first of these names stands for, or else the end of the file's name."""
    in_file_name = _BAND_IN_FILE_NAME.findall(undecorated(file_name(href))) if href else []
    return next(filter(None, (product.band(undecorated(name)) for name in (*names, *in_file_name))), None)


def undecorated(key: str) -> str:
    """Return the band's name in an asset's key, such as B03 in B03_10m, SR_B3 in SR_B3.TIF, and nir in nir-jp2."""
    return _DECORATION.sub("", key, count=1)


def metres_in(key: str) -> int | None:
    """Return the pixel size in a key such as B03_10m, if it has one."""
    found = _DECORATION.search(key)
    return int(found["metres"]) if found and found["metres"] else None


def file_name(href: str) -> str:
    return href.partition("?")[0].rpartition("/")[2]
