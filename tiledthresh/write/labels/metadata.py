"""A label image's own metadata, which repeats the image's axes and transformations."""

from dataclasses import replace

from tiledthresh.read.zarr.ome import ome_axes
from tiledthresh.write.formats import zarr
from tiledthresh.write.labels.host import HostImage
from tiledthresh.write.labels.levels import upper_levels
from tiledthresh.write.labels.place import Document
from tiledthresh.write.pyramid import Pyramid


def write_metadata(host: HostImage, name: str, full: Pyramid, classes: int, provenance: Document) -> None:
    """Write the metadata of every level and of the group. `full` is the label image's level 0."""
    kept = [host.axes.index(axis) for axis in full.grid.axes]
    names = [each["name"] for each in ome_axes(host.multiscale)] or list(host.axes)
    documents: Document = {}
    for level in (full, *(each.target for each in upper_levels(full, host.levels))):
        plain = replace(level, grid=replace(level.grid, georeference=None))
        documents |= zarr.level_documents(plain, 0, [names[i] for i in kept])
    label = {**zarr.image_label(classes), "source": {"image": "../../"}}
    if "version" in host.multiscale:
        label["version"] = host.multiscale["version"]
    image = host.multiscale
    placed = _with_systems(image) if "coordinateSystems" in image else _with_axes(image, kept)
    ome = {"multiscales": [{"name": name, "type": "nearest", **placed}], "image-label": label}
    zarr.write_documents(full.location, documents | group_documents(host, ome, {"tiledthresh": provenance}))


def group_documents(host: HostImage, ome: Document, others: Document) -> Document:
    """Return the metadata files of a new group, by name."""
    attributes = {"ome": {"version": host.version, **ome}} if host.version else ome
    if host.zarr_format == 2:
        return {".zattrs": attributes | others, ".zgroup": {"zarr_format": 2}}
    return {"zarr.json": {"zarr_format": 3, "node_type": "group", "attributes": attributes | others}}


def _with_systems(image: Document) -> Document:
    """Return the multiscale entry for OME-Zarr 0.6 and later, which has named coordinate systems.

    A transformation that names a path leads out of the image's group, so it is not copied.
    """
    datasets = []
    for number, level in enumerate(image["datasets"]):
        path = str(number)
        steps = [
            step | {"input": path if isinstance(step.get("input"), str) else {"path": path}}
            for step in level["coordinateTransformations"]
        ]
        datasets.append({"path": path, "coordinateTransformations": steps})
    multiscale = {"coordinateSystems": image["coordinateSystems"], "datasets": datasets}
    if onward := [step for step in image.get("coordinateTransformations") or [] if not _names_a_path(step)]:
        multiscale["coordinateTransformations"] = onward
    return multiscale


def _names_a_path(value: object) -> bool:
    if isinstance(value, dict):
        return bool(value.get("path")) or _names_a_path(list(value.values()))
    return isinstance(value, list) and any(map(_names_a_path, value))


def _with_axes(image: Document, kept: list[int]) -> Document:
    """Return the multiscale entry for OME-Zarr up to 0.5, with only the `kept` axes."""
    datasets = [{"path": str(i), **_transformations(each, kept)} for i, each in enumerate(image["datasets"])]
    multiscale = {"datasets": datasets, **_transformations(image, kept)}
    if "version" in image:
        multiscale["version"] = image["version"]
    if "axes" in image:
        multiscale["axes"] = [image["axes"][i] for i in kept]
    return multiscale


def _transformations(owner: Document, kept: list[int]) -> Document:
    steps = [
        {key: [value[i] for i in kept] if key in ("scale", "translation") else value for key, value in step.items()}
        for step in owner.get("coordinateTransformations") or []
    ]
    return {"coordinateTransformations": steps} if steps else {}
