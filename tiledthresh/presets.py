"""Presets: named sets of ordinary options."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tiledthresh.errors import unknown


class Preset(NamedTuple):
    summary: str
    options: Mapping[str, Any]


PRESETS = {
    "tissue": Preset(
        "Solid tissue on a stained brightfield slide.",
        {"method": "li", "channel": "saturation", "smooth": "8um", "min_size": "2500um2", "fill_holes": "5000um2"},
    ),
    "nuclei": Preset(
        "Bright nuclei, up to about 100 pixels across, in fluorescence.",
        {"method": "li", "smooth": 3, "flatten": 101, "min_size": 20, "fill_holes": 200},
    ),
    "water": Preset(
        "Open water, on an index such as --channel nd:GREEN,SWIR.",
        {"method": "otsu", "foreground": "bright", "min_size": 4, "fill_holes": 4},
    ),
    "water-sar": Preset(
        "Open water, on radar backscatter in dB; for linear power add --channel db:0.",
        {"method": "otsu", "foreground": "dark", "smooth": 5, "min_size": 10, "fill_holes": 10},
    ),
    "document": Preset(
        "Ink on a scanned page, as 1.",
        {"method": "strokes", "foreground": "dark", "min_size": 15},
    ),
}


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
