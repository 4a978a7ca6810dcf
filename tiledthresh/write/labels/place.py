"""Where a label image goes: IMAGE/labels/NAME, and the Zarr groups around it."""

import json
import os
from typing import Any

from tiledthresh.errors import InputError, UsageError, cause
from tiledthresh.storage import Local, Location

Document = dict[str, Any]


def read_document(file: Location) -> Document:
    """Return the object in a JSON file, or an empty one if there is no such file."""
    if not file.is_file():
        return {}
    try:
        document = json.loads(file.read())
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {file}: {cause(error)}") from error
    if not isinstance(document, dict):
        raise InputError(f"{file} is damaged: it holds no JSON object")
    return document


def ome_of(group: Location) -> Document:
    """Return a group's OME metadata, in either Zarr format."""
    attributes = read_document(group / "zarr.json").get("attributes") or read_document(group / ".zattrs")
    return dict(attributes.get("ome") or attributes)


def label_place(location: Location) -> Local:
    """Check a path that ends in labels/NAME, and return it with the links to its image resolved."""
    image = location.parent.parent
    if not isinstance(image, Local):
        raise UsageError(f"{location}: labels can be added only to an image on disk; write a .zarr of its own")
    if not ome_of(image).get("multiscales"):
        raise UsageError(
            f"{location}: {image} is no OME-Zarr image, so it cannot take labels (in a plate or a collection, the "
            "image is a group further down, such as A/1/0 or 0). Other outputs must end in .zarr, .tif or .png"
        )
    if location.name.startswith((".", "__")) or location.name == "zarr.json":
        raise UsageError(f"{location}: Zarr keeps the name {location.name} for itself; choose another")
    return Local(os.path.realpath(image.path)) / "labels" / location.name


def groups_around(output: Local) -> list[Local]:
    """Return the image and the groups that hold it, outwards to the root of the store."""
    groups = [output.parent.parent]
    while (above := groups[-1].parent) != groups[-1] and any(
        (above / name).is_file() for name in (".zgroup", "zarr.json")
    ):
        groups.append(above)
    return groups


def hidden_beside(group: Local, name: str) -> Local:
    """Return a hidden name beside the group, or inside it if nothing can be made beside it and moved in."""
    above = group.parent
    usable = os.access(above.path, os.W_OK) and os.stat(above.path).st_dev == os.stat(group.path).st_dev
    return above / f".{group.name}.{name}" if usable else group / f".{name}"


def working_folder(output: Local) -> Local:
    """Return the staging folder. It lies beside the store, so that an unfinished run leaves nothing inside it."""
    groups = groups_around(output)
    store = next((group for group in groups if group.name.lower().endswith(".zarr")), groups[-1])
    inside = os.path.relpath(output.path, store.path).replace(os.sep, ".")
    return hidden_beside(store, f"{inside}.partial")
