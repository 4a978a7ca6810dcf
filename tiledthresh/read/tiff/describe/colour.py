"""Working out what a TIFF's samples mean: grey, inverted grey, palette, RGB or CMYK, and which of them is alpha."""

from dataclasses import replace

import numpy as np
import tifffile
from tifffile import TiffFile, TiffPage

from tiledthresh.block import nominal_limits
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.rasters.colour import Cmyk, Inverted, Model, Palette
from tiledthresh.read.tiff.describe.calibration import calibration

MINISWHITE, RGB, PALETTE, MASK, SEPARATED, YCBCR = 0, 2, 3, 4, 5, 6
_LAB_AND_LOG = (8, 9, 10, 32844, 32845)  # the photometric interpretations CIELAB, ICCLAB, ITULAB, LOGL and LOGLUV
_OLD_JPEG = 6
_MICROSCOPES = ("imagej", "ome", "lsm", "stk", "metaseries", "fluoview", "micromanager", "nih", "scanimage")


def needs_gdal(page: TiffPage) -> bool:
    """Whether tifffile cannot give the page's colours."""
    if page.compression == _OLD_JPEG and not page.is_ndpi and not _holds_whole_jpegs(page):
        return True
    if page.photometric == YCBCR:
        return page.compression not in tifffile.TIFF.IMAGE_COMPRESSIONS or page.shaped[0] > 1
    return page.photometric in _LAB_AND_LOG or page.compression not in tifffile.TIFF.DECOMPRESSORS


def _holds_whole_jpegs(page: TiffPage) -> bool:
    """Whether each strip of an old-style JPEG page is a complete JPEG stream."""
    # Old-style JPEG may keep its tables and header apart from the strips, which only libtiff puts together.
    handle = page.parent.filehandle
    handle.seek(page.dataoffsets[-1])
    return bool(handle.read(2) == b"\xff\xd8")


def with_colour(dataset: Dataset, file: TiffFile, page: TiffPage, microscope: bool = False) -> Dataset:
    """Return the dataset with its colour model, alpha band and bit depth.

    `microscope` says that the file is a microscope's, even if its own tags do not show it.
    """
    channels = dataset.raster.shape[1]
    is_unsigned = page.dtype.kind in "ub" and isinstance(page.bitspersample, int)
    if is_unsigned:
        white = 2**page.bitspersample - 1
    else:
        low, high = nominal_limits(page.dtype)
        white = low + high if page.dtype.kind == "i" else 1
    alone = channels == page.samplesperpixel  # the page holds all the bands, and is not one of several channels
    model: Model | None = None
    if page.photometric == MINISWHITE and "PhotometricInterpretation" in page.tags:
        model = Inverted(white)
    elif page.photometric == PALETTE and alone and page.colormap is not None:
        colours = page.colormap >> 8 if page.colormap.max() > 255 else page.colormap
        model = Palette(np.vstack([colours, np.full(colours.shape[1], 255)]).astype(np.uint8))
    elif page.photometric == SEPARATED and alone and channels >= 4 and page.tags.valueof("InkSet", 1) == 1:
        model = Cmyk(white)
    extras = enumerate(page.extrasamples, page.samplesperpixel - len(page.extrasamples))
    dataset = replace(
        dataset,
        model=model,
        rgb=page.photometric in (RGB, YCBCR) and alone and channels >= 3,
        alpha=next((band for band, kind in extras if kind in (1, 2) and alone and band > 0), None),
        bits=page.bitspersample if is_unsigned and not isinstance(model, Palette) else None,
    )
    if '<Item name="tiledthresh"' in str(file.pages.first.tags.valueof("GDAL_METADATA")):
        # Our masks' palette is only for display, and GDAL marks a COG of three or four planes as colour.
        return replace(dataset, model=None, rgb=False, alpha=None, is_own_result=True)
    if microscope or any(getattr(file, f"is_{kind}") for kind in _MICROSCOPES):
        return _with_microscope_rules(dataset, file)
    return dataset


def _is_composite(file: TiffFile, samples: int) -> bool:
    """Whether ImageJ's description says that the samples of an RGB page are channels, each with its own LUT."""
    described = file.imagej_metadata or {}
    return described.get("channels") == samples and described.get("mode") in ("composite", "color", "grayscale")


def _with_microscope_rules(dataset: Dataset, file: TiffFile) -> Dataset:
    """Apply the rules of a microscope's file: a look-up table (LUT) is only for display, and a calibration counts."""
    model = dataset.model
    if file.is_lsm:  # which marks any two or more detectors as RGB
        return replace(dataset, model=None, rgb=False, alpha=None)
    if dataset.rgb and _is_composite(file, dataset.raster.shape[1]):
        names = ("red", "green", "blue", *[""] * (dataset.raster.shape[1] - 3))
        dataset = replace(dataset, rgb=False, alpha=None, names=dataset.names if any(dataset.names) else names)
    is_table = isinstance(model, Palette) or (isinstance(model, Inverted) and file.is_imagej)
    inverted = is_table and (not isinstance(model, Palette) or model.is_inverted)
    if is_table:
        dataset = replace(dataset, model=None)
    if inverted:
        dataset = dataset.with_warnings("its inverting LUT is ignored, so what is displayed dark has the high values")
    elif isinstance(model, Palette) and not model.is_ordered:
        note = "its LUT is ignored, though its colours are in no order; if they are the picture, convert it to RGB"
        dataset = replace(dataset, names=dataset.names if any(dataset.names) else ("index",)).with_warnings(note)
    if not dataset.rgb and (curve := calibration(file.imagej_metadata or {}, dataset.raster.dtype, inverted)):
        return replace(dataset, model=curve, bits=None)
    return dataset
