"""The reader of STAC items, of version 1.0 or 1.1, whose assets are taken as the bands of one image."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import Any
from urllib.parse import unquote

from tiledthresh.errors import InputError
from tiledthresh.options import Reading
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.gdal.files import GdalAddress
from tiledthresh.read.products.product import QA_PIXEL, SCL, Band, Calibration, Product, QualityLayer, product_dataset
from tiledthresh.read.products.recognise import MAX_METADATA_BYTES
from tiledthresh.storage import Local, Location, Remote, locate

Json = Mapping[str, Any]

_RASTER_TYPE = re.compile(r"tiff|jp2|jpeg2000", re.I)
_RASTER_NAME = re.compile(r"\.(tiff?|jp2)(\?|$)", re.I)
_MASKS = {re.compile(r"scl([_-]\d+m)?", re.I): SCL, re.compile("qa_pixel", re.I): QA_PIXEL}
_INHERITED = ("nodata", "raster:scale", "raster:offset")  # from the item by an asset, and from that by a band


def open_stac(location: Location, reading: Reading) -> Dataset:
    return open_item(_item(location), location, reading)


def open_item(item: Json, location: Location, reading: Reading) -> Dataset:
    """Open a parsed item. `location` is the document that holds it, from which its relative links count."""
    properties = item.get("properties") or {}
    assets = {key: asset for key, asset in item["assets"].items() if _is_raster(asset)}
    if not assets:
        raise InputError(f"{location}: none of the item's assets is a GeoTIFF or JPEG 2000 image")
    ranked = sorted(assets, key=lambda key: _rank(assets[key]))
    own = {key: list(_bands(key, assets[key], properties, location, alone=len(assets) == 1)) for key in ranked}
    bands = _with_unique_names([band for each in own.values() for band in each])
    masks = (
        QualityLayer(own[key][0], flags) for key in ranked for name, flags in _MASKS.items() if name.fullmatch(key)
    )
    is_scaled = reading.scale is not None or any(band.calibration for band in bands)
    product = Product(
        "STAC item",
        metadata=location,
        bands=bands,
        quality=next(masks, None),
        warnings=tuple(_calibration_warnings(properties, is_scaled)),
    )
    return product_dataset(product, location, reading)


def _item(location: Location) -> Json:
    """Parse the item, which may also be the only result of a search."""
    found: Json = json.loads(location.read(0, MAX_METADATA_BYTES))
    if len(found.get("features", ())) == 1:  # the answer to a search
        found = found["features"][0]
    if found.get("type") != "Feature" or "assets" not in found:
        raise InputError(
            f"{location} is a STAC {found.get('type', 'catalog')}; name one of its items, or join them with --mosaic"
        )
    return found


def _is_raster(asset: Json) -> bool:
    if "thumbnail" in asset.get("roles", ()):
        return False
    return bool(_RASTER_TYPE.search(asset.get("type") or "") or _RASTER_NAME.search(asset.get("href", "")))


def _rank(asset: Json) -> tuple[bool, bool, float]:
    """Return a sort key for assets that claim one name: data before a picture of it, COG before JP2, and fine first."""
    is_picture = bool({"visual", "overview"} & set(asset.get("roles", ()))) or asset.get("title") == "True color image"
    return is_picture, _is_jpeg2000(asset), asset.get("gsd") or asset.get("raster:spatial_resolution") or math.inf


def _is_jpeg2000(asset: Json) -> bool:
    return "jp2" in (asset.get("type") or asset["href"].partition("?")[0][-4:]).lower()


def _band_descriptions(asset: Json) -> list[Json]:
    """Return a description of each band, merged from the lists of STAC 1.0's extensions and of STAC 1.1."""
    lists = (asset.get(key) or () for key in ("eo:bands", "raster:bands", "bands"))
    return [{**eo, **raster, **band} for eo, raster, band in zip_longest(*lists, fillvalue=dict[str, Any]())]


def _bands(key: str, asset: Json, properties: Json, item: Location, alone: bool) -> Iterator[Band]:
    """Yield an asset's bands.

    An asset that lists none is taken to have one. If it is the item's only asset (`alone`), the item's properties or
    the file itself are consulted instead.
    """
    find = partial(_address, item, asset["href"])
    described = _band_descriptions(asset)
    if not described and alone:
        described = _band_descriptions(properties) or _descriptions_in_file(find())
    inherited = {name: each[name] for each in (properties, asset) for name in _INHERITED if name in each}
    is_shifted = bool(properties.get("earthsearch:boa_offset_applied")) and not _is_jpeg2000(asset)
    for index, own in enumerate(described or [{}]):
        band = {**inherited, **own}
        common = band.get("eo:common_name") or band.get("common_name") or asset.get("eo:common_name")
        label = key if len(described) < 2 else f"{key}.{index}"
        names = tuple(dict.fromkeys(str(name) for name in (label, band.get("name"), common) if name))
        nodata = None if band.get("nodata") is None else float(band["nodata"])
        yield Band(
            names,
            find,
            calibration=_calibration(band, is_shifted),
            nodata=nodata,
            index=index,
            band_count=len(described) or 1,
        )


def _descriptions_in_file(address: GdalAddress) -> list[Json]:
    """Return a description of each band, from the file itself."""
    with address.open() as file:
        return [{"name": name} for name in file.descriptions]


def _calibration(band: Json, is_shifted: bool) -> Calibration | None:
    """Return a band's scale and offset, if it states any. With `is_shifted`, the offset is already applied."""
    # Earth Search lists Sentinel-2's offset even for the COGs to which it has applied it.
    scale, offset = (band.get(f"raster:{name}", band.get(name)) for name in ("scale", "offset"))
    if scale is None and offset is None:
        return None
    return Calibration(1 if scale is None else float(scale), 0 if is_shifted else float(offset or 0))


def _with_unique_names(bands: list[Band]) -> list[Band]:
    """Drop aliases so that each name belongs to one band.

    An asset's key is its own; any other name goes to the first that claims it. Landsat's nir08 is also nir.
    """
    taken = {band.names[0].casefold() for band in bands}
    claims = Counter(name.casefold() for band in bands for name in band.names)
    named = []
    for band in bands:
        wanted = [*band.names[1:], "nir"] if "nir08" in band.names and not claims["nir"] else band.names[1:]
        aliases = [name for name in wanted if name.casefold() not in taken]
        taken.update(name.casefold() for name in aliases)
        named.append(replace(band, names=(band.names[0], *aliases)))
    return named


def _calibration_warnings(properties: Json, is_scaled: bool) -> Iterator[str]:
    """Yield warnings about the item's calibration."""
    if properties.get("earthsearch:boa_offset_applied"):
        yield "the item says that its COGs have the offset applied, so it is not applied again"
    elif not is_scaled and (usual := _usual_scaling(properties)):
        yield f"the item gives no scale or offset; unless its files do, reflectance needs {usual}"


def _usual_scaling(properties: Json) -> str | None:
    """Return the flags that calibrate a product known to have an offset, without which even an index is wrong."""
    if str(properties.get("s2:processing_baseline") or "") >= "04.00":
        return "--scale 0.0001 --offset -0.1"
    if str(properties.get("landsat:correction")).startswith("L2"):
        return "--scale 0.0000275 --offset -0.2"
    return None


def _address(item: Location, href: str) -> GdalAddress:
    return GdalAddress(resolve_link(item, href))


def resolve_link(item: Location, href: str) -> Location:
    """Resolve a link in a STAC document, which may be relative to it."""
    if "://" not in href:
        return locate((item.parent / href).path) if isinstance(item, Local) else _resolve_remote_link(item, href)
    target = locate(href)
    if isinstance(item, Remote) and isinstance(target, Local):
        raise InputError(f"{item} is on a server, and may not name a local file: {href}")
    return target


def _resolve_remote_link(item: Remote, href: str) -> Location:
    """Resolve a link relative to a remote item. It keeps the item's credentials, unless it brings its own."""
    if href.startswith("//"):
        return locate(f"{item.path.partition(':')[0]}:{href}")
    path, mark, query = href.partition("?")
    target = item.parent
    while path.startswith("/") and target != target.parent:
        target = target.parent
    for step in path.split("/"):
        if step != ".":
            target = target.parent if step == ".." else target / unquote(step)
    return locate(f"{target.path}?{query}") if mark else target
