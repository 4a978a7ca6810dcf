"""`--channel`: from a SPEC to the channels that it names."""

from collections.abc import Callable

from tiledthresh.errors import UsageError, unknown
from tiledthresh.prepare.bands.bands import RGB, BandNames
from tiledthresh.prepare.channels.absorbance import Absorbance
from tiledthresh.prepare.channels.counterstain import Counterstain
from tiledthresh.prepare.channels.formulas import STAINS, Channel, Decibels, Difference, Grey, Saturation, Stain
from tiledthresh.prepare.channels.names import Names

# The channels that are computed from red, green and blue. Each is made from its name, those bands, and their white.
NAMED: dict[str, Callable[[str, tuple[int, ...], float], Channel]] = {
    "grey": lambda name, rgb, white: Grey(name, rgb),
    "saturation": lambda name, rgb, white: Saturation(name, rgb),
    "absorbance": lambda name, rgb, white: Absorbance(name, rgb),
    "counterstain": lambda name, rgb, white: Counterstain(name, rgb),
    **dict.fromkeys(STAINS, Stain),
}
_SPELLINGS = {"gray": "grey", "haematoxylin": "hematoxylin"}


def choose(spec: str | int | None, names: Names) -> tuple[Channel, ...]:
    """Return the channels that `--channel` asks for. By default a colour image is grey, and any other has all bands."""
    bands, source = names.source.bands, names.source.name
    text = "" if spec is None else str(spec).strip()
    if (band := _find(text, bands)) is not None:
        return (Channel(bands.names[band], (band,)),)
    word = _SPELLINGS.get(text.lower(), text.lower()) or ("grey" if bands.rgb else "all")
    if word == "counterstain" and not bands.rgb:
        return choose(None, names)
    if word == "water-index":
        return choose(_water_index(bands), names)
    if word == "all" or (word in ("grey", "index") and len(bands.shown) == 1):  # a display table leaves one band
        return tuple(Channel(bands.names[band], (band,)) for band in bands.shown)
    if word in NAMED:
        return (NAMED[word](word, _colours(word, bands, source), bands.limits[1]),)
    if word.startswith(("nd:", "db:")):
        kind, form = (Difference, "nd:A,B") if word.startswith("nd:") else (Decibels, "db:A")
        parts = text[3:].split(",") if kind is Difference else [text[3:]]
        if len(parts) != len(form.split(",")):
            raise UsageError(f"--channel {text}: write it as {form}")
        return (kind(text, tuple(_band(part.strip(), bands, source, ()) for part in parts)),)
    others = ("grey", "saturation", "absorbance", *STAINS, "all") if len(bands.shown) >= 3 else ("all",)
    return (Channel(text, (_band(text, bands, source, others),)),)


def _water_index(bands: BandNames) -> str | None:
    """Without such bands, the image is taken to be an index already."""
    infrared = next((name for name in ("swir16", "nir") if _find(name, bands) is not None), None)
    return f"nd:green,{infrared}" if infrared and _find("green", bands) is not None else None


def _find(text: str, bands: BandNames) -> int | None:
    if text.isdecimal() and int(text) < len(bands.names):
        return int(text)
    names = [name.casefold() for name in bands.names]
    if text.casefold() in names and text:
        return bands.names.index(text) if text in bands.names else names.index(text.casefold())
    if text.casefold() in bands.aliases:
        return bands.aliases[text.casefold()]
    return RGB.index(text.lower()) if bands.rgb and text.lower() in RGB else None


def _band(text: str, bands: BandNames, source: str, others: tuple[str, ...]) -> int:
    if (band := _find(text, bands)) is not None:
        return band
    if text.lstrip("-").isdecimal():
        raise UsageError(f"{source} has no channel {text}; its channels are numbered 0 to {len(bands.names) - 1}")
    problem = unknown(
        "channel", text, [*filter(None, bands.names), *bands.aliases, *others] or map(str, range(len(bands.names)))
    )
    raise UsageError(f"{source}: {problem}")


def _colours(word: str, bands: BandNames, source: str) -> tuple[int, ...]:
    named = tuple(band for name in RGB if (band := _find(name, bands)) is not None)
    if len(named) == 3 or len(bands.shown) == 3:
        return named if len(named) == 3 else bands.shown
    advice = ", or for fluorescence use --preset nuclei" if word == "absorbance" else ""
    raise UsageError(
        f"{source}: the channel '{word}' needs red, green and blue, and the image has {len(bands.shown)} "
        f"{'channels' if len(bands.shown) > 1 else 'channel'}; choose another with --channel{advice}"
    )
