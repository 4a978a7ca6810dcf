"""`Item`, one source of a batch: which image it is, how it is opened, and what its results are called."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from tiledthresh.errors import UsageError
from tiledthresh.options import OPTIONS, Reading, is_path
from tiledthresh.read.dataset import Scene
from tiledthresh.read.finding.sources import address_in
from tiledthresh.storage import locate, redact

PLACEHOLDER = "{name}"
_SUFFIX = re.compile(r"(?i)(_MTL|\.ome|\.companion|\.nii|\.safe|\.zarr)*\.[a-z][a-z0-9]{0,7}$")
_MAX_NAME_BYTES = 180  # which leaves room for the names of the hidden files beside it
_MAX_TAG_BYTES = 40


class Item(NamedTuple):
    """A source for `run_batch`, with a name of your choice for its results.

    Attributes:
        source: The image's path or URL.
        name: What its files are called, before their suffixes.
        preview_suffix: What follows that name for the preview.
        scene: Which image of the source it is. `run_batch` fills this in for the sources that it finds.
        tag: What tells it from the source's other images, such as "s2" or "A1_f0"; empty if no other is taken.
    """

    source: str
    name: str
    preview_suffix: str = ".preview.png"
    scene: Scene = Scene()
    tag: str = ""

    @property
    def shown(self) -> str:
        """The source as reports show it: an absolute path, or a URL without credentials."""
        return shown(self.source)


def item_of(source: str, scene: Scene, is_one_of_several: bool = False) -> Item:
    """Return the item for one image of a source, with the name that it has unless another source has it too."""
    if not is_one_of_several:
        return Item(source, _stem(source, _MAX_NAME_BYTES), scene=scene)
    tag = f"{scene.well}_f{scene.field}".lstrip("_") if scene.field else f"s{scene.series}"
    ending = f"_{_safe(tag, _MAX_TAG_BYTES)}"
    return Item(source, _stem(source, _MAX_NAME_BYTES - len(ending.encode())) + ending, scene=scene, tag=tag)


def owner_of(item: Item) -> str:
    """Return the text by which the records know an item from one run to the next."""
    return f"{item.shown}#{item.tag}" if item.tag else item.shown


def group_address(item: Item) -> str:
    """Return the address of an item's own group in an OME-Zarr store, or else that of its source."""
    return address_in(item.source, item.scene.group) if item.scene.group else item.source


def address_of(item: Item) -> str:
    """Return the path or URL at which an item is opened."""
    # Opening a plate lists all its fields, which would take quadratic time if it were done for each.
    return group_address(item) if item.tag else item.source


def reading_of(item: Item, reading: Reading) -> Reading:
    """Return the options that open an item at its address: with its series, and with its name in every path."""
    reading = replace(reading, **{name: with_name(value, item.name) for name, value in other_sources(reading).items()})
    if address_of(item) != item.source:
        return replace(reading, array=None)
    return reading if item.scene.series is None else replace(reading, series=item.scene.series)


def other_sources(reading: Reading) -> dict[str, Any]:
    """Return the options that name other files, such as `roi` and `inputs`."""
    return {name: value for name, value in vars(reading).items() if OPTIONS[name].is_source}


def with_name(value: object, name: str) -> Any:
    """Return an option's value with `name` in place of the placeholder in each of its paths."""
    if isinstance(value, Mapping):
        return {key: with_name(each, name) for key, each in value.items()}
    if isinstance(value, tuple):
        return tuple(with_name(each, name) for each in value)
    return os.fspath(value).replace(PLACEHOLDER, name) if is_path(value) else value


def patterns_in(value: object) -> list[str]:
    """Return the paths with the placeholder in an option's value, or in a mapping of options."""
    if isinstance(value, Mapping | tuple):
        members = value.values() if isinstance(value, Mapping) else value
        return [pattern for each in members for pattern in patterns_in(each)]
    return [os.fspath(value)] if is_path(value) and PLACEHOLDER in os.fspath(value) else []


def shown(source: str) -> str:
    """Return a source's absolute path, or its URL without credentials."""
    with suppress(UsageError):
        return locate(source).path
    return redact(source)


def _stem(source: str, max_bytes: int) -> str:
    """Return a source's name without its suffixes."""
    name = source
    with suppress(UsageError):
        name = locate(source).name
    return _safe(_SUFFIX.sub("", redact(name)), max_bytes) or "image"


def _safe(name: str, max_bytes: int) -> str:
    """Return a name that any file system takes."""
    name = re.sub(r'[\x00-\x1f\\/:*?"<>|]', "_", name).lstrip(".")
    return name.encode(errors="replace").replace(b"?", b"_")[:max_bytes].decode(errors="ignore")
