"""Physical units: their names as OME-Zarr spells them, their symbols in OME-XML, and the conversion of lengths."""

import re

# The SI prefixes that OME-Zarr has, with their symbols and powers of ten.
_PREFIXES = {
    "yocto": ("y", -24), "zepto": ("z", -21), "atto": ("a", -18), "femto": ("f", -15), "pico": ("p", -12),
    "nano": ("n", -9), "micro": ("µ", -6), "milli": ("m", -3), "centi": ("c", -2), "deci": ("d", -1), "": ("", 0),
    "hecto": ("h", 2), "kilo": ("k", 3), "mega": ("M", 6), "giga": ("G", 9), "tera": ("T", 12), "peta": ("P", 15),
    "exa": ("E", 18), "zetta": ("Z", 21), "yotta": ("Y", 24),
}  # fmt: skip
OME_SYMBOLS = {
    **{f"{prefix}meter": f"{symbol}m" for prefix, (symbol, _) in _PREFIXES.items()},
    **{f"{prefix}second": f"{symbol}s" for prefix, (symbol, _) in _PREFIXES.items()},
    "angstrom": "Å", "inch": "in", "foot": "ft", "yard": "yd", "mile": "mi", "parsec": "pc",
    "minute": "min", "hour": "h", "day": "d",
}  # fmt: skip
_MICROMETRES = {
    **{f"{prefix}meter": float(f"1e{power + 6}") for prefix, (_, power) in _PREFIXES.items()},
    "angstrom": 1e-4, "inch": 25400.0, "foot": 304800.0, "yard": 914400.0, "mile": 1609344e3,
    "parsec": 3.0856775814913673e22,
}  # fmt: skip
# OME-XML's units that OME-Zarr lacks, as multiples of one that it has.
_MULTIPLES = {
    "dam": (10.0, "meter"), "das": (10.0, "second"), "thou": (1e-3, "inch"), "li": (1 / 12, "inch"),
    "pt": (1 / 72, "inch"), "ua": (149597870700.0, "meter"), "ly": (9460730472580800.0, "meter"),
}  # fmt: skip
_BY_SYMBOL = {symbol: name for name, symbol in OME_SYMBOLS.items()}
# All in lower case. So "Mm" and "MM" are millimetres here, as whoever types them means.
_SPELLINGS = {
    **{name + plural: name for name in OME_SYMBOLS for plural in ("", "s")},
    **{symbol: name for name, symbol in OME_SYMBOLS.items() if symbol.islower()},
    "å": "angstrom", "um": "micrometer", "micron": "micrometer", "microns": "micrometer", "inches": "inch",
    "feet": "foot", "us": "microsecond", "usec": "microsecond", "msec": "millisecond", "sec": "second", "hr": "hour",
}  # fmt: skip


def unit_name(text: object) -> str | None:
    """Return OME-Zarr's name for a unit in any common spelling, or None if it is not a known unit."""
    # ImageJ writes what is not ASCII as Java does, and the micro sign has a Greek twin.
    word = re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), str(text))
    return _SPELLINGS.get(word.strip().lower().replace("\u03bc", "µ").replace("metre", "meter"))


def ome_quantity(size: float, symbol: str) -> tuple[float, str | None]:
    """Convert a size in a unit of OME-XML, where case matters, to one in a unit of OME-Zarr, or with None for that."""
    if symbol in _MULTIPLES:
        factor, unit = _MULTIPLES[symbol]
        return size * factor, unit
    return size, _BY_SYMBOL.get(symbol) or unit_name(symbol)


def in_micrometres(size: float, unit: str | None) -> float:
    """Convert a length to micrometres. Return 0 if the unit is missing or is not a unit of length."""
    return size * _MICROMETRES.get(unit or "", 0)


METRE = in_micrometres(1, "meter")


def unit_side(text: str, power: int) -> float:
    """Return the side, in micrometres, of a unit of length, area or volume, such as mm, ha or um3.

    `power` is 1, 2 or 3 for those three kinds. Return 0 if the text is no unit of that kind.
    """
    if text == "ha":
        return 100 * METRE if power == 2 else 0
    found = re.fullmatch("([nuµμmck]?m)" + ("", "[2²]", "[3³]")[power - 1], text)
    return in_micrometres(1, unit_name(found[1])) if found else 0
