"""One picture, saved every way that users save it, gives one mask."""

import numpy as np
import pytest
import rasterio.shutil
import tifffile
import zarr
from PIL import Image

import tiledthresh as tt
from tests.helpers import colour_picture, luma, mask_of, stored, write_raster

RGB = colour_picture()
GREY = luma(RGB)
OPAQUE = np.full_like(GREY, 255)
SHUFFLE = np.random.default_rng(0).permutation(256).astype("u1")
TABLE = np.tile(np.argsort(SHUFFLE), (3, 1))


def tiff(pixels, **options):
    return lambda path: tifffile.imwrite(path, pixels, **options)


def pillow(pixels, kind, mode=None, **options):
    return lambda path: Image.fromarray(pixels).convert(mode).save(path, kind, **options)


def palette(kind):
    def write(path):
        picture = Image.fromarray(SHUFFLE[GREY])
        picture.putpalette(TABLE.T.astype("u1").tobytes())
        picture.save(path, kind)

    return write


def npy(pixels):
    def write(path):
        with open(path, "wb") as file:
            np.save(file, pixels)

    return write


def zarr_array(pixels, **options):
    return lambda path: zarr.create_array(str(path), data=pixels, **options)


def vrt(path):
    rasterio.shutil.copy(write_raster(path.with_name("inner.tif"), GREY), path, driver="VRT")


WAYS = {
    "one raw strip": tiff(GREY),
    "raw strips": tiff(RGB, rowsperstrip=7),
    "raw planar": tiff(RGB.transpose(2, 0, 1), photometric="rgb", planarconfig="separate", rowsperstrip=11),
    "raw tiles": tiff(RGB, tile=(32, 48)),
    "planar tiles": tiff(
        RGB.transpose(2, 0, 1), photometric="rgb", planarconfig="separate", tile=(16, 16), compression="zlib"
    ),
    "bigtiff": tiff(GREY, bigtiff=True, tile=(64, 64)),
    **{
        f"{codec} strips": tiff(RGB, compression=codec, rowsperstrip=8)
        for codec in ("lzw", "zlib", "packbits", "zstd", "lzma")
    },
    **{
        f"{codec} tiles": tiff(RGB, compression=codec, tile=(32, 32)) for codec in ("png", "lerc", "jpeg2000", "jpegxl")
    },
    "webp": tiff(RGB, compression="webp", compressionargs={"lossless": True}, tile=(32, 32)),
    **{
        f"{dtype} {order} predictor {predictor}": tiff(
            GREY.astype(dtype),
            byteorder=order,
            predictor=predictor,
            compression="lzw" if predictor else None,
            rowsperstrip=16,
        )
        for dtype in ("u2", "i4", "u8", "f2", "f4", "f8")
        for order in "<>"
        for predictor in (False, True)
        if not (predictor and dtype == "u8")
    },
    "12 bits": lambda path: write_raster(path, GREY.astype("u2") * 16, nbits=12),
    "palette": tiff(SHUFFLE[GREY], photometric="palette", colormap=TABLE.astype("u2") * 257),
    "miniswhite": tiff(255 - GREY, photometric="miniswhite"),
    "miniswhite 16": tiff(65535 - GREY.astype("u2"), photometric="miniswhite"),
    "cmyk": tiff(np.dstack([255 - RGB, 0 * GREY]), photometric="separated"),
    "rgba": tiff(np.dstack([RGB, OPAQUE]), photometric="rgb", extrasamples=["unassalpha"]),
    "rgb and one more": tiff(np.dstack([RGB, 0 * GREY]), photometric="rgb", extrasamples=["unspecified"]),
    "grey and alpha": tiff(np.dstack([GREY, OPAQUE]), photometric="minisblack", extrasamples=["unassalpha"]),
    "ome": tiff(RGB, ome=True),
    "imagej": tiff(GREY, imagej=True),
    "pillow tiff": pillow(RGB, "TIFF", compression="tiff_lzw"),
    "cog": lambda path: write_raster(path, RGB.transpose(2, 0, 1), driver="COG"),
    "png": pillow(GREY, "PNG"),
    "png 16": pillow(GREY.astype("u2") * 257, "PNG"),
    "png rgb": pillow(RGB, "PNG"),
    "png rgba": pillow(RGB, "PNG", "RGBA"),
    "png la": pillow(GREY, "PNG", "LA"),
    "png palette": palette("PNG"),
    "gif": palette("GIF"),
    "bmp": pillow(RGB, "BMP"),
    "jp2": lambda path: write_raster(path, GREY, driver="JP2OpenJPEG", reversible=True, quality=100, codec="JP2"),
    "vrt": vrt,
    "npy": npy(GREY),
    "npy fortran big-endian": npy(np.asfortranarray(GREY.astype(">u2"))),
    "npy rgb": npy(RGB),
    "zarr 2": zarr_array(GREY, zarr_format=2, chunks=(25, 40)),
    "zarr 2 rgb": zarr_array(RGB, zarr_format=2, chunks=(25, 40, 1), order="F"),
    "zarr 3": zarr_array(GREY, chunks=(25, 40), compressors=zarr.codecs.BloscCodec()),
    "zarr 3 shards": zarr_array(GREY, chunks=(16, 16), shards=(64, 32)),
}


@pytest.mark.parametrize("way", WAYS)
def test_same_mask(way, tmp_path, small_chunks):
    WAYS[way](path := tmp_path / "picture")
    for method in ("otsu", "bradley"):
        tt.run(path, tmp_path / f"{method}.zarr", method, block=32)
        np.testing.assert_array_equal(stored(tmp_path / f"{method}.zarr"), mask_of(GREY, method))


@pytest.mark.parametrize("name", ["SCAN.TIF", "scan.png", "a b [1] (2) é 雪 #3 100% *?.tif"])
@pytest.mark.parametrize("way", ["cog", "png", "zarr 3"])
def test_the_name_does_not_matter(name, way, tmp_path):
    WAYS[way](tmp_path / "picture")
    (folder := tmp_path / "földer [x]").mkdir()
    source = (tmp_path / "picture").rename(folder / name)
    tt.run(source, folder / f"{name}.ZARR")
    np.testing.assert_array_equal(tt.open(folder / f"{name}.ZARR").data, mask_of(GREY))
