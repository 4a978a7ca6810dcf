"""The reader of STAC items, whose assets are taken as the bands of one image.

A band's scale, offset and no-data value come from the item, or else from its file, or else from the table of known
products.
"""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from urllib.parse import unquote

from tiledthresh.errors import InputError
from tiledthresh.options import Reading
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.gdal.files import GdalAddress
from tiledthresh.read.products.catalogues import Json, file_name, identify, offset_applied, undecorated
from tiledthresh.read.products.known import SENTINEL_2, Kind, KnownBand
from tiledthresh.read.products.offsets import OffsetCheck
from tiledthresh.read.products.product import Band, Calibration, Finder, Product, QualityLayer, product_dataset
from tiledthresh.read.products.quality import QA_PIXEL, SCL
from tiledthresh.read.products.recognise import MAX_METADATA_BYTES
from tiledthresh.read.products.stac_assets import Asset, band_descriptions, choose_assets
from tiledthresh.storage import Local, Location, Remote, locate

# These keys mean the same in any item. Fmask does not: outside HLS it holds classes, and not bits.
_QUALITY_KEYS = {"scl": SCL, "qa_pixel": QA_PIXEL}
_OPTICAL_FIELDS = {"eo:bands", "eo:cloud_cover", "eo:common_name", "eo:center_wavelength"}
_OPTICAL_NAMES = {band.names[-1] for band in SENTINEL_2.of_kind(Kind.REFLECTANCE)}  # green, nir and so on


def open_stac(location: Location, reading: Reading) -> Dataset:
    return open_item(_item(location), location, reading)


def open_item(item: Json, location: Location, reading: Reading) -> Dataset:
    """Open a parsed item. `location` is the document that holds it, from which its relative links count."""
    properties = item.get("properties") or {}
    known_product, offset_warning = identify(item)
    listed = [Asset(key, fields, properties, known_product) for key, fields in item["assets"].items()]
    assets = choose_assets([asset for asset in listed if asset.is_raster], f"{reading.channel} {reading.where}")
    if not assets:
        raise InputError(f"{location}: none of the item's assets is a GeoTIFF or JPEG 2000 image")
    owners: list[Asset] = []
    bands: list[Band] = []
    for asset in assets:
        own = list(_bands(asset, partial(_address, location, item, asset.href), alone=len(assets) == 1))
        owners += [asset] * len(own)
        bands += own
    bands, warnings = _with_unique_names(bands), []
    quality = _quality_layer(owners, bands)
    is_applied, is_overruled = offset_applied(properties), reading.scale is not None or reading.offset is not None
    # The user's own scale and offset need no check of the pixels, but are compared with what the item states.
    if is_applied or not is_overruled:
        bands = _with_offsets_reviewed(owners, bands, properties)
    if not is_overruled:
        if is_applied:
            warnings.append("the item says that its COGs have the offset applied, so it is not applied again")
        elif offset_warning and any(band.usual_calibration and not band.calibration for band in bands):
            warnings.append(offset_warning)
    product = Product(
        "STAC item",
        metadata=location,
        bands=bands,
        quality=quality,
        warnings=tuple(warnings),
        is_optical=known_product is not None or _is_optical(properties, assets, bands),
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


def _bands(asset: Asset, find: Finder, alone: bool) -> Iterator[Band]:
    """Yield an asset's bands.

    An asset that lists none is taken to have one. If it is the item's only asset (`alone`), and not one band of a known
    product, the item's properties or the file itself are consulted instead.
    """
    described = asset.descriptions
    if not described and alone and not asset.known_band({}, is_only_band=True):
        described = band_descriptions(asset.properties, {}) or _descriptions_in_file(find())
    for index, own in enumerate(described or [{}]):
        fields, known = {**asset.inherited(), **own}, asset.known_band(own, is_only_band=len(described) < 2)
        label = asset.key if len(described) < 2 else f"{asset.key}.{index}"
        aliases = asset.listed_names(own)
        if known:
            aliases += known.names
        yield Band(
            tuple(dict.fromkeys([label, *aliases])),
            find,
            calibration=_calibration(fields, known),
            nodata=None if fields.get("nodata") is None else float(fields["nodata"]),
            index=index,
            band_count=len(described) or 1,
            usual_calibration=known.calibration if known else None,
            usual_nodata=known.nodata if known else None,
        )


def _descriptions_in_file(address: GdalAddress) -> list[Json]:
    """Return a description of each band, from the file itself."""
    with address.open() as file:
        return [{"name": name} for name in file.descriptions]


def _calibration(fields: Json, known: KnownBand | None) -> Calibration | None:
    """Return the scale and offset that the item states for a band, or None to leave them to its file and the table."""
    scale, offset = (fields.get(f"raster:{name}", fields.get(name)) for name in ("scale", "offset"))
    if known and known.overrules_item:
        return known.calibration
    if scale is None and offset is None:
        return None
    stated = Calibration(1 if scale is None else float(scale), float(offset or 0))
    if known and stated == (1, 0):  # which tools that make items write for a file that declares nothing
        return None
    return known.calibration if known and offset is None and stated.scale == known.calibration.scale else stated


def _with_offsets_reviewed(owners: Sequence[Asset], bands: Sequence[Band], properties: Json) -> list[Band]:
    """Return the bands, such that an offset which is already in their pixels is not applied again.

    Earth Search lists Sentinel-2's offset even for the COGs to which it has applied it, and sometimes denies that it
    has. JPEG 2000 files are the agency's own, and always as it describes them.
    """
    converted = [band for asset, band in zip(owners, bands, strict=True) if not asset.is_jpeg2000]
    is_applied = offset_applied(properties)
    review = _without_offset if is_applied else OffsetCheck(converted, is_suspect=is_applied is False).review
    return [replace(band, review=review) if band in converted else band for band in bands]


def _without_offset(calibration: Calibration) -> tuple[Calibration, tuple[str, ...]]:
    return calibration._replace(offset=0), ()


def _quality_layer(owners: Sequence[Asset], bands: Sequence[Band]) -> QualityLayer | None:
    """Return the first band that is a cloud mask. `owners` has each band's asset."""
    for asset, band in zip(owners, bands, strict=True):
        rows = [asset.product.band(name) for name in band.names] if asset.product else []
        kinds = [*(row.flags for row in rows if row), _QUALITY_KEYS.get(undecorated(asset.key).lower())]
        if flags := next(filter(None, kinds), None):
            return QualityLayer(band, flags)
    return None


def _is_optical(properties: Json, assets: Sequence[Asset], bands: Sequence[Band]) -> bool:
    """Whether an item is a picture in reflected light, unlike radar, elevation or land cover."""
    if any(key.startswith("sar:") for key in properties):
        return False
    places = [properties, *(place for asset in assets for place in (asset.fields, *asset.descriptions))]
    names = {name.casefold() for band in bands for name in band.names}
    return any(_OPTICAL_FIELDS & place.keys() for place in places) or bool(names & _OPTICAL_NAMES)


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


def _address(location: Location, item: Json, href: str) -> GdalAddress:
    """Return where an asset's file is. A download beside a local item serves in place of the file on a server."""
    # A Landsat download includes items that link to a server with a login. Only a file that is named after the scene
    # is taken, since a name such as B03.tif could be any scene's.
    scene, name = str(item.get("id") or "").removesuffix("_SR").removesuffix("_ST"), file_name(href)
    is_named_after_scene = bool(scene) and name.startswith((f"{scene}_", f"{scene}."))
    if "://" in href and isinstance(location, Local) and is_named_after_scene and (location.parent / name).is_file():
        return GdalAddress(location.parent / name)
    return GdalAddress(resolve_link(location, href))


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
