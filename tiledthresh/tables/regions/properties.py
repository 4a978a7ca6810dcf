"""Turns the properties of a vector file's features into columns of a table."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from tiledthresh.block import Array
from tiledthresh.components.facts import Columns
from tiledthresh.read.vectors import Layer


def property_columns(layers: Sequence[Layer]) -> Columns:
    """Return a column for each property of any layer and, where there are several layers, one that names them."""
    names = dict.fromkeys(name for layer in layers for name in layer.properties)
    columns = {
        name: [value for layer in layers for value in layer.properties.get(name, [None] * layer.shapes.size)]
        for name in names
    }
    if len(layers) > 1:
        columns.setdefault("layer", [layer.name for layer in layers for _ in layer.shapes])
    if "classification" in columns:
        columns["classification"] = [_class_name(each) for each in columns["classification"]]
    return {name: _column(values) for name, values in columns.items()}


def _class_name(value: object) -> object:
    """Return the name of a class of QuPath's, which it writes as an object. A derived class has several names."""
    if not isinstance(value, dict):
        return value
    return ": ".join(map(str, value["names"])) if isinstance(value.get("names"), list) else value.get("name")


def _column(values: list[Any]) -> Array:
    """Return an array of numbers if all the values are, and otherwise of objects. Lists and dicts become JSON."""
    kinds = set(map(type, values))
    if kinds in ({int}, {bool}, {float}, {int, float}):
        return np.array(values)
    return np.array([_plain(each) for each in values], object)


def _plain(value: object) -> object:
    if value is None or isinstance(value, str | int | float):
        return value
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else str(value)
