"""Physical units: their names as OME-Zarr spells them, and the conversion of lengths."""

_UNITS = {
    "angstrom": ("å",),
    "nanometer": ("nm",),
    "micrometer": ("um", "µm", "μm", "micron", "microns", "\\u00b5m", "micrometre"),
    "millimeter": ("mm",),
    "centimeter": ("cm",),
    "meter": ("m", "metre", "meters", "metres"),
    "kilometer": ("km", "kilometre", "kilometers", "kilometres"),
    "inch": ("in", "inches"),
    "foot": ("ft", "feet"),
    "millisecond": ("ms",),
    "second": ("s", "sec"),
    "minute": ("min",),
    "hour": ("h", "hr"),
}


_MICROMETRES = {
    "angstrom": 1e-4, "nanometer": 1e-3, "micrometer": 1.0, "millimeter": 1e3, "centimeter": 1e4, "meter": 1e6,
    "kilometer": 1e9, "inch": 25400.0, "foot": 304800.0,
}  # fmt: skip


def unit_name(text: object) -> str | None:
    """Return OME-Zarr's name for a unit in any common spelling, or None if it is not a known unit."""
    word = str(text).strip().lower()
    return next((name for name, spellings in _UNITS.items() if word == name or word in spellings), None)


def in_micrometres(size: float, unit: str | None) -> float:
    """Convert a length to micrometres. Return 0 if the unit is missing or is not a unit of length."""
    return size * _MICROMETRES.get(unit or "", 0)


METRE = in_micrometres(1, "meter")
