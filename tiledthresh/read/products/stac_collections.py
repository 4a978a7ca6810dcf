"""Listing the items of a STAC ItemCollection, which holds them, or of a Collection or Catalog, which links to them."""

import json
from dataclasses import dataclass, replace

from tiledthresh.errors import InputError, cause
from tiledthresh.options import Reading
from tiledthresh.read.dataset import Dataset, Option, check_options
from tiledthresh.read.file_sets import map_files
from tiledthresh.read.products.catalogues import Json
from tiledthresh.read.products.stac import open_item, resolve_link
from tiledthresh.storage import Location, redact

_TAKES: tuple[Option, ...] = ("level",)


@dataclass(frozen=True, eq=False)
class StacItem:
    """A parsed item, with the document that holds it."""

    name: str
    location: Location
    item: Json

    def open(self, reading: Reading) -> Dataset:
        check_options(self.name, reading, _TAKES)
        return replace(open_item(self.item, self.location, reading), name=self.name)


def list_items(location: Location, warnings: list[str]) -> list[StacItem]:
    """Return the items of any STAC document in their order, and add to `warnings` if there are more elsewhere."""
    try:
        items = _items(location, _parse(location), {location.path}, warnings)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{location} is not a valid STAC document: {redact(cause(error))}") from None
    if not items:
        raise InputError(f"{location} neither holds nor links to any STAC item; save a search's answer, and name that")
    return items


def _items(location: Location, document: Json, visited: set[str], warnings: list[str]) -> list[StacItem]:
    if document.get("type") == "Feature":
        return [StacItem(str(location), location, document)]
    links = document.get("links") or ()
    if any(link.get("rel") == "next" for link in links):
        warnings.append(f"{location} is one page of a search, and the items of any further pages are left out")
    if "features" in document:
        features = enumerate(document["features"])
        return [StacItem(f"{location}#{item.get('id', index)}", location, item) for index, item in features]
    linked = [resolve_link(location, link["href"]) for link in links if link.get("rel") in ("item", "child")]
    new = [each for each in dict.fromkeys(linked) if each.path not in visited]
    visited.update(each.path for each in new)
    documents = zip(new, map_files(_parse, new), strict=True)
    return [item for each, parsed in documents for item in _items(each, parsed, visited, warnings)]


def _parse(location: Location) -> Json:
    try:
        document: Json = json.loads(location.read())
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the STAC document {location}: {redact(cause(error))}") from None
    return document
