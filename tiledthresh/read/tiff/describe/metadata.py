"""Reading pixel sizes and channel names, from wherever each kind of TIFF keeps them."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from xml.etree import ElementTree

from tifffile import RESUNIT, TIFF, TiffFile, TiffPage, TiffPageSeries

from tiledthresh.read.dataset import PixelSize
from tiledthresh.read.line_scans import TIME_ROWS
from tiledthresh.read.tiff.describe.metamorph import metamorph_pixel_size
from tiledthresh.read.tiff.layout import series_of
from tiledthresh.units import ome_quantity, unit_name

Sizes = dict[str, tuple[float, str | None]]
_MICROMETRES = {2: 25400.0, 3: 10000.0, 4: 1000.0, 5: 1.0}  # in a ResolutionUnit
_NO_UNITS = ("", "pixel", "pixels", "px", "reference frame")
_TIFFFILE_AS_IMAGEJ = "1.11a"  # the version that tifffile states in the ImageJ files that it writes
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


def pixel_size(file: TiffFile, series: int) -> PixelSize:
    """Return the pixel's size and unit along each axis at full resolution, as far as the file states them."""
    for find in (_from_ome, _from_lsm, _from_aperio, _from_imagej, _from_metamorph, _from_resolution):
        with suppress(ValueError, TypeError, ZeroDivisionError, LookupError):
            stated, warnings = find(file, series) or PixelSize({})
            sizes = {axis: size for axis, size in stated.items() if 0 < size[0] < math.inf}
            if sizes or warnings:
                return PixelSize(sizes, warnings)
    return PixelSize({})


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


def _from_ome(file: TiffFile, series: int) -> PixelSize | None:
    return None if (pixels := _ome_pixels(file, series)) is None else ome_pixel_size(pixels)


def ome_pixel_size(pixels: ElementTree.Element) -> PixelSize:
    keys = {"t": ("TimeIncrement", "s"), **{axis: (f"PhysicalSize{axis.upper()}", "um") for axis in "zyx"}}
    stated = {
        axis: (float(pixels.attrib[key]), pixels.get(f"{key}Unit", default))
        for axis, (key, default) in keys.items()
        if 0 < float(pixels.get(key) or 0) < math.inf
    }
    sizes = {axis: ome_quantity(size, symbol) for axis, (size, symbol) in stated.items()}
    return PixelSize(sizes, _unknown_units(symbol for axis, (_, symbol) in stated.items() if sizes[axis][1] is None))


def _unknown_units(spellings: Iterable[str]) -> tuple[str, ...]:
    """Return a warning for each unit that was not understood, unless it only says that there is none."""
    unknown = (each for each in dict.fromkeys(spellings) if each.strip().lower() not in _NO_UNITS)
    return tuple(f"its unit '{each}' is not known, so sizes in it are not physical" for each in unknown)


def _from_lsm(file: TiffFile, series: int) -> PixelSize | None:
    info = file.lsm_metadata
    if not info or series:  # the second series is of thumbnails
        return None
    sizes: Sizes = {axis: (round(info[f"VoxelSize{axis.upper()}"] * 1e6, 12), "micrometer") for axis in "zyx"}
    interval: Sizes = {"t": (float(info.get("TimeIntervall", 0)), "second")}
    scan = TIFF.CZ_LSMINFO_SCANTYPE[info["ScanType"]]
    if scan.endswith("TX"):
        return PixelSize({"x": sizes["x"]}, (TIME_ROWS,))
    if scan.endswith("ZX"):  # a section, whose rows are depths
        sizes = {"y": sizes["z"], "x": sizes["x"]}
    return PixelSize(interval | sizes)


def _from_aperio(file: TiffFile, series: int) -> PixelSize | None:
    found = re.search(r"\|\s*MPP\s*=\s*([\d.,]+)", series_of(file)[series].keyframe.description)
    if not found or series:
        return None
    return PixelSize(dict.fromkeys("yx", (float(found[1].replace(",", ".")), "micrometer")))


def _from_metamorph(file: TiffFile, series: int) -> PixelSize | None:
    return metamorph_pixel_size(file, series_of(file)[series])


def _steps(page: TiffPage) -> dict[str, float]:
    """Return the pixel's height and width in the unit of the resolution tags."""
    tags = {"y": page.tags.valueof("YResolution"), "x": page.tags.valueof("XResolution")}
    return {axis: denominator / numerator for axis, (numerator, denominator) in tags.items()}


def _from_imagej(file: TiffFile, series: int) -> PixelSize | None:
    metadata, image = file.imagej_metadata or {}, series_of(file)[series]
    spelling = str(metadata.get("unit", ""))
    if not unit_name(spelling):
        return PixelSize({}, _unknown_units([spelling]))
    steps = _steps(image.keyframe)
    if spelling == "um" and image.keyframe.resolutionunit == RESUNIT.CENTIMETER:  # ImageJ then trusts the tags' unit
        steps = {axis: step * 1e4 for axis, step in steps.items()}
    # ImageJ leaves out a spacing of exactly 1. tifffile leaves it out when it was given none.
    is_stack = "Z" in image.axes or "I" in image.axes
    implied = 1 if is_stack and metadata.get("ImageJ") != _TIFFFILE_AS_IMAGEJ else 0
    steps = {"z": abs(float(metadata.get("spacing", implied))), **steps}
    spellings = {axis: str(metadata.get(f"{axis}unit", spelling)) for axis in steps}
    sizes: Sizes = {axis: (step, unit_name(spellings[axis])) for axis, step in steps.items()}
    interval = (float(metadata.get("finterval", 0)), unit_name(metadata.get("tunit", "s")))
    unknown = _unknown_units(each for each in spellings.values() if not unit_name(each))
    return PixelSize({"t": interval, **sizes}, unknown)


def _from_resolution(file: TiffFile, series: int) -> PixelSize | None:
    page = series_of(file)[series].keyframe
    unit, steps = _MICROMETRES.get(int(page.resolutionunit)), _steps(page)
    if unit is None or steps["x"] == 1 or round(25400 / (steps["x"] * unit)) in (72, 96):
        return None  # what programs write when they do not know
    return PixelSize({axis: (step * unit, "micrometer") for axis, step in steps.items()})
