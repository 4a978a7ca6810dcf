"""What must change around a new label image: the list in `labels`, and consolidated copies of the metadata."""

import os
from collections.abc import Iterator

from tiledthresh.errors import InputError
from tiledthresh.storage import Local
from tiledthresh.write.labels.host import HostImage
from tiledthresh.write.labels.metadata import group_documents
from tiledthresh.write.labels.place import Document, groups_around, read_document

_NO_COPIES = {"kind": "inline", "must_understand": False, "metadata": {}}


def updated_listing(host: HostImage, output: Local) -> dict[Local, Document]:
    """Return the files of the group `labels` that change when it gains the new name, with their new content."""
    changes = {}
    for name, fresh in group_documents(host, {"labels": []}, {}).items():
        file = output.parent / name
        document = read_document(file) or fresh
        if name != ".zgroup":
            names = _names(host, document.setdefault("attributes", {}) if name == "zarr.json" else document)
            if not isinstance(names, list):
                raise InputError(f"{file} is damaged: its 'labels' is not a list")
            if output.name not in names:
                names.append(output.name)
        if document != read_document(file):
            changes[file] = document
    return changes


def _names(host: HostImage, attributes: Document) -> object:
    ome = attributes.setdefault("ome", {"version": host.version}) if host.version else attributes
    return ome.setdefault("labels", [])


def updated_consolidated(host: HostImage, output: Local) -> Iterator[tuple[Local, Document]]:
    """Yield each file of consolidated metadata that covers the image, with the labels brought up to date.

    Readers believe these copies before the files themselves.
    """
    labels, is_new = output.parent, host.zarr_format == 3
    for group in (labels, *groups_around(output)):
        file = group / ("zarr.json" if is_new else ".zmetadata")
        document = read_document(file)
        holder = document.get("consolidated_metadata") if is_new else document
        if holder and _covers(holder.get("metadata", {}), group, host.location):
            holder["metadata"] = _renewed(holder.get("metadata", {}), group, labels)
            yield file, document


def _key(location: Local, group: Local) -> str:
    return os.path.relpath(location.path, group.path).replace(os.sep, "/")


def _covers(copies: Document, group: Local, image: Local) -> bool:
    key = _key(image, group)
    return key in (".", "..") or key in copies or f"{key}/.zgroup" in copies


def _renewed(copies: Document, group: Local, labels: Local) -> Document:
    prefix = "" if group == labels else f"{_key(labels, group)}/"
    copies = {key: copy for key, copy in copies.items() if not f"{key}/".startswith(prefix)}
    copies |= {_key(place, group): copy for place, copy in _copies(labels) if place != group}
    return dict(sorted(copies.items(), key=lambda item: item[0].split("/")))  # zarr needs siblings side by side


def _copies(node: Local) -> Iterator[tuple[Local, Document]]:
    """Yield the metadata of a node and of all below it. Format 3 keys a copy by its node, and format 2 by its file."""
    document = read_document(node / "zarr.json")
    is_group = document.get("node_type") == "group" or (node / ".zgroup").is_file()
    if document:
        yield node, (document | {"consolidated_metadata": _NO_COPIES} if is_group else document)
    for name in (".zgroup", ".zarray", ".zattrs"):
        if (node / name).is_file():
            yield node / name, read_document(node / name)
    if is_group:
        for name in node.children():
            yield from _copies(node / name)
