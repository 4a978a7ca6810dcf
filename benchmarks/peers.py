"""The same jobs done by other means, each as a competent user would write it.

python -m benchmarks.peers PEER JOB SOURCE OUTPUT, where JOB is otsu or local (Bradley's rule with window 51).
"""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np

WINDOW, FACTOR = 51, 0.85
LUMA = np.array([19595, 38470, 7471]) / 65536


def otsu(counts):
    below = np.cumsum(counts, dtype=float)
    moment = np.cumsum(counts * np.arange(counts.size, dtype=float))
    return int(np.argmax((moment[-1] * below - moment * below[-1]) ** 2 / np.maximum(below * (below[-1] - below), 1)))


def with_dask(job, source, output):
    import dask.array as da
    import tifffile
    import zarr
    from scipy.ndimage import uniform_filter

    stored = zarr.open(tifffile.imread(source, aszarr=True), mode="r")
    image = da.from_zarr(stored, chunks=(2048, 2048, 3)[: stored.ndim])
    if image.ndim == 3:
        image = image.map_blocks(lambda rgb: (rgb @ LUMA.astype("f4") + 0.5).astype("u1"), drop_axis=2, dtype="u1")
    if job == "otsu":
        size = 256**image.itemsize
        counts = image.map_blocks(
            lambda block: np.bincount(block.ravel(), minlength=size)[None, None],
            new_axis=2,
            chunks=(1, 1, size),
            dtype=int,
        )
        mask = image > otsu(counts.sum(axis=(0, 1)).compute())
    else:
        mask = image.map_overlap(
            lambda block: block > FACTOR * uniform_filter(block, WINDOW, output="f4"),
            depth=WINDOW // 2,
            boundary="none",
            dtype=bool,
        )
    mask.astype("u1").to_zarr(output)


def with_vips(job, source, output):
    import pyvips

    def stream():
        image = pyvips.Image.new_from_file(source, access="sequential")
        return (image.recomb([LUMA.tolist()]) + 0.5).cast("uchar") if image.bands == 3 else image

    if job == "otsu":
        mask = stream() > otsu(stream().hist_find().numpy().ravel())
    else:
        image, box = stream(), pyvips.Image.new_from_array([[1] * WINDOW], scale=WINDOW)
        mask = image > image.convsep(box, precision="integer") * FACTOR
    mask.tiffsave(
        output,
        tile=True,
        tile_width=512,
        tile_height=512,
        compression="deflate",
        level=1,
        predictor="none",
        bigtiff=True,
    )


def with_opencv(job, source, output):
    import cv2
    import tifffile

    image = tifffile.imread(source, maxworkers=os.cpu_count())
    if image.ndim == 3:
        image = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
    if job == "otsu":
        mask = cv2.threshold(image, 0, 1, cv2.THRESH_BINARY | cv2.THRESH_OTSU, dst=image)[1].astype("u1", copy=False)
    else:
        means = cv2.blur(image, (WINDOW, WINDOW))
        mask = cv2.compare(
            image, cv2.LUT(means, (np.arange(256) * FACTOR).astype("u1"), dst=means), cv2.CMP_GT, dst=means
        )
    tifffile.imwrite(
        output,
        mask,
        tile=(512, 512),
        compression="zlib",
        compressionargs={"level": 1},
        maxworkers=os.cpu_count(),
        bigtiff=True,
    )


def floor(job, source, output):
    """Decode each tile once, on every core, and do nothing with it."""
    import tifffile

    with tifffile.TiffFile(source) as file, ThreadPoolExecutor(os.cpu_count()) as pool:
        page, descriptor = file.pages[0], file.filehandle.fileno()

        def decode(start):
            for index in range(start, min(start + 64, len(page.dataoffsets))):
                data = os.pread(descriptor, page.databytecounts[index], page.dataoffsets[index])
                page.decode(data, index, jpegtables=page.jpegtables)

        list(pool.map(decode, range(0, len(page.dataoffsets), 64)))


PEERS = {"opencv": with_opencv, "libvips": with_vips, "dask": with_dask, "floor": floor}

if __name__ == "__main__":
    PEERS[sys.argv[1]](*sys.argv[2:])
