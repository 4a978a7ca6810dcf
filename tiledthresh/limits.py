"""The limits on an image and on options, and how sizes are worded in messages.

Each limit is checked before any memory is allocated for what it limits.
"""

MAX_PIXELS = 10**13  # keeps a sum of 16-bit gradients inside 64 bits
MAX_SIDE = 2**24
MAX_PLANES = 10**6
MAX_TILE_BYTES = 4 * 2**30  # one tile, strip or chunk, decoded
MAX_WINDOW = 4095  # keeps Bradley's products inside 64 bits
MAX_CELL = 2047  # likewise for Otsu's criterion in a cell
MAX_CLASSES = 32
MAX_PNG_PIXELS = 2**27


def size_text(count: float) -> str:
    """Return a number of bytes as text, such as "1.5 GiB"."""
    for unit in ("B", "KiB", "MiB", "GiB"):
        if count < 1024:
            return f"{count:.4g} {unit}" if count >= 1000 else f"{count:.3g} {unit}"
        count /= 1024
    return f"{count:.4g} TiB"


def area_text(area: float, unit: str) -> str:
    """Return an area in m2 or um2 as text. From a million up it is given in km2 or mm2."""
    if area >= 1e6:
        area, unit = area / 1e6, {"m2": "km2", "um2": "mm2"}[unit]
    return f"{area:,.6g} {unit}" if area < 1e5 else f"{area:,.0f} {unit}"
