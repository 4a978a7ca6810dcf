"""What a TIFF's samples mean."""

from dataclasses import replace

import numpy as np
import tifffile
from tifffile import TiffFile, TiffPage

from tiledthresh.block import nominal_limits
from tiledthresh.read.colour import Cmyk, Inverted, Model, Palette
from tiledthresh.read.dataset import Dataset

MINISWHITE, RGB, PALETTE, MASK, SEPARATED, YCBCR = 0, 2, 3, 4, 5, 6


def needs_gdal(page: TiffPage) -> bool:
    """Whether tifffile cannot give the page's colours."""
    if page.photometric == YCBCR:
        return page.compression not in tifffile.TIFF.IMAGE_COMPRESSIONS or page.shaped[0] > 1
    return page.photometric in (8, 9, 10, 32844, 32845) or page.compression not in tifffile.TIFF.DECOMPRESSORS


def with_colour(dataset: Dataset, file: TiffFile, page: TiffPage) -> Dataset:
    """The dataset with its colour model, alpha band and bit depth."""
    channels = dataset.raster.shape[1]
    packed = page.dtype.kind in "ub" and isinstance(page.bitspersample, int)
    low, high = nominal_limits(page.dtype)
    white = 2**page.bitspersample - 1 if packed else low + high if page.dtype.kind == "i" else 1
    alone = channels == page.samplesperpixel  # and not one of several channels
    model: Model | None = None
    if page.photometric == MINISWHITE and 262 in page.tags:
        model = Inverted(white)
    elif page.photometric == PALETTE and alone and page.colormap is not None:
        colours = page.colormap >> 8 if page.colormap.max() > 255 else page.colormap
        model = Palette(np.vstack([colours, np.full(colours.shape[1], 255)]).astype(np.uint8))
    elif page.photometric == SEPARATED and alone and channels >= 4 and page.tags.valueof(332, 1) == 1:
        model = Cmyk(white)
    extras = enumerate(page.extrasamples, page.samplesperpixel - len(page.extrasamples))
    dataset = replace(
        dataset,
        model=model,
        rgb=page.photometric in (RGB, YCBCR) and alone and channels >= 3,
        alpha=next((band for band, kind in extras if kind in (1, 2) and alone and band > 0), None),
        bits=page.bitspersample if packed and not isinstance(model, Palette) else None,
    )
    return _without_display_table(dataset, file)


def _without_display_table(dataset: Dataset, file: TiffFile) -> Dataset:
    """In our masks, and in a microscope's false colours, the stored values are the data."""
    model = dataset.model
    if isinstance(model, Palette):
        ours = '<Item name="tiledthresh"' in str(file.pages.first.tags.valueof(42112))
        if ours or ((file.is_imagej or file.is_ome) and model.is_ramp and not model.is_grey):
            return replace(dataset, model=None)
    if file.is_imagej and (isinstance(model, Inverted) or (isinstance(model, Palette) and model.is_inverted)):
        note = "it has an inverting LUT and is read as displayed, so its values are the opposite of ImageJ's"
        return dataset.warned(note)
    return dataset
