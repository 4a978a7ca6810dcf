"""Finding what a name means in one image: a band, or a channel that is computed from its colours."""

from collections.abc import Callable
from typing import NamedTuple

from tiledthresh.errors import UsageError
from tiledthresh.prepare.bands.bands import RGB, BandNames
from tiledthresh.prepare.channels.absorbance import Absorbance
from tiledthresh.prepare.channels.counterstain import Counterstain
from tiledthresh.prepare.channels.formulas import STAINS, Channel, Grey, Saturation, Stain
from tiledthresh.prepare.channels.names import NamedImage
from tiledthresh.prepare.channels.stains import DENSITIES, StainDensity


class Colours(NamedTuple):
    """What a channel of red, green and blue is made from."""

    bands: tuple[int, ...]
    white: float
    stains: str | None  # `--stains`


# The channels that are computed from red, green and blue.
NAMED: dict[str, Callable[[str, Colours], Channel]] = {
    "grey": lambda name, rgb: Grey(name, rgb.bands),
    "saturation": lambda name, rgb: Saturation(name, rgb.bands),
    "absorbance": lambda name, rgb: Absorbance(name, rgb.bands),
    "counterstain": lambda name, rgb: Counterstain(name, rgb.bands),
    **dict.fromkeys(STAINS, lambda name, rgb: Stain(name, rgb.bands, rgb.white)),
    **dict.fromkeys(DENSITIES, lambda name, rgb: StainDensity.named(name, rgb.bands, rgb.stains)),
}
_SPELLINGS = {"gray": "grey", "haematoxylin": "hematoxylin", "haematoxylin_od": "hematoxylin_od"}


def channels_named(text: str, image: NamedImage, stains: str | None) -> tuple[Channel, ...]:
    """Return the channels that a band's name or number, or a word such as "grey" or "all", stands for, if any.

    Empty text stands for grey in a colour image, and for all the bands of any other.
    """
    bands = image.bands
    if (band := find_band(text, bands)) is not None:
        return (plain(band, image),)
    word = _SPELLINGS.get(text.lower(), text.lower()) or ("grey" if bands.rgb else "all")
    if word == "counterstain" and not bands.rgb:
        return channels_named("", image, stains)
    if word == "all" or (word in ("grey", "index") and len(bands.shown) == 1):  # a display table leaves one band
        return tuple(plain(band, image) for band in bands.shown)
    if word not in NAMED:
        return ()
    if (rgb := colour_bands(bands)) is None:
        advice = ", or for fluorescence use --preset nuclei" if word == "absorbance" else ""
        raise UsageError(
            f"{image.name}: the channel '{word}' needs red, green and blue, and the image has {len(bands.shown)} "
            f"{'channels' if len(bands.shown) > 1 else 'channel'}; choose another with --channel{advice}"
        )
    return (NAMED[word](word, Colours(tuple(image.first + band for band in rgb), bands.limits[1], stains)),)


def plain(band: int, image: NamedImage) -> Channel:
    """Return one of an image's bands as a channel."""
    return Channel(image.bands.names[band], (image.first + band,))


def find_band(text: str, bands: BandNames) -> int | None:
    """Return the band that has this number, or else this name."""
    if text.isdecimal() and len(text) < 20 and int(text) < len(bands.names):
        return int(text)
    return band_named(text, bands)


def band_named(text: str, bands: BandNames) -> int | None:
    """Return the band that has this name or alias, in any case."""
    names = [name.casefold() for name in bands.names]
    if text.casefold() in names and text:
        return bands.names.index(text) if text in bands.names else names.index(text.casefold())
    if text.casefold() in bands.aliases:
        return bands.aliases[text.casefold()]
    return RGB.index(text.lower()) if bands.rgb and text.lower() in RGB else None


def colour_bands(bands: BandNames) -> tuple[int, ...] | None:
    """Return the bands that are red, green and blue, or None if there are no such three."""
    named = tuple(band for name in RGB if (band := band_named(name, bands)) is not None)
    return named if len(named) == 3 else bands.shown if len(bands.shown) == 3 else None
