"""What users write today for slides, radar, volumes and movies: OpenCV, with the image in memory.

python -m benchmarks.scripts JOB SOURCE OUTPUT
"""

import os
import sys

import cv2
import numpy as np

# In pixels. The slide's are 8 um, 2,500 um2 and 5,000 um2.
TISSUE = {"smooth": 17, "min_size": 10_000, "fill_holes": 20_000}
RADAR = {"smooth": 5, "min_size": 20, "fill_holes": 20}


def _read(source):
    import tifffile

    return tifffile.imread(source, maxworkers=os.cpu_count())


def _write(output, mask, **options):
    import tifffile

    deflate = {"compression": "zlib", "compressionargs": {"level": 1}, "maxworkers": os.cpu_count()}
    tifffile.imwrite(output, mask, bigtiff=True, photometric="minisblack", **deflate, **options)


def _cleaned(mask, min_size, fill_holes):
    _, labels, stats, _ = cv2.connectedComponentsWithStats(mask, connectivity=8)
    background = (stats[:, cv2.CC_STAT_AREA] < min_size).astype(np.uint8)
    background[0] = 1
    _, labels, stats, _ = cv2.connectedComponentsWithStats(background[labels], connectivity=4)
    left, top, width, height, area = stats.T
    inside = (left > 0) & (top > 0) & (left + width < mask.shape[1]) & (top + height < mask.shape[0])
    filled = ((area < fill_holes) & inside).astype(np.uint8)
    filled[0] = 1
    return filled[labels]


def tissue(source, output):
    saturation = cv2.extractChannel(cv2.cvtColor(_read(source), cv2.COLOR_RGB2HSV), 1)
    smooth = cv2.blur(saturation, (TISSUE["smooth"],) * 2)
    mask = cv2.threshold(smooth, 0, 1, cv2.THRESH_BINARY | cv2.THRESH_OTSU, dst=smooth)[1]
    _write(output, _cleaned(mask, TISSUE["min_size"], TISSUE["fill_holes"]), tile=(512, 512))


def radar(source, output):
    smooth = cv2.blur(_read(source), (RADAR["smooth"],) * 2)
    levels = cv2.normalize(smooth, None, 0, 65535, cv2.NORM_MINMAX, cv2.CV_16U)  # OpenCV's Otsu takes no floats
    mask = cv2.threshold(levels, 0, 1, cv2.THRESH_BINARY_INV | cv2.THRESH_OTSU, dst=levels)[1].astype(np.uint8)
    _write(output, _cleaned(mask, RADAR["min_size"], RADAR["fill_holes"]), tile=(512, 512))


def volume(source, output):
    import zarr

    stored = zarr.open_array(source, mode="r")
    rows = stored[:].reshape(-1, stored.shape[-1])
    mask = cv2.threshold(rows, 0, 1, cv2.THRESH_BINARY | cv2.THRESH_OTSU, dst=rows)[1].astype(np.uint8)
    zarr.create_array(output, data=mask.reshape(stored.shape), chunks=stored.chunks, dimension_names=list("zyx"))


def frames(source, output):
    stack = _read(source)
    masks = np.empty(stack.shape, np.uint8)
    for frame, mask in zip(stack, masks, strict=True):
        mask[:] = cv2.threshold(frame, 0, 1, cv2.THRESH_BINARY | cv2.THRESH_OTSU)[1]
    _write(output, masks, metadata={"axes": "TYX"})


if __name__ == "__main__":
    {each.__name__: each for each in (tissue, radar, volume, frames)}[sys.argv[1]](*sys.argv[2:])
