"""How statistics merge, and how a journal stores them.

A statistic is a number, an array or a class with `+`; a list, whose parts are collected; or a tuple or dict of
statistics. None is the empty one.
"""

import io
import json
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from itertools import zip_longest
from typing import Any, TypeAlias, TypeVar

import numpy as np

from tiledthresh.block import Array

Statistic: TypeAlias = Any  # any nesting of the above; the step that asks for one knows its shape
T = TypeVar("T", bound=type)
_PLAIN = {float, int, str, type(None)}
_STORABLE: dict[str, type] = {}
_STORED_NAMES: dict[type, str] = {}


def merge(*parts: Statistic) -> Statistic:
    """Return the statistic of all the parts together. Tuples and dicts merge entry by entry, and the rest with `+`."""
    present = [part for part in parts if part is not None]
    if len(present) < 2:
        return present[0] if present else None
    if isinstance(present[0], tuple):
        return tuple(merge(*column) for column in zip_longest(*present))  # an older journal's may be shorter
    if isinstance(present[0], dict):
        keys = dict.fromkeys(key for part in present for key in part)
        return {key: merge(*(part.get(key) for part in present)) for key in keys}
    return sum(present[1:], present[0])


def storable(cls: T) -> T:
    """Let a dataclass be stored in a journal. Its name and the order of its fields become part of that format."""
    return storable_as(cls.__name__)(cls)


def storable_as(name: str) -> Callable[[T], T]:
    """Return a decorator like `storable`, for a class that journals know by another name."""

    def register(cls: T) -> T:
        _STORABLE[name], _STORED_NAMES[cls] = cls, name
        return cls

    return register


def dumps(statistic: Statistic) -> bytes:
    """Return a statistic as the bytes of an npz file: its structure as JSON, then its arrays. Nothing is pickled."""
    arrays: list[Array] = []

    def describe(item: Statistic) -> object:
        if type(item) in _PLAIN:
            return item
        if isinstance(item, np.ndarray):
            arrays.append(item)
            return ["array", len(arrays)]
        if isinstance(item, dict):
            return ["dict", [describe(pair) for pair in item.items()]]
        if isinstance(item, tuple | list):
            return ["list" if isinstance(item, list) else "tuple", [describe(part) for part in item]]
        if is_dataclass(item):
            name = _STORED_NAMES.get(type(item), type(item).__name__)
            return [name, [describe(getattr(item, field.name)) for field in fields(item)]]
        return item.item() if isinstance(item, np.generic) else item

    buffer, structure = io.BytesIO(), json.dumps(describe(statistic))
    np.savez(buffer, np.frombuffer(structure.encode(), np.uint8), *arrays)
    return buffer.getvalue()


def loads(data: bytes) -> Statistic:
    """Return the statistic that `dumps` turned into these bytes."""
    containers: dict[str, type] = {"dict": dict, "list": list, "tuple": tuple}

    def build(item: object) -> Statistic:
        if not isinstance(item, list):
            return item
        kind, content = item
        if kind == "array":
            return arrays[f"arr_{content}"]
        parts = [build(part) for part in content]
        return containers[kind](parts) if kind in containers else _STORABLE[kind](*parts)

    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        return build(json.loads(arrays["arr_0"].tobytes()))
