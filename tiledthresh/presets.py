"""Presets: named sets of ordinary options."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tiledthresh.errors import unknown


class Preset(NamedTuple):
    summary: str
    options: Mapping[str, Any]


PRESETS: dict[str, Preset] = {}


def with_preset(given: Mapping[str, Any]) -> dict[str, Any]:
    """The given options on top of their preset's. The preset's parameters go only with its own method."""
    options = dict(given)
    if "preset" not in options:
        return options
    name = str(options.pop("preset")).lower()
    if name not in PRESETS:
        raise unknown("preset", name, PRESETS)
    preset = PRESETS[name].options
    if options.get("method", preset["method"]) == preset["method"]:
        options["params"] = {**preset.get("params", {}), **options.get("params", {})}
    return {**preset, "params": {}, **options}
