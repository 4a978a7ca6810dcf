"""The image assets of a STAC item: which of them are its bands, and what each one's description says."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import Any

from tiledthresh.read.products.catalogues import Json, file_name, find_band, metres_in, undecorated
from tiledthresh.read.products.known import Kind, KnownBand, KnownProduct

_RASTER_TYPE = re.compile(r"tiff|jp2|jpeg2000", re.I)
_RASTER_NAME = re.compile(r"\.(tiff?|jp2)$", re.I)
_PICTURES = {"visual", "overview", "preview", "tci", "pvi"}  # as roles or keys
_INHERITED = ("nodata", "raster:scale", "raster:offset")  # from the item by an asset, and from that by a band


@dataclass(frozen=True, eq=False)
class Asset:
    """An asset, with the properties of its item and the known product that the item lists, if any."""

    key: str
    fields: Json
    properties: Json
    product: KnownProduct | None

    @property
    def href(self) -> str:
        return str(self.fields.get("href", ""))

    @property
    def is_raster(self) -> bool:
        if "thumbnail" in (self.fields.get("roles") or ()):
            return False
        return bool(_RASTER_TYPE.search(self.fields.get("type") or "") or _RASTER_NAME.search(file_name(self.href)))

    @property
    def is_picture(self) -> bool:
        """Whether it is made for looking at, and does not hold measurements."""
        words = {undecorated(self.key).lower(), *(self.fields.get("roles") or ())}
        return bool(words & _PICTURES) or self.fields.get("title") == "True color image"

    @property
    def is_jpeg2000(self) -> bool:
        return bool(re.search("jp2|jpeg2000", self.fields.get("type") or file_name(self.href)[-4:], re.I))

    @property
    def rank(self) -> tuple[bool, bool, float, bool]:
        """A sort key for assets that claim one name: data before a picture of it, COG before JP2, and fine first."""
        size = self.fields.get("gsd") or self.fields.get("raster:spatial_resolution") or metres_in(self.key)
        # NASA lists each file a second time, in a bucket that can be read from only one region.
        return self.is_picture, self.is_jpeg2000, size or math.inf, self.key.startswith("s3_")

    @cached_property
    def descriptions(self) -> list[Json]:
        """A description of each band that it lists."""
        return band_descriptions(self.fields, self.properties)

    def inherited(self) -> Json:
        """Return the fields that hold for each band which does not give its own."""
        return {name: each[name] for each in (self.properties, self.fields) for name in _INHERITED if name in each}

    def listed_names(self, description: Json) -> list[str]:
        """Return the name and the common name that the item gives one of its bands."""
        common = (
            description.get("eo:common_name") or description.get("common_name") or self.fields.get("eo:common_name")
        )
        return [str(name) for name in (description.get("name"), common) if name]

    def known_band(self, description: Json, is_only_band: bool) -> KnownBand | None:
        """Return the band of the known product that one of its bands is, if any."""
        if self.product is None or self.is_picture:
            return None
        names = self.listed_names(description)
        if is_only_band:
            return find_band(self.product, [self.key, *names], self.href)
        return find_band(self.product, names, None)


def band_descriptions(fields: Json, properties: Json) -> list[Json]:
    """Return a description of each band, merged from the lists of STAC 1.0's extensions and of STAC 1.1."""
    # Before STAC 1.0 an asset gave its bands as indices into the item's list.
    listed = dict(enumerate(properties.get("eo:bands") or ()))
    optical = [listed.get(band, {}) if isinstance(band, int) else band for band in fields.get("eo:bands") or ()]
    lists = (optical, fields.get("raster:bands") or (), fields.get("bands") or ())
    return [{**eo, **raster, **band} for eo, raster, band in zip_longest(*lists, fillvalue=dict[str, Any]())]


def choose_assets(assets: Sequence[Asset], request: str) -> list[Asset]:
    """Return the assets that are taken as bands, with the best first.

    Of a known product, pictures, angles and further copies of a band are left out, unless their key occurs in
    `request`, the text of --channel and --where. They then come last.
    """
    ranked = sorted(assets, key=lambda asset: asset.rank)
    bands: list[Asset] = []
    seen: set[KnownBand] = set()
    for asset in ranked:
        known = asset.known_band((asset.descriptions or [{}])[0], True) if len(asset.descriptions) < 2 else None
        if not (asset.is_picture or known in seen or (known and known.kind is Kind.ANGLE)):
            bands.append(asset)
        if known:
            seen.add(known)
    if not any(band.kind is Kind.REFLECTANCE for band in seen):
        return ranked
    named = (asset for asset in ranked if re.search(rf"(?<!\w){re.escape(asset.key)}(?!\w)", request, re.I))
    return list(dict.fromkeys([*bands, *named]))
