"""Makes a volume and a movie for the benchmarks, from windows that drift over the 16-bit scene."""

import numpy as np
import tifffile
import zarr

from benchmarks import inputs

CHUNK, FRAME = 128, 256


def _planes(args, numbers, side):
    pixels = inputs.pattern("scene16", args.scene)
    pixels = np.pad(pixels, ((0, side), (0, side)), "wrap")
    corners = ((number * 3 % (len(pixels) - side), number * 7 % (pixels.shape[1] - side)) for number in numbers)
    return np.stack([pixels[y : y + side, x : x + side] for y, x in corners])


def volume(args, depth, side):
    """The path of a Zarr array in cubes, with zarr-python's default codec."""
    path = args.folder / f"volume-{depth}x{side}-{inputs.label(args.scene)}.zarr"
    if not path.exists():
        staged, shape = path.with_suffix(".part"), (depth, side, side)
        array = zarr.create_array(
            staged, shape=shape, chunks=(CHUNK,) * 3, dtype="u2", dimension_names=list("zyx"), overwrite=True
        )
        for start in range(0, depth, CHUNK):
            array[start : start + CHUNK] = _planes(args, range(start, min(start + CHUNK, depth)), side)
        staged.rename(path)
    return path


def movie(args, count):
    """The path of an uncompressed ImageJ stack, as cameras write it."""
    path = args.folder / f"movie-{count}-{inputs.label(args.scene)}.tif"
    if not path.exists():
        args.folder.mkdir(parents=True, exist_ok=True)
        staged = path.with_suffix(".part")
        tifffile.imwrite(staged, _planes(args, range(count), FRAME), imagej=True, metadata={"axes": "TYX"})
        staged.rename(path)
    return path
