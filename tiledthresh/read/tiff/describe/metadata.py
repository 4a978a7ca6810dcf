"""Reading pixel sizes and channel names, from wherever each kind of TIFF keeps them."""

import math
import re
from contextlib import suppress
from xml.etree import ElementTree

from tifffile import TiffFile, TiffPage, TiffPageSeries

from tiledthresh.read.tiff.layout import series_of
from tiledthresh.units import unit_name

Sizes = dict[str, tuple[float, str | None]]
_MICROMETRES = {2: 25400.0, 3: 10000.0, 4: 1000.0, 5: 1.0}  # in a ResolutionUnit
_FLAVOURS = {
    "ome": "OME-TIFF",
    "svs": "SVS",
    "ndpi": "NDPI",
    "qpi": "QPTIFF",
    "lsm": "LSM",
    "imagej": "ImageJ TIFF",
    "bigtiff": "BigTIFF",
}


def flavour(file: TiffFile) -> str:
    """Return the name of the file's kind of TIFF, such as "OME-TIFF" or "SVS"."""
    return next((name for key, name in _FLAVOURS.items() if getattr(file, f"is_{key}")), "TIFF")


def series_title(series: TiffPageSeries) -> str:
    """Return the name and shape by which `info` lists a series."""
    return f"{series.name or 'image'}: {' x '.join(map(str, series.shape))}"


def pixel_size(file: TiffFile, series: int) -> Sizes:
    """Return the pixel's size and unit along each axis at full resolution, as far as the file states them."""
    for find in (_from_ome, _from_lsm, _from_aperio, _from_imagej, _from_resolution):
        with suppress(ValueError, TypeError, ZeroDivisionError, IndexError):
            sizes = {axis: size for axis, size in find(file, series).items() if 0 < size[0] < math.inf}
            if sizes:
                return sizes
    return {}


def channel_names(file: TiffFile, series: int, count: int) -> tuple[str, ...]:
    """Return the names of the `count` channels, or none if the file does not list exactly that many."""
    names: list[str | None] = []
    if (pixels := _ome_pixels(file, series)) is not None:
        return ome_channel_names(pixels, count)
    if file.is_lsm and series == 0:
        names = (file.lsm_metadata or {}).get("ChannelColors", {}).get("ColorNames", [])
    elif file.is_qpi and "C" in file.series[series].axes:
        texts = (page.aspage().description for page in file.series[series])
        names = [found[1] if found else None for found in (re.search("<Name>(.*?)</Name>", text) for text in texts)]
    elif file.is_imagej and isinstance(labels := (file.imagej_metadata or {}).get("Labels"), list):
        names = [label.partition("\n")[0] for label in labels[:count]] if count > 1 else []
    return tuple(name or "" for name in names) if len(names) == count else ()


def ome_channel_names(pixels: ElementTree.Element, count: int) -> tuple[str, ...]:
    names = tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel"))
    return names if len(names) == count else ()


def _ome_pixels(file: TiffFile, series: int) -> ElementTree.Element | None:
    """Return the OME-XML `Pixels` element of a series, if there is one."""
    if not file.is_ome:
        return None
    try:
        return ElementTree.fromstring(file.ome_metadata).findall("{*}Image/{*}Pixels")[series]
    except (ElementTree.ParseError, IndexError):
        return None


def _from_ome(file: TiffFile, series: int) -> Sizes:
    return {} if (pixels := _ome_pixels(file, series)) is None else ome_pixel_size(pixels)


def ome_pixel_size(pixels: ElementTree.Element) -> Sizes:
    keys = {"t": ("TimeIncrement", "s"), **{axis: (f"PhysicalSize{axis.upper()}", "um") for axis in "zyx"}}
    return {
        axis: (float(pixels.attrib[key]), unit_name(pixels.get(f"{key}Unit", default)))
        for axis, (key, default) in keys.items()
        if 0 < float(pixels.get(key) or 0) < math.inf
    }


def _from_lsm(file: TiffFile, series: int) -> Sizes:
    info = file.lsm_metadata
    if not info or series:  # the second series is of thumbnails
        return {}
    sizes: Sizes = {axis: (round(info[f"VoxelSize{axis.upper()}"] * 1e6, 12), "micrometer") for axis in "zyx"}
    return {"t": (float(info.get("TimeIntervall", 0)), "second"), **sizes}


def _from_aperio(file: TiffFile, series: int) -> Sizes:
    found = re.search(r"\|\s*MPP\s*=\s*([\d.,]+)", series_of(file)[series].keyframe.description)
    if not found or series:
        return {}
    return dict.fromkeys("yx", (float(found[1].replace(",", ".")), "micrometer"))


def _steps(page: TiffPage) -> dict[str, float]:
    """Return the pixel's height and width in the unit of the resolution tags."""
    tags = {"y": page.tags.valueof("YResolution"), "x": page.tags.valueof("XResolution")}
    return {axis: denominator / numerator for axis, (numerator, denominator) in tags.items()}


def _from_imagej(file: TiffFile, series: int) -> Sizes:
    metadata = file.imagej_metadata or {}
    if not (unit := unit_name(metadata.get("unit"))):
        return {}
    steps = {"z": float(metadata.get("spacing", 0)), **_steps(series_of(file)[series].keyframe)}
    sizes: Sizes = {axis: (step, unit_name(metadata.get(f"{axis}unit")) or unit) for axis, step in steps.items()}
    return {"t": (float(metadata.get("finterval", 0)), unit_name(metadata.get("tunit", "s"))), **sizes}


def _from_resolution(file: TiffFile, series: int) -> Sizes:
    page = series_of(file)[series].keyframe
    unit, steps = _MICROMETRES.get(int(page.resolutionunit)), _steps(page)
    if unit is None or steps["x"] == 1 or round(25400 / (steps["x"] * unit)) in (72, 96):
        return {}  # what programs write when they do not know
    return {axis: (step * unit, "micrometer") for axis, step in steps.items()}
