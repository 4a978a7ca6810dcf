"""The reader of MetaImage files (.mha, and .mhd with its data beside it). Voxels stay in their stored order.

SimpleITK gives the image's size, type and spacing. It does not tell where the pixels lie, so those few fields of the
header are read here.
"""

import os
import re
from typing import NamedTuple

import numpy as np
import SimpleITK

from tiledthresh.errors import InputError
from tiledthresh.options import Reading
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.volume.common import NO_SPACING, grid_of, require_local
from tiledthresh.read.volume.payload import AT_END, Encoding, Payload, data_files, numbered_names, payload_raster
from tiledthresh.storage import Local, Location
from tiledthresh.units import unit_name


class Header(NamedTuple):
    """The header's fields as text, the names of its data files if it is detached, and the byte at which it ends."""

    fields: dict[str, str]
    names: list[str]
    end: int

    def is_true(self, key: str, default: bool = False) -> bool:
        return self.fields[key].startswith(("T", "t", "1")) if key in self.fields else default


def open_metaimage(location: Location, reading: Reading) -> Dataset:
    file = require_local(location, "MetaImage")
    header = _read_header(file)
    files = data_files(file, header.names) if header.names else [file]
    image = SimpleITK.ImageFileReader()
    image.SetImageIO("MetaImageIO")
    image.SetFileName(file.path)
    image.ReadImageInformation()
    if not 2 <= image.GetDimension() <= 4:
        raise InputError(f"{file} has {image.GetDimension()} axes; a MetaImage is read with 2 to 4")
    payload = _payload(header, image)
    raster = payload_raster(file, files, payload)
    colours = raster.shape[1] if raster.shape[1] in (3, 4) and payload.dtype == np.uint8 else 0

    sizes = {axis: abs(step) for axis, step in zip("xyz", image.GetSpacing(), strict=False)}
    unit, notes = unit_name(header.fields.get("DistanceUnits")), []
    if not unit and set(sizes.values()) == {1} and not any(image.GetOrigin()):
        sizes, notes = {}, [NO_SPACING]
    elif not unit:
        unit, notes = "millimeter", ["it names no unit, so its spacing is taken for millimetres, as is usual in ITK"]
    return Dataset(
        str(file),
        "MetaImage",
        raster,
        grid_of(raster.shape, sizes, unit),
        rgb=colours > 0,
        alpha=3 if colours == 4 else None,
        files=tuple(dict.fromkeys([file, *files])),
        size_warnings=tuple(notes),
    )


def _read_header(file: Local) -> Header:
    fields: dict[str, str] = {}
    with open(file.path, "rb") as stream:
        while "ElementDataFile" not in fields:  # which is always the last
            if not (line := stream.readline(2**16)):
                raise InputError(f"{file} is cut short: its header ends before ElementDataFile")
            if found := re.match(r"\s*(\w+)\s*[=:](.*)", os.fsdecode(line)):
                fields[found[1]] = found[2].strip()
        named, end = fields["ElementDataFile"], stream.tell()
        if named.upper() == "LOCAL":
            return Header(fields, [], end)
        if re.fullmatch(r"LIST( +\d\w*)?", named):
            return Header(fields, [os.fsdecode(name.strip()) for name in stream if name.strip()], end)
    if "%" not in named:
        return Header(fields, [named], end)
    if len(named.split()) == 1:  # the files are then numbered from 1
        named += f" 1 {fields['DimSize'].split()[-1]}"
    return Header(fields, numbered_names(named), end)


def _payload(header: Header, image: SimpleITK.ImageFileReader) -> Payload:
    """Describe how the pixels are stored. Channels are always interleaved."""
    dtype = SimpleITK.GetArrayFromImage(SimpleITK.Image([1, 1], image.GetPixelID())).dtype
    is_big = header.is_true("BinaryDataByteOrderMSB", header.is_true("ElementByteOrderMSB"))
    encoding: Encoding = "deflate" if header.is_true("CompressedData") else "raw"
    stated = int(header.fields.get("HeaderSize", 0))
    return Payload(
        sizes={"c": image.GetNumberOfComponents(), **dict(zip("xyzt", image.GetSize(), strict=False))},
        dtype=dtype.newbyteorder(">" if is_big else "<"),
        encoding=encoding if header.is_true("BinaryData", default=True) else "text",
        start=stated if stated > 0 else 0 if header.names else header.end,
        skip=AT_END if stated == -1 and encoding == "raw" else 0,
    )
