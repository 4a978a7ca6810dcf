"""The reader of DICOM files and folders of them, through pydicom. Whole slides are read in slide/ instead."""

import itertools
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pydicom
from pydicom import pixels, uid

from tiledthresh.block import Array, working_dtype
from tiledthresh.errors import InputError
from tiledthresh.options import Reading
from tiledthresh.read.dataset import Dataset, check_size
from tiledthresh.read.probe import Probe, is_dicom_file
from tiledthresh.read.rasters.handles import Handles
from tiledthresh.read.rasters.raster import Piece, Raster, Request
from tiledthresh.read.volume.common import choose_series, grid_of, reporting_damage, require_local
from tiledthresh.read.volume.dicom_codecs import can_decode, plugin_for
from tiledthresh.read.volume.dicom_frames import Frame, Stack, frames_of, stack_of
from tiledthresh.read.volume.dicom_spacing import Spacing, common_spacing, spacing_of
from tiledthresh.source import Storage
from tiledthresh.storage import Local, Location

_ALIKE = ("SeriesInstanceUID", "Rows", "Columns", "PhotometricInterpretation", "BitsAllocated", "PixelRepresentation")


@dataclass
class Series:
    """Frames of one DICOM series that have the same size, type and orientation."""

    header: pydicom.Dataset
    orientation: tuple[float, ...]
    frames: list[Frame] = field(default_factory=list)
    spacings: list[Spacing] = field(default_factory=list)  # of each frame

    @property
    def name(self) -> str:
        return f"{self.header.get('SeriesNumber') or ''} {self.header.get('SeriesDescription') or ''}".strip()

    def has_orientation(self, other: tuple[float, ...]) -> bool:
        """Whether the series has this orientation."""
        return len(other) == len(self.orientation) and np.allclose(other, self.orientation, atol=1e-3)


def open_dicom(location: Location, reading: Reading) -> Dataset:
    source = require_local(location, "DICOM")
    found = _series_in(source)
    sizes = [len(each.frames) * each.header.Rows * each.header.Columns for each in found]
    chosen = choose_series(source, reading.series, sizes)
    header = found[chosen].header
    stack = stack_of(source, found[chosen].frames, header)
    raster = DicomRaster(source, header, stack)
    spacing, seconds = common_spacing(found[chosen].spacings, "slices"), float(header.get("FrameTime") or 0) / 1000
    dataset = Dataset(
        str(source),
        "DICOM",
        raster,
        grid_of(raster.shape, {"z": stack.step, "y": spacing.y, "x": spacing.x}, "millimeter", seconds),
        size_warnings=spacing.warnings,
        rgb=raster.shape[1] == 3,
        masks=("pixel padding",) if raster.padding else (),
        series=tuple(each.name for each in found),
        chosen=chosen,
        warnings=stack.warnings,
        files=tuple(map(Local, sorted({frame.path for frame in found[chosen].frames}))),
    )
    if header.PhotometricInterpretation == "MONOCHROME1":
        return dataset.with_warnings(
            "viewers show its low values as white (MONOCHROME1); the values are used as they are"
        )
    return dataset


def _headers(source: Local) -> Iterator[tuple[Local, pydicom.Dataset]]:
    """Yield each file that holds an image, with its header."""
    for file in [source] if source.is_file() else [source / name for name in source.children() if name[0] != "."]:
        if not is_dicom_file(Probe(file)):
            if file.name.lower().endswith(".dcm"):
                raise InputError(f"{file} is not a DICOM file; restore it, or take it out of the folder")
            continue
        with reporting_damage(file, "the header"):
            header = pydicom.dcmread(file.path, stop_before_pixels=True)
        kind = header.file_meta.get("MediaStorageSOPClassUID")
        if kind == uid.VLWholeSlideMicroscopyImageStorage:
            raise InputError(f"{file} is part of a DICOM slide that OpenSlide does not read")
        if "Rows" in header:
            yield file, header
        elif kind is None or "Image Storage" in kind.name:
            raise InputError(f"{file} is cut short; restore it, or take it out of the folder")


def _series_in(source: Local) -> list[Series]:
    """Group the frames of a file or folder into series, in the order of their numbers."""
    groups: dict[tuple[str, ...], list[Series]] = {}
    for file, header in _headers(source):
        alike = groups.setdefault(tuple(str(header.get(key)) for key in _ALIKE), [])
        for orientation, frame in frames_of(file.path, header):
            series = next((each for each in alike if each.has_orientation(orientation)), None)
            if series is None:
                alike.append(series := Series(header, orientation))
            series.frames.append(frame)
            series.spacings.append(spacing_of(header, frame.number))
    return sorted(itertools.chain(*groups.values()), key=lambda each: int(each.header.get("SeriesNumber") or 0))


def _rescaled_dtype(header: pydicom.Dataset, frames: list[Frame]) -> np.dtype[Any]:
    """Return the type of the values after rescaling. Whole numbers get the smallest integer type that holds them."""
    if header.PhotometricInterpretation == "PALETTE COLOR" or "ModalityLUTSequence" in header:
        return np.dtype(np.uint16)
    scales = {(frame.slope, frame.intercept) for frame in frames}
    if "PixelRepresentation" not in header or any(number % 1 for scale in scales for number in scale):
        return np.dtype(np.float64)
    if scales == {(1, 0)}:
        return working_dtype(np.dtype(f"{'ui'[header.PixelRepresentation]}{max(header.BitsAllocated // 8, 1)}"))
    reach = max(abs(slope) * 2**header.BitsStored + abs(intercept) for slope, intercept in scales)
    return next((np.dtype(each) for each in (np.int16, np.int32) if reach <= np.iinfo(each).max), np.dtype(np.float64))


class DicomRaster(Raster):
    """A raster that decodes a whole frame at a time, and rescales it by its own slope and intercept."""

    def __init__(self, source: Local, header: pydicom.Dataset, stack: Stack) -> None:
        self.frames, palette = stack.frames, header.PhotometricInterpretation == "PALETTE COLOR"
        bands = 3 if palette else int(header.get("SamplesPerPixel") or 1)
        self.shape = (len(stack.frames[0]), bands, len(stack.frames), header.Rows, header.Columns)
        self.dtype = _rescaled_dtype(header, [frame for each in stack.frames for frame in each])
        limits = (header.get("PixelPaddingValue"), header.get("PixelPaddingRangeLimit"))
        self.padding = [limit for limit in limits if isinstance(limit, int)]
        samples, syntax = bands * header.Rows * header.Columns, header.file_meta.TransferSyntaxUID
        check_size(source, self.shape, samples * self.dtype.itemsize)
        if not can_decode(syntax):
            raise InputError(f"{source}: DICOM compressed as {syntax.name} is not read; decompress it first")
        held = int(header.get("NumberOfFrames") or 1) if syntax.is_deflated else 1
        buffer = samples * (16 + 3 * held * max(header.BitsAllocated // 8, 1))
        self.storage = Storage(
            (1, bands, 1, *self.shape[3:]), buffer, slow_to_decode=True, may_be_invalid=bool(self.padding)
        )

    def pieces(self, request: Request) -> Iterator[Piece]:
        region = request.region
        for t, z in itertools.product(request.t, request.z):
            frame = self.frames[z][t]
            with reporting_damage(frame.path, f"frame {frame.number}"):
                instance = Handles(Instance, (frame.path,), Local(frame.path).stamp()).shared()
                stored = instance.frame(frame.number).reshape(*self.shape[3:], self.shape[1])
            stored = np.moveaxis(stored[region.y0 : region.y1, region.x0 : region.x1, list(request.bands)], -1, 0)
            valid = (stored < min(self.padding)) | (stored > max(self.padding)) if self.padding else None
            if (frame.slope, frame.intercept) != (1, 0):
                stored = stored.astype(np.float64) * frame.slope + frame.intercept
            yield Piece.flat(t, z, region, stored.astype(self.dtype, copy=False), valid)


class Instance:
    """One DICOM file. Its header is parsed once for all its frames, since it may describe each of them at length."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.syntax = pydicom.filereader.read_file_meta_info(path).TransferSyntaxUID
        with open(path, "rb") as file:
            self.header = pydicom.dcmread(file, stop_before_pixels=True)
            self.options = pixels.as_pixel_options(self.header)
            if not self.syntax.is_deflated:
                group, element, kind = struct.unpack("<HH2s" if self.syntax.is_little_endian else ">HH2s", file.read(6))
                self.options["pixel_keyword"] = pydicom.datadict.keyword_for_tag((group, element))
                explicit = not self.syntax.is_implicit_VR and kind.isalpha()  # some files are not what they say
                self.options["pixel_vr"] = kind.decode() if explicit else "OW"
                self.start = file.tell() + (6 if explicit else 2)  # after the element's length

    def frame(self, number: int) -> Array:
        """Decode one frame, and apply its palette or modality look-up table."""
        values = self._stored(number)
        if self.header.PhotometricInterpretation == "PALETTE COLOR":
            return pixels.apply_color_lut(values, self.header)[..., :3]
        return pixels.apply_modality_lut(values, self.header) if "ModalityLUTSequence" in self.header else values

    def _stored(self, number: int) -> Array:
        if self.syntax.is_deflated:
            return pixels.pixel_array(pydicom.dcmread(self.path), index=number)
        plugin = plugin_for(self.syntax, self.options["samples_per_pixel"], self.options.get("bits_stored", 0))
        with open(self.path, "rb") as file:
            file.seek(self.start)
            return pixels.get_decoder(self.syntax).as_array(file, index=number, decoding_plugin=plugin, **self.options)[
                0
            ]
