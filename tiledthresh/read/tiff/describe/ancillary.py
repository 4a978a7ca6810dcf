"""Telling the images in a TIFF from what only accompanies them: masks, labels, macros and thumbnails."""

from collections.abc import Sequence

from tifffile import TiffPage, TiffPageSeries

from tiledthresh.read.other_images import is_ancillary

_THUMBNAIL_FACTOR = 4  # a page that is not marked as a thumbnail must be at least this many times smaller a side


def real_images(every: Sequence[TiffPageSeries], main: int) -> tuple[int, ...]:
    """Return the indices of the series that are images in their own right. `main` is that of the largest."""
    return tuple(index for index, each in enumerate(every) if not _accompanies(each, every[main]))


def _accompanies(series: TiffPageSeries, main: TiffPageSeries) -> bool:
    page = series.keyframe
    if page.is_mask or page.is_reduced or is_ancillary(series.name):
        return True
    return series.kind != "ome" and len(series) == 1 and _is_small_copy(page, main.keyframe)


def _is_small_copy(page: TiffPage, full: TiffPage) -> bool:
    """Whether a page is much smaller than another and has its proportions, to within a pixel."""
    factor = max(full.imagewidth, full.imagelength) / max(page.imagewidth, page.imagelength, 1)
    errors = (full.imagewidth / factor - page.imagewidth, full.imagelength / factor - page.imagelength)
    return bool(factor >= _THUMBNAIL_FACTOR and max(map(abs, errors)) <= 1)
