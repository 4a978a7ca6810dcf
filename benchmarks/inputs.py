"""Makes the benchmarks' arguments and large TIFFs, which are mosaics of a generated texture or of a file's pixels."""

import argparse
import hashlib
from functools import cache
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from scipy import ndimage

PATTERN = 2048
KINDS = ("slide", "scene16", "scene8", "float", "index", "radar")
PIXELS_PER_CM = 20_000  # of the slide: half a micrometre


def argument_parser(description, *, side=None, side_help=None, rounds=3) -> argparse.ArgumentParser:
    """Return a parser with the arguments that benchmarks share. A default of None leaves one out."""
    parser = argparse.ArgumentParser(description=description)
    add_arguments(parser)
    if side:
        parser.add_argument("--side", type=int, default=side, help=side_help or "of the image, in pixels")
    if rounds:
        parser.add_argument("--rounds", type=int, default=rounds, help="how often each contestant runs")
    return parser


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--folder", type=Path, default=Path("bench-data"), help="where inputs are kept")
    parser.add_argument("--slide", type=Path, help="an RGB image to mosaic, in place of generated tissue")
    parser.add_argument("--scene", type=Path, help="a 16-bit band to mosaic, in place of generated terrain")


def _field(rng, sigma):
    """Smooth noise of unit variance that wraps around."""
    noise = ndimage.fourier_gaussian(np.fft.rfft2(rng.normal(size=(PATTERN, PATTERN))), sigma, n=PATTERN)
    noise = np.fft.irfft2(noise)
    return noise / noise.std()


def _tissue():
    rng = np.random.default_rng(1)
    body = np.clip((_field(rng, 150) + 0.15 * _field(rng, 20) - 0.3) * 20, 0, 1)
    fibres = np.clip(0.75 + 0.4 * _field(rng, 3) + 0.15 * _field(rng, 0.8), 0, 1.3) * body
    nuclei = np.clip((_field(rng, 5) - 1.2) * 4, 0, 1) * body
    colour = 243 - fibres[..., None] * [35, 120, 75] - nuclei[..., None] * [110, 70, 40]
    return np.clip(colour + rng.normal(0, 1.5, colour.shape), 0, 255).astype(np.uint8)


def _terrain():
    rng = np.random.default_rng(2)
    relief = sum(_field(rng, sigma) * sigma**0.4 for sigma in (1, 3, 10, 30, 100)) / 8
    land = np.clip((relief + 0.3) * 6, 0, 1)
    band = 1100 + land * (2200 + 900 * relief + 350 * _field(rng, 1.2)) + rng.normal(0, 25, land.shape)
    return np.clip(band, 1, 20000).astype(np.uint16)


def _backscatter(band):
    """In dB, with the speckle of 4.4 looks as in Sentinel-1. The band's darkest quarter is water, at about -21 dB."""
    rng, shore = np.random.default_rng(3), np.percentile(band, 25)
    ground = np.where(band > shore, -9 + 1.5 * (band - band.mean()) / band.std(), -21)
    return (ground + 10 * np.log10(rng.gamma(4.4, 1 / 4.4, band.shape))).astype(np.float32)


def label(source):
    """Return a short digest of a file, for the names of the inputs that are made from it."""
    return hashlib.sha256(source.read_bytes()).hexdigest()[:8] if source else "generated"


@cache
def pattern(kind, source=None):
    """Return the pixels that a mosaic of this kind repeats."""
    if source is None:
        pixels = _tissue() if kind == "slide" else _terrain()
    elif kind == "slide":
        pixels = tifffile.imread(source)
    else:
        import rasterio

        with rasterio.open(source) as file:
            pixels = file.read(1).astype(np.uint16)
    if kind == "scene8":
        return np.clip(pixels * (255 / np.percentile(pixels, 99.5)), 0, 255).astype(np.uint8)
    if kind == "radar":
        return _backscatter(ndimage.uniform_filter(pixels.astype(float), 5))
    if kind == "index":
        return ((1500.0 - pixels) / (1500.0 + pixels)).astype(np.float32)
    return (10 * np.log10(np.maximum(pixels, 1) / 1e4)).astype(np.float32) if kind == "float" else pixels


def make(args, kind, height, width=None, striped=False):
    """Return the path of a mosaic, writing it unless it is there: JPEG in tiles of 256, or deflate in tiles of 512."""
    width, source = width or height, args.slide if kind == "slide" else args.scene
    path = args.folder / f"{kind}-{height}x{width}-{'strips' if striped else 'tiles'}-{label(source)}.tif"
    if path.exists():
        return path
    pixels, tile = pattern(kind, source), 256 if kind == "slide" else 512
    down, across = (max(side // tile, 1) * tile for side in pixels.shape[:2])
    tall, wide = (1, width) if striped else (tile, tile)

    @cache
    def encoded(y, x):
        part = pixels[
            np.ix_(
                np.arange(y, y + tall) % min(down, len(pixels)),
                np.arange(x, x + wide) % min(across, pixels.shape[1]),
            )
        ]
        return bytes(imagecodecs.jpeg8_encode(part, level=80) if kind == "slide" else imagecodecs.zlib_encode(part))

    slide = {"compression": "jpeg", "photometric": "ycbcr", "resolution": (PIXELS_PER_CM,) * 2, "resolutionunit": 3}
    args.folder.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(
        staged := path.with_suffix(".part"),
        (encoded(y % down, x % across) for y in range(0, height, tall) for x in range(0, width, wide)),
        shape=(height, width, *pixels.shape[2:]),
        dtype=pixels.dtype,
        bigtiff=True,
        metadata=None,
        **({"rowsperstrip": 1} if striped else {"tile": (tile, tile)}),
        **(slide if kind == "slide" else {"compression": "zlib"}),
    )
    return staged.rename(path)
