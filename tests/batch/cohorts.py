"""Small plates and annotations for the tests of cohorts."""

import csv
import json

import numpy as np
import zarr

# The well, the field, and how many nuclei it has.
FIELDS = [("A/1", "0", 1), ("A/1", "1", 2), ("B/2", "0", 3)]


def nuclei(count):
    """Return two channels. In the second, nucleus i has the value 100 * count + i."""
    image = np.full((2, 48, 80), 10, np.uint16)
    for i in range(count):
        image[:, 10:20, 5 + 20 * i : 15 + 20 * i] = np.reshape([2000, 100 * count + i], (2, 1, 1))
    return image


def write_image(group, pixels, name="image"):
    group.create_array("0", data=pixels)
    axes = [{"name": "c", "type": "channel"}, *({"name": axis, "type": "space"} for axis in "yx")]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 1]}]}
    group.attrs["multiscales"] = [{"version": "0.4", "name": name, "axes": axes, "datasets": [level]}]


def write_plate(path, fields=FIELDS):
    plate = zarr.open_group(path, mode="w", zarr_format=2)
    plate.attrs["plate"] = {"wells": [{"path": well} for well in dict.fromkeys(each[0] for each in fields)]}
    for well, field, count in fields:
        group = plate.require_group(well)
        group.attrs["well"] = {"images": [{"path": each[1]} for each in fields if each[0] == well]}
        write_image(group.require_group(field), nuclei(count))
    return path


def write_boxes(path, *boxes):
    """Write GeoJSON with a feature for each (x0, y0, x1, y1, properties)."""
    features = [
        {
            "type": "Feature",
            "properties": properties,
            "geometry": {"type": "Polygon", "coordinates": [[[x0, y0], [x1, y0], [x1, y1], [x0, y1], [x0, y0]]]},
        }
        for x0, y0, x1, y1, properties in boxes
    ]
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))
