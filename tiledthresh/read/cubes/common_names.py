"""The common names, such as green and swir16, of a cube's variables."""

import re
from collections.abc import Collection, Mapping

from tiledthresh.read.cf.variables import Attributes

# The spellings of Open Data Cube products, without their underscores.
_SPELLINGS = {
    "coastalaerosol": "coastal", "blue": "blue", "green": "green", "red": "red",
    "rededge1": "rededge1", "rededge2": "rededge2", "rededge3": "rededge3",
    "nir": "nir", "nir1": "nir", "nir2": "nir08", "nirnarrow": "nir08", "nir08": "nir08",
    "swir1": "swir16", "swir16": "swir16", "swir2": "swir22", "swir22": "swir22",
}  # fmt: skip
_NUMBERED = re.compile(r"B(\d\d?|8A)")


def common_names(variables: Mapping[str, Attributes]) -> dict[str, tuple[str, ...]]:
    """Return the aliases of each variable, from its attributes and from the names of all of them.

    A variable's own name is no other's alias, and any other name goes to the first that claims it.
    """
    numbered = _sentinel_2_names(variables)
    declared = {name: _declared(attributes) for name, attributes in variables.items()}
    claims = {name: [*declared[name], *numbered.get(name, ())] or _spelt_out(name, variables) for name in variables}
    owners = {name.casefold(): name for name in variables}
    for name, aliases in claims.items():
        for alias in aliases:
            owners.setdefault(alias.casefold(), name)
    if "nir08" in owners:  # Landsat has no wider band
        owners.setdefault("nir", owners["nir08"])
    return {
        name: tuple(alias for alias, owner in owners.items() if owner == name and alias != name.casefold())
        for name in variables
    }


def _declared(attributes: Attributes) -> list[str]:
    values = (attributes.get(key) for key in ("common_name", "eo:common_name"))
    return [value.strip() for value in values if isinstance(value, str) and value.strip()]


def _spelt_out(name: str, names: Collection[str]) -> list[str]:
    """Return the common name that `name` is another spelling of, if there is one."""

    def plain(text: str) -> str:
        return text.lower().replace("_", "")

    # Some products number their shortwave bands up to 3, and then the numbers mean other wavelengths.
    if plain(name) in ("swir1", "swir2") and "swir3" in map(plain, names):
        return []
    return [_SPELLINGS[plain(name)]] if plain(name) in _SPELLINGS else []


def _sentinel_2_names(names: Collection[str]) -> dict[str, tuple[str, ...]]:
    """Return the aliases of names such as B03, if the set of names shows that the sensor is Sentinel-2."""
    bands = {name: "B" + found[1].zfill(2) for name in names if (found := _NUMBERED.fullmatch(name.upper()))}
    if not bands:
        return {}
    from tiledthresh.read.products.sentinel import SPECTRAL

    # Landsat has no B8A or B12. Where its numbers have a leading zero, as in the harmonised product, it has no B08
    # either, and its thermal B11 comes with B10 or with its infrared bands, B05 to B07.
    present, written = set(bands.values()), {name.upper() for name in names}
    has_zeros = any(name.upper().startswith("B0") for name in bands)
    is_swir = has_zeros and "B11" in present and present.isdisjoint({"B05", "B06", "B07", "B10"})
    if not present <= SPECTRAL.keys() or not (is_swir or written & {"B8A", "B12", "B08", "SCL"}):
        return {}
    return {name: (band, *SPECTRAL[band]) for name, band in bands.items()}
