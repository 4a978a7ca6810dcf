"""Deciding whether a TIFF is read as a plain TIFF or through OpenSlide.

Some scanners write TIFFs whose tiles overlap, or whose images have to be put together, and only OpenSlide reads those
correctly.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from xml.etree import ElementTree

from tifffile import TiffFile, TiffPage

from tiledthresh.errors import UsageError
from tiledthresh.options import Reading
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.line_scans import with_lines_as_rows
from tiledthresh.read.tiff.describe.metadata import series_title
from tiledthresh.read.tiff.images import open_tiff
from tiledthresh.read.tiff.layout import open_tiff_file
from tiledthresh.storage import Local, Location

_APERIO_YCBCR = 33003


@dataclass(frozen=True)
class Vendor:
    """A scanner's kind of TIFF.

    `tiles_agree` says that its tiles, read as any TIFF's, give the same pixels as OpenSlide. `composed` says that the
    slide is put together from several series, so that no one series is the slide.
    """

    name: str
    wrote: Callable[[TiffPage], bool]  # tells from the first page whether this scanner wrote the file
    tiles_agree: bool = False
    composed: bool = False


def _text(page: TiffPage, tag: int) -> str:
    value = page.tags.valueof(tag, "")
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)


def _is_colour(page: TiffPage) -> bool:
    return bool(page.is_tiled and page.samplesperpixel == 3 and page.bitspersample == 8)


LEICA = Vendor("Leica SCN", lambda page: "leica-microsystems.com/scn" in page.description[:1000], composed=True)
PHILIPS = Vendor(
    "Philips", lambda page: page.software.startswith("Philips") and "DPUfsImport" in page.description, tiles_agree=True
)
TRESTLE = Vendor("Trestle", lambda page: page.software.startswith("MedScan"))
VENDORS = (
    LEICA,
    PHILIPS,
    Vendor("Ventana", lambda page: "<iScan" in _text(page, 700)),
    TRESTLE,
    Vendor("ARGOS", lambda page: "Argos.Scan.Metadata" in _text(page, 65000), tiles_agree=True, composed=True),
    Vendor("Huron", lambda page: _text(page, 271).startswith("Huron") and _is_colour(page), tiles_agree=True),
    Vendor(
        "Aperio JPEG 2000",
        lambda page: page.description.startswith("Aperio") and page.compression == _APERIO_YCBCR and _is_colour(page),
    ),
)


def open_tiff_or_slide(location: Location, reading: Reading) -> Dataset:
    """Open a TIFF as a slide if one of the known scanners wrote it, and otherwise as a plain TIFF."""
    with open_tiff_file(location) as file:
        if file.pages and (vendor := _vendor(file)):
            return _open_scanner_tiff(location, reading, file, vendor)
        may_be_section = bool(file.pages) and reading.axes is None and _is_microscope_line(file)
    dataset = open_tiff(location, reading)
    is_section = may_be_section and "z" in dataset.grid.pixel_size and dataset.grid.shape[2] > 1
    return with_lines_as_rows(dataset) if is_section else dataset


def _is_microscope_line(file: TiffFile) -> bool:
    """Whether the pages are single lines, as in an XZ scan that was exported. Our masks keep their source's axes."""
    page = file.pages.first
    is_line = min(page.imagelength, page.imagewidth) == 1
    return is_line and (file.is_ome or file.is_imagej) and 'name="tiledthresh"' not in _text(page, 42112)


def _vendor(file: TiffFile) -> Vendor | None:
    """Return the scanner that wrote the file, if any."""
    # An export may keep the scanner's tags, but is then OME-TIFF or has no tiles.
    vendor = next((each for each in VENDORS if each.wrote(file.pages.first)), None)
    return vendor if vendor and not file.is_ome and any(page.aspage().is_tiled for page in file.pages) else None


def _open_scanner_tiff(location: Location, reading: Reading, file: TiffFile, vendor: Vendor) -> Dataset:
    """Open a scanner's TIFF as a slide or, with --series, open one of the images that it holds."""
    main = _largest_series(file, list(range(len(file.series))))
    if reading.series is not None and (vendor.composed or reading.series != main):
        notes = ["this series is read as stored, with its tiles' overlaps; see --level"] if vendor is TRESTLE else []
        return open_tiff(location, reading).with_warnings(*notes)
    if vendor.tiles_agree and (reading.axes or not isinstance(location, Local)):
        return _open_without_openslide(location, reading, file, vendor)
    from tiledthresh.read.slide.images import SlideRejectedError, open_slide

    try:
        dataset = open_slide(location, vendor.name, reading.level)
    except SlideRejectedError:
        if vendor.tiles_agree:
            return _open_without_openslide(location, reading, file, vendor)
        if vendor is LEICA and (scans := _leica_scans(file)):  # fluorescence, or scans that differ in resolution
            chosen = _largest_series(file, scans)
            note = f"OpenSlide cannot put this slide together, so series {chosen} is read alone; see --series"
            return replace(open_tiff(location, replace(reading, series=chosen)), candidates=()).with_warnings(note)
        raise
    if reading.axes is not None:
        raise UsageError(f"--axes does not apply to {location}, a slide; --channel all takes each colour")
    names = tuple(map(series_title, file.series))
    chosen = _largest_series(file, _leica_scans(file)) if vendor is LEICA else main
    return replace(dataset, series=names, chosen=chosen, candidates=())  # OpenSlide puts all the regions together


def _largest_series(file: TiffFile, among: list[int]) -> int:
    """Return the index of the largest of these series."""
    pages = {index: file.series[index].keyframe for index in among}
    return max(pages, key=lambda index: pages[index].imagelength * pages[index].imagewidth, default=0)


def _leica_scans(file: TiffFile) -> list[int]:
    """Return the series other than the macro image, which is the one whose view is the whole slide."""
    macros = set()
    for collection in ElementTree.fromstring(file.pages.first.description).iterfind("{*}collection"):
        for image in collection.iterfind("{*}image"):
            view = image.find("{*}view")
            if view is not None and all(view.get(key) == collection.get(key) for key in ("sizeX", "sizeY")):
                macros |= {int(each.attrib["ifd"]) for each in image.iterfind("{*}pixels/{*}dimension")}
    return [index for index, each in enumerate(file.series) if each.keyframe.index not in macros]


def _open_without_openslide(location: Location, reading: Reading, file: TiffFile, vendor: Vendor) -> Dataset:
    """Open a scanner's TIFF without OpenSlide, correcting the pixel size of a Philips slide."""
    dataset = open_tiff(location, reading)
    if not vendor.composed:  # its other series are its levels, label and macro
        dataset = replace(dataset, candidates=())
    if vendor is not PHILIPS:
        return dataset
    factor = 2 ** round(math.log2(dataset.levels[0][1] / dataset.grid.shape[4]))
    sizes: dict[str, tuple[float, str | None]] = {
        axis: (millimetres * 1000 * factor, "micrometer")
        for axis, millimetres in zip("yx", _philips_spacing(file), strict=False)
    }
    return replace(dataset, grid=replace(dataset.grid, pixel_size=sizes))


def _philips_spacing(file: TiffFile) -> list[float]:
    """Return the millimetres between rows and between columns, from the XML description."""
    # The resolution tags hold nothing true.
    for image in ElementTree.fromstring(file.pages.first.description).iterfind(".//*[@ObjectType='DPScannedImage']"):
        if image.findtext("*[@Name='PIM_DP_IMAGE_TYPE']") == "WSI":
            return list(map(float, re.findall(r'[^"\s]+', image.findtext("*[@Name='DICOM_PIXEL_SPACING']", ""))))
    return []
