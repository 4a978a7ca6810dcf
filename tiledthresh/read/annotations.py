"""Reading a slide's annotations from the XML of Aperio ImageScope and of ASAP. Both are in pixels of level 0."""

import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from tiledthresh.block import Array

if TYPE_CHECKING:
    from shapely import Geometry

Feature = tuple["Geometry | None", dict[str, Any]]  # a shape and its properties

_APERIO_FREEHAND, _APERIO_RECTANGLE, _APERIO_ELLIPSE = "0", "1", "2"  # the other types are arrows and rulers
_ASAP_OPEN_TYPES = ("Dot", "PointSet", "Measurement")
_ELLIPSE_CORNERS = 720


def is_annotation_xml(start: bytes) -> bool:
    """Whether a file that starts with these bytes has the root element of either format."""
    text = re.sub(rb"<!--.*?-->", b"", start.replace(b"\0", b""), flags=re.DOTALL)  # UTF-16 has the zeros
    root = re.search(rb"<(\w+)", text)
    return bool(root and root[1] in (b"Annotations", b"ASAP_Annotations"))


def read_annotations(content: bytes) -> list[Feature]:
    """Return each annotation with its `name` and `classification`. One that encloses nothing has no shape."""
    root = fromstring(content)
    return list(_asap(root) if root.tag == "ASAP_Annotations" else _aperio(root))


def _asap(root: Element) -> Iterator[Feature]:
    """A spline counts as the polygon of its control points."""
    for annotation in root.iter("Annotation"):
        corners = sorted(annotation.iter("Coordinate"), key=lambda corner: int(corner.get("Order", 0)))
        shape = None if annotation.get("Type") in _ASAP_OPEN_TYPES else _polygon(_points(corners))
        group = annotation.get("PartOfGroup", "None")
        yield shape, {"name": annotation.get("Name") or None, "classification": None if group == "None" else group}


def _aperio(root: Element) -> Iterator[Feature]:
    """The class is the name of the layer. What was drawn with the negative pen is cut out of the layer's regions."""
    import shapely

    for layer in root.iter("Annotation"):
        regions = [(region, _aperio_shape(region)) for region in layer.iter("Region")]
        holes = np.array([shape for region, shape in regions if region.get("NegativeROA") == "1"], object)
        for region, shape in regions:
            if region.get("NegativeROA") != "1":
                properties = {"name": region.get("Text") or None, "classification": layer.get("Name") or None}
                # A region that was drawn inside a hole is an island, which that hole does not erase.
                own = holes[shapely.intersects(holes, shape) & ~shapely.covers(holes, shape)]
                yield shapely.difference(shape, shapely.union_all(own)) if own.size else shape, properties


def _aperio_shape(region: Element) -> "Geometry | None":
    kind, points = region.get("Type", _APERIO_FREEHAND), _points(list(region.iter("Vertex")))
    if kind not in (_APERIO_FREEHAND, _APERIO_RECTANGLE, _APERIO_ELLIPSE) or region.get("GeoShape") == "Points":
        return None
    if kind != _APERIO_FREEHAND and len(points) == 2:  # which are opposite corners of its box
        (left, top), (right, bottom) = points
        if kind == _APERIO_RECTANGLE:
            return _polygon(np.array([(left, top), (right, top), (right, bottom), (left, bottom)]))
        angles = np.linspace(0, 2 * np.pi, _ELLIPSE_CORNERS, endpoint=False)
        points = points.mean(0) + np.column_stack([np.cos(angles), np.sin(angles)]) * (points[1] - points[0]) / 2
    return _polygon(points)


def _points(corners: Sequence[Element]) -> Array:
    """Return x and y of each corner. Some locales write them with a decimal comma."""
    return np.array([[float(corner.attrib[axis].replace(",", ".")) for axis in "XY"] for corner in corners])


def _polygon(points: Array) -> "Geometry | None":
    import shapely

    if len(points) < 3:
        return None
    return shapely.make_valid(shapely.Polygon(points), method="structure", keep_collapsed=False)
