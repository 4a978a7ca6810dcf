"""Opening a slide with OpenSlide, and describing it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from openslide import OpenSlide, OpenSlideError

from tiledthresh.errors import InputError, cause
from tiledthresh.grid import Grid
from tiledthresh.options import Reading
from tiledthresh.read.dataset import Dataset, check_index, check_size
from tiledthresh.read.rasters.handles import Handles
from tiledthresh.read.slide.files import dicom_members, hamamatsu_members, mirax_members
from tiledthresh.read.slide.pixels import SlideRaster
from tiledthresh.read.slide.recognise import dicom_instances
from tiledthresh.storage import Local, Location

Properties = Mapping[str, str]
_FOCAL_PLANES = ("hamamatsu.NoLayers", "ventana.Z-layers", "dicom.TotalPixelMatrixFocalPlanes")


class SlideRejectedError(InputError):
    """OpenSlide does not open this file."""


def open_mirax(location: Location, reading: Reading) -> Dataset:
    return open_slide(location, "MIRAX", reading.level, mirax_members(_require_local(location, "MIRAX")))


def open_hamamatsu(location: Location, reading: Reading) -> Dataset:
    return open_slide(location, "Hamamatsu", reading.level, hamamatsu_members(_require_local(location, "Hamamatsu")))


def open_sakura(location: Location, reading: Reading) -> Dataset:
    return open_slide(location, "Sakura", reading.level)


def open_zeiss(location: Location, reading: Reading) -> Dataset:
    return open_slide(location, "Zeiss CZI", reading.level)


def open_dicom(location: Location, reading: Reading) -> Dataset:
    """Open the whole slide that one DICOM file, of any of its levels, belongs to."""
    file = _require_local(location, "DICOM")
    with _open_handle(file, "DICOM") as slide:
        members = dicom_members(file.parent, slide.properties["dicom.SeriesInstanceUID"])
    return open_slide(file, "DICOM", reading.level, members)


def open_dicom_folder(location: Location, reading: Reading) -> Dataset:
    """Open the one DICOM slide in a folder."""
    first, *others = dicom_instances(location, location.children())
    dataset = open_dicom(first, reading)
    if strangers := [each.name for each in others if each not in dataset.files]:
        raise InputError(
            f"{location} holds several DICOM slides, as {first.name} and {strangers[0]}; name a file of one of them"
        )
    return replace(dataset, name=str(location))


def open_slide(location: Location, kind: str, level: int, members: Sequence[Local] = ()) -> Dataset:
    """Open one level of a slide. `kind` names its format in messages, and `members` are its other files."""
    file = _require_local(location, kind)
    files = tuple(dict.fromkeys([file, *members]))
    handles = Handles(_open_handle, (file, kind), " ".join(each.stamp() for each in files))
    with handles.borrowed() as slide:
        raster = SlideRaster(str(file), handles, slide, check_index(file, "level", level, slide.level_count))
        check_size(file, raster.shape)
        return Dataset(
            str(file),
            f"{kind} slide",
            raster,
            Grid(raster.shape, "cyx", _pixel_size(slide.properties, raster.downsample)),
            rgb=True,
            masks=("unscanned areas",),
            levels=tuple((height, width) for width, height in slide.level_dimensions),
            downsamples=tuple((factor, factor) for factor in slide.level_downsamples),
            warnings=tuple(_slide_warnings(slide.properties)),
            files=files,
        )


def _require_local(location: Location, kind: str) -> Local:
    if not isinstance(location, Local):
        raise InputError(f"{location}: {kind} slides need OpenSlide, which reads only local files; download it first")
    return location


def _open_handle(file: Local, kind: str) -> OpenSlide:
    try:
        return OpenSlide(file.path)
    except OpenSlideError as error:
        raise SlideRejectedError(
            f"OpenSlide cannot read the {kind} slide {file}: {cause(error)}; if it is whole, convert it to OME-Zarr, "
            "for example with bioformats2raw"
        ) from None


def _pixel_size(properties: Properties, downsample: float) -> dict[str, tuple[float, str | None]]:
    sizes = {axis: float(properties.get(f"openslide.mpp-{axis}", 0)) for axis in "yx"}
    return {axis: (size * downsample, "micrometer") for axis, size in sizes.items() if 0 < size < math.inf}


def _slide_warnings(properties: Properties) -> Iterator[str]:
    """Yield warnings about what OpenSlide leaves out of this slide."""
    several = any(properties.get(key, "1") not in ("0", "1") for key in _FOCAL_PLANES)
    if several or properties.get("argos.MinZ") != properties.get("argos.MaxZ"):
        yield "the slide has several focal planes, and only one is read"
    if "FLUORESCENCE" in properties.get("mirax.GENERAL.SLIDE_TYPE", ""):
        yield "it is a fluorescence slide, of which OpenSlide gives only three filters, as red, green and blue"
    if properties.get("dicom.ImageType[3]") == "RESAMPLED":
        yield "its finest instance is a resampled one, so the file with the full resolution may be missing or damaged"
