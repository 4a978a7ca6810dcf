"""Writes patches as HDF5 or CSV. `FORMATS` has a row for each format."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from tiledthresh.storage import Local
from tiledthresh.tables.patches.cover import PatchRows
from tiledthresh.tables.patches.scale import PatchScale

HEADER = "x,y,cover\n"


class Format(NamedTuple):
    """A file format: its suffix, its writer, and how to recognise its files."""

    suffix: str
    write: Callable[[Local, PatchScale, Iterable[PatchRows]], int]  # returns the number of patches
    recognises: Callable[[Local], bool]  # whether a file holds patches and nothing else


def _write_csv(target: Local, scale: PatchScale, bands: Iterable[PatchRows]) -> int:
    count = 0
    with open(target.path, "w", encoding="ascii", newline="") as file:
        file.write(HEADER)
        for corners, covers in bands:
            file.writelines(
                f"{x},{y},{cover}\n" for (x, y), cover in zip(corners.tolist(), covers.tolist(), strict=True)
            )
            count += len(covers)
    return count


def _is_csv(file: Local) -> bool:
    return file.read(0, len(HEADER)).rstrip() == HEADER.rstrip().encode()


def _write_h5(target: Local, scale: PatchScale, bands: Iterable[PatchRows]) -> int:
    """Write the corners as the dataset `coords`, with the attributes on the dataset, where CLAM looks for them."""
    import h5py

    with h5py.File(target.path, "w") as file:
        coords = file.create_dataset("coords", (0, 2), np.int64, maxshape=(None, 2), chunks=(1024, 2))
        coords.attrs.update(_attributes(scale))
        for corners, _ in bands:
            start = len(coords)
            coords.resize(start + len(corners), axis=0)
            coords[start:] = corners
        return len(coords)


def _attributes(scale: PatchScale) -> dict[str, float]:
    """Return the attributes of `coords`.

    CLAM reads `patch_size` pixels of `patch_level`, and TRIDENT reads that many at `target_magnification`. A slide may
    have no level of the wanted magnification, so both are pointed to level 0. Their encoders resize what they get.
    """
    attributes: dict[str, float] = {"patch_size": scale.size, "patch_level": 0}
    if scale.magnification:
        attributes |= {
            "patch_size_level0": scale.size,
            "level0_magnification": scale.magnification,
            "target_magnification": scale.magnification,
            "target_patch_size": scale.wanted_size,
            "overlap": scale.overlap,
        }
    return attributes


def holds_only_coords(file: Local) -> bool:
    """Return whether the file holds nothing but `coords`."""
    import h5py

    # Extracted features are stored beside their `coords`, and are not ours to replace.
    try:
        with h5py.File(file.path, "r") as opened:
            return list(opened) == ["coords"]
    except OSError:
        return False


FORMATS = (Format(".h5", _write_h5, holds_only_coords), Format(".csv", _write_csv, _is_csv))
