"""The reader of NRRD files and detached .nhdr headers, which pynrrd parses. Voxels stay in their stored order."""

import math
import os
import re
from dataclasses import replace
from typing import Any, NamedTuple

import nrrd
import numpy as np

from tiledthresh.errors import InputError
from tiledthresh.grid import Grid
from tiledthresh.options import Reading
from tiledthresh.read.axes import long_axes
from tiledthresh.read.dataset import Dataset, PixelSize
from tiledthresh.read.volume.common import NO_SPACING, require_local
from tiledthresh.read.volume.payload import Encoding, Payload, data_files, numbered_names, payload_raster
from tiledthresh.storage import Local, Location
from tiledthresh.units import unit_name

Header = dict[str, Any]
_ENCODINGS: dict[str, Encoding] = {
    "raw": "raw", "gzip": "deflate", "gz": "deflate", "bzip2": "bzip2", "bz2": "bzip2", "hex": "hex",
    "ascii": "text", "text": "text", "txt": "text",
}  # fmt: skip
_C_TYPES = {
    "char": "int8", "short": "int16", "int": "int32", "longlong": "int64", "float": "float32", "double": "float64",
}  # fmt: skip
_DOMAIN_KINDS = ("domain", "space", "none", "???")
_COLOUR_KINDS = {"rgb-color": 3, "rgba-color": 4}
_PATIENT_SPACE = re.compile(r"(right|left)-anterior-superior|left-posterior-superior|ras|las|lps", re.IGNORECASE)


class Axis(NamedTuple):
    """One stored axis. Its step and unit are NaN and "" where the header gives none."""

    size: int
    kind: str
    step: float
    unit: str


def open_nrrd(location: Location, reading: Reading) -> Dataset:
    file = require_local(location, "NRRD")
    header, names, end = _read_header(file)
    axes = _named_axes(file, header)
    if (encoding := _ENCODINGS.get(header["encoding"].lower())) is None:
        raise InputError(f"{file}: NRRD's encoding '{header['encoding']}' is not read; save it raw or with gzip")
    payload = Payload(
        sizes={letter: axis.size for letter, axis in axes.items()},
        dtype=_dtype(file, header, encoding),
        encoding=encoding,
        start=0 if names else end,
        lines=header.get("line skip") or header.get("lineskip") or 0,
        skip=header.get("byte skip") or header.get("byteskip") or 0,
    )
    if encoding in ("text", "hex"):  # for which the skipped bytes are those of the file
        payload = replace(payload, start=payload.start + payload.skip, skip=0)
    files = data_files(file, names) if names else [file]
    raster = payload_raster(file, files, payload)
    colours = _COLOUR_KINDS.get(axes["c"].kind, 0) if "c" in axes else 0
    size = _pixel_size(header, {letter: axes[letter] for letter in long_axes(raster.shape) if letter != "c"})
    return Dataset(
        str(file),
        "NRRD",
        raster,
        Grid(raster.shape, long_axes(raster.shape), size.sizes),
        rgb=colours > 0,
        alpha=3 if colours == 4 else None,
        files=tuple(dict.fromkeys([file, *files])),
        size_warnings=size.warnings,
    )


def _read_header(file: Local) -> tuple[Header, list[str], int]:
    """Return the header's fields, the names of its data files if it is detached, and the byte at which it ends."""
    lines, listed = [], []
    with open(file.path, "rb") as stream:
        # pynrrd would drop what is not ASCII, such as a micro sign, and it does not know lists of files.
        for stored in iter(stream.readline, b""):
            if not (line := stored.decode(errors="surrogateescape").rstrip()):
                break
            lines.append(line)
            if re.match(r"data ?file: *LIST\b", line):
                listed = [os.fsdecode(name.strip()) for name in stream if name.strip()]
        end = stream.tell()
    header = nrrd.read_header(lines)
    named = header.get("data file") or header.get("datafile")
    if listed or not named:
        return header, listed, end
    return header, numbered_names(named) if re.search(r"%\d*d\S* +-?\d+ +-?\d+", named) else [named], end


def _dtype(file: Local, header: Header, encoding: Encoding) -> np.dtype[Any]:
    """Return the type of the values, which the header spells in any of the ways of C."""
    name = re.sub(r"signed|_t$| int$| ", "", header["type"].lower().replace("unsigned ", "u"))
    sign = "u" if name.startswith("u") else ""
    name = name.removeprefix("u") or "int"
    if name == "block":
        raise InputError(f"{file}: this NRRD holds blocks of bytes, not numbers")
    dtype = np.dtype(sign + _C_TYPES.get(name, name))
    if dtype.itemsize == 1 or encoding == "text":
        return dtype
    if "endian" not in header:
        raise InputError(f"{file} does not state its byte order; add `endian: little` or `endian: big` to its header")
    return dtype.newbyteorder(">" if header["endian"].lower() == "big" else "<")


def _stored_axes(header: Header) -> list[Axis]:
    """Return the axes with the fastest first. A step is the length of the axis's direction in space, if it has one."""
    count = len(header["sizes"])
    kinds = [kind.lower() for kind in header.get("kinds", ["domain"] * count)]
    steps, units = list(header.get("spacings", [math.nan] * count)), list(header.get("units", [""] * count))
    for i, direction in enumerate(header.get("space directions", ())):
        if direction is not None and np.isfinite(direction).all():
            steps[i] = float(np.linalg.norm(direction))
            if "space units" in header:
                units[i] = header["space units"][int(np.abs(direction).argmax())]
        elif kinds[i] in _DOMAIN_KINDS:  # an axis that does not lie in space
            kinds[i] = "list"
    described = zip(header["sizes"], kinds, steps, units, strict=True)
    return [Axis(int(size), kind, abs(float(step)), unit) for size, kind, step, unit in described]


def _named_axes(file: Local, header: Header) -> dict[str, Axis]:
    """Return the axes by their letters, with the fastest first."""
    axes, stored = {}, _stored_axes(header)
    labels = header.get("labels", [""] * len(stored))
    for i, axis in enumerate(stored):
        # 3D Slicer saves a sequence of volumes as a list, with an index along it.
        is_time = axis.kind == "time" or f"axis {i} index type" in header or labels[i].lower() in ("time", "frame")
        choices = "t" if is_time else "xyztc" if axis.kind in _DOMAIN_KINDS else "ct"
        letter = next((each for each in choices if each not in axes), None)
        if letter is None and axis.size > 1:
            raise InputError(f"{file}: its {len(stored)} axes are more than x, y, z, time and channels")
        if letter:
            axes[letter] = axis
    if "y" not in axes:
        raise InputError(f"{file} is not an image: it has fewer than two axes in space")
    return axes


def _pixel_size(header: Header, axes: dict[str, Axis]) -> PixelSize:
    """Return the steps and their units. Those in a patient's space are millimetres unless the header says otherwise."""
    known = {letter: axis for letter, axis in axes.items() if 0 < axis.step < math.inf}
    space = {letter: axis for letter, axis in known.items() if letter != "t"}
    is_default = not np.any(header.get("space origin", 0)) and all(axis.step == 1 for axis in space.values())
    if space and is_default and not any(axis.unit for axis in space.values()):
        return PixelSize({}, (NO_SPACING,))
    implied = "millimeter" if _PATIENT_SPACE.match(header.get("space", "")) else None
    sizes = {
        letter: (float(f"{axis.step:.12g}"), unit_name(axis.unit) if axis.unit or letter == "t" else implied)
        for letter, axis in known.items()
    }
    if any(sizes[letter][1] is None for letter in space):
        return PixelSize(sizes, ("its spacing has no known unit, so sizes in it are not physical",))
    return PixelSize(sizes)
