"""Reading many small uncompressed planes at once, as they lie in a camera's stack."""

import numpy as np

from tiledthresh.block import Array
from tiledthresh.read.rasters.raster import READ_BYTES, Request
from tiledthresh.read.tiff.layout import Layout, Page
from tiledthresh.storage import Local


def planes_at_once(layout: Layout) -> int:
    """Return how many planes to read in one go: 1 unless each page is a small uncompressed plane of one band."""
    separate, depth, height, _, samples = layout.keyframe.shaped
    plain = layout.is_raw and separate == depth == samples == 1
    return max(READ_BYTES // (int(height) * layout.row_bytes) // 2, 1) if plain else 1


def read_stack(layout: Layout, request: Request) -> Array | None:
    """Read several planes of one band in one read, onto the axes band, t, z, y, x.

    Returns None if pages are absent, damaged or far apart. The caller then reads them one by one.
    """
    keyframe, (band,) = layout.keyframe, request.bands
    size = keyframe.shaped[2] * layout.row_bytes
    pages = [layout.pages[layout.place(t, band, z).layer.page] for t in request.t for z in request.z]
    whole = [page for page in pages if page and _is_one_run(page, layout.tile.height * layout.row_bytes, size)]
    if len(whole) < len(pages) or len({page.location for page in whole}) > 1:
        return None
    starts = [page.offsets.item(0) for page in whole]
    first, last, location = min(starts), max(starts) + size, whole[0].location
    if (
        not isinstance(location, Local)
        or last - first > 2 * size * len(starts)
        or 2 * request.region.area * keyframe.dtype.itemsize < size
    ):
        return None
    try:
        data = memoryview(location.read(first, last))
    except OSError:
        return None
    if len(data) < last - first:
        return None
    packed = starts == list(range(first, last, size))
    planes = data if packed else b"".join([data[start - first : start - first + size] for start in starts])
    values = np.frombuffer(planes, keyframe.dtype.newbyteorder(keyframe.parent.byteorder))
    y0, y1, x0, x1 = request.region
    return values.reshape(1, len(request.t), len(request.z), *keyframe.shaped[2:4])[..., y0:y1, x0:x1]


def _is_one_run(page: Page, strip: int, size: int) -> bool:
    """Whether the strips are whole and follow each other."""
    offsets, sizes, wanted = page.offsets.tolist(), page.sizes.tolist(), range(0, size, strip)
    follow = offsets[0] > 0 and offsets == [offsets[0] + at for at in wanted]
    return follow and all(have >= min(strip, size - at) for have, at in zip(sizes, wanted, strict=False))
