"""Presets: named sets of ordinary options for one kind of image."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tiledthresh.errors import unknown


class Preset(NamedTuple):
    summary: str
    options: Mapping[str, Any]


PRESETS = {
    "tissue": Preset(
        "Tissue on a stained brightfield slide, without ink and dark borders.",
        {"method": "tissue", "channel": "absorbance", "min_size": "2500um2", "fill_holes": "5000um2"},
    ),
    "nuclei": Preset(
        "Bright nuclei, up to about 100 pixels across, in fluorescence.",
        {
            "method": "outline",
            "params": {"glow": 0.4, "haze": 0.3},
            "channel": "counterstain",
            "smooth": 3,
            "flatten": 101,
            "min_size": 20,
            "fill_holes": 50,
        },
    ),
    "water": Preset(
        "Open water, in bands named green and swir16 or nir, or on an index such as --channel nd:GREEN,SWIR.",
        {
            "method": "index",
            "channel": "water-index",
            "foreground": "bright",
            "hysteresis": 0.35,
            "min_size": 4,
            "fill_holes": 4,
        },
    ),
    "water-sar": Preset(
        "Open water, on calibrated radar backscatter in VV or HH, as dB or linear power.",
        {
            "method": "split",
            "params": {"cell": 40, "gap": 6, "low": -22, "high": -12, "fallback": -16},
            "channel": "co-polarised",
            "backscatter": "auto",
            "foreground": "dark",
            "smooth": 5,
            "min_size": 20,
            "fill_holes": 20,
        },
    ),
    "document": Preset(
        "Ink on a scanned page, as 1.",
        {"method": "ink", "foreground": "dark", "min_size": 15},
    ),
}


# A preset's options are tuned to its method. If the user chooses another method, side or channel, the preset uses the
# simpler options below, which suit any method.
# They may not change: runs that the first release left unfinished resume with them.
GENERAL: dict[str, Mapping[str, Any]] = {
    "tissue": {
        "method": "li", "channel": "saturation", "smooth": "8um", "min_size": "2500um2", "fill_holes": "5000um2",
    },
    "nuclei": {"method": "li", "smooth": 3, "flatten": 101, "min_size": 20, "fill_holes": 200},
    "water": {"method": "otsu", "foreground": "bright", "min_size": 4, "fill_holes": 4},
    "water-sar": {"method": "otsu", "foreground": "dark", "smooth": 5, "min_size": 10, "fill_holes": 10},
    "document": {"method": "strokes", "foreground": "dark", "min_size": 15},
}  # fmt: skip
# These stay beside a general set: they only say what the pixels are.
_FOR_ANY_METHOD = (("backscatter", "auto"), ("channel", "water-index"), ("channel", "co-polarised"))
_GENERAL_PARAMS = {"classes"}  # those that only the general sets' methods have


def with_preset(given: Mapping[str, Any], general: bool = False) -> dict[str, Any]:
    """Return the given options on top of those of their preset.

    The preset's general options are used if `general` is set, or if the user's choices rule out its own.
    """
    options = dict(given)
    if "preset" not in options:
        return options
    name = str(options.pop("preset")).lower()
    if name not in PRESETS:
        raise unknown("preset", name, PRESETS)
    preset = PRESETS[name].options
    if general:
        preset = GENERAL[name]
    elif _rules_out(preset, options):
        preset = {**GENERAL[name], **{key: value for key, value in _FOR_ANY_METHOD if preset.get(key) == value}}
    if isinstance(options.get("method", ""), str):  # an instance brings its own parameters
        options["params"] = {**preset.get("params", {}), **options.get("params", {})}
    return {**preset, **options}


def _rules_out(preset: Mapping[str, Any], given: Mapping[str, Any]) -> bool:
    """Whether the user asked for another method, side or channel than the ones that the preset is made for."""
    own = {"foreground": "bright", **preset}
    # These only pick bands, so the user may pick others.
    if own.get("channel") in ("counterstain", "water-index", "co-polarised"):
        del own["channel"]
    for name in {"method", "foreground", "channel"} & own.keys() & given.keys():
        if str(getattr(given[name], "name", given[name])).strip().lower() != own[name]:
            return True
    return bool(_GENERAL_PARAMS & given.get("params", {}).keys())
