"""COG, OME-TIFF and PNG, made from a finished pyramid. The TIFFs take its chunks as their tiles, one at a time."""

import json
from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np

from tiledthresh.block import NODATA, Array
from tiledthresh.errors import RunError, cause
from tiledthresh.location import Local, writing
from tiledthresh.read.axes import MICROMETRES
from tiledthresh.write.pyramid import Pyramid

_SYMBOLS = {
    "angstrom": "Å", "nanometer": "nm", "micrometer": "µm", "millimeter": "mm", "centimeter": "cm", "meter": "m",
    "kilometer": "km", "inch": "in", "foot": "ft", "millisecond": "ms", "second": "s", "minute": "min", "hour": "h",
}  # fmt: skip


def greys(classes: int) -> Array:
    """A colour table: the classes from black to white, and dark grey for no data."""
    table = np.zeros(256, np.uint8)
    table[:classes], table[NODATA] = np.linspace(0, 255, classes).round(), 64
    return np.tile(table, (3, 1))


def write_png(pyramid: Pyramid, target: Local, classes: int | None, provenance: dict[str, Any]) -> None:
    from PIL import Image, PngImagePlugin

    picture = Image.fromarray(pyramid.read(0, (0, 0, 0), pyramid.whole(0)))
    text, options = PngImagePlugin.PngInfo(), {}  # type: tuple[Any, dict[str, Any]]
    text.add_text("tiledthresh", json.dumps(provenance))
    if classes:
        picture.putpalette(greys(classes).T.tobytes())
        options["transparency"] = NODATA
    if (density := _pixels_per_centimetre(pyramid, 0)) and max(density) < 2e7:
        options["dpi"] = tuple(2.54 * each for each in density)
    with writing(target):
        picture.save(target.path, "PNG", pnginfo=text, **options)


def write_tiff(pyramid: Pyramid, target: Local, classes: int | None, provenance: dict[str, Any]) -> None:
    if pyramid.grid.georeference is None:
        _write_levels(pyramid, target, classes, provenance)
    else:
        _write_levels(pyramid, plain := target.parent / "plain.tif", classes, provenance)
        _write_cog(pyramid, plain, target)
        plain.remove()


def _write_levels(pyramid: Pyramid, target: Local, classes: int | None, provenance: dict[str, Any]) -> None:
    """OME-TIFF with its levels in sub-directories or, as GDAL's input, planes as bands and levels as pages."""
    import tifffile

    grid, planes = pyramid.grid, pyramid.grid.planes
    ome = grid.georeference is None
    leading = grid.squeezed(grid.shape[:3]) if ome else (len(planes),) * (len(planes) > 1)
    common: dict[str, Any] = {
        "dtype": pyramid.dtype,
        "tile": (pyramid.chunk,) * 2,
        "compression": "zlib",
        "photometric": "minisblack",
    }
    if classes and (ome or len(planes) == 1):
        common |= {"photometric": "palette", "colormap": greys(classes).astype(np.uint16) * 257}
    if leading and not ome:
        common["planarconfig"] = "separate"
    tags = [(274, "H", 1, grid.orientation, False)] * (grid.orientation != 1)
    if pyramid.nodata is not None:
        tags.append((42113, "s", 0, str(pyramid.nodata), False))  # type: ignore[arg-type]
    # GDAL unescapes an item twice.
    item = escape(escape(json.dumps(provenance), False), False)
    record = f'<GDALMetadata><Item name="tiledthresh">{item}</Item></GDALMetadata>'

    def tiles(level: int) -> Iterator[bytes]:
        whole = pyramid.whole(level)
        for plane in planes:
            for top in range(0, whole.y1, pyramid.chunk):
                for part in whole._replace(y0=top, y1=top + 1).tiles(pyramid.chunk, pyramid.chunk):
                    yield pyramid.encoded(level, plane, part)

    big = len(planes) * grid.whole.area * pyramid.dtype.itemsize > 2**31
    with writing(target), tifffile.TiffWriter(target.path, bigtiff=big, ome=ome) as file:
        for level in range(pyramid.levels):
            options: dict[str, Any] = {"subfiletype": 1, "metadata": None, "extratags": tags}
            if level == 0:
                options = {
                    "metadata": _ome_metadata(pyramid, provenance["channels"]) if ome else None,
                    "extratags": [*tags, (42112, "s", 0, record, True)],
                }
                options["subifds"] = pyramid.levels - 1 if ome else None
            if ome and (density := _pixels_per_centimetre(pyramid, level)):
                options |= {"resolution": density, "resolutionunit": "CENTIMETER"}
            file.write(tiles(level), shape=(*leading, *pyramid.whole(level).shape), **common, **options)


def _pixels_per_centimetre(pyramid: Pyramid, level: int) -> tuple[float, ...] | None:
    sizes = [pyramid.grid.pixel_size.get(axis, (0, None)) for axis in "xy"]
    lengths = [step * 2**level * MICROMETRES.get(unit or "", 0) / 1e4 for step, unit in sizes]
    return tuple(1 / length for length in lengths) if all(1e-9 < length < 1e9 for length in lengths) else None


def _ome_metadata(pyramid: Pyramid, channels: list[str]) -> dict[str, Any]:
    metadata: dict[str, Any] = {"axes": pyramid.grid.axes.upper(), "Name": "mask"}
    if all(name and name.isprintable() for name in channels):
        metadata["Channel"] = {"Name": channels}
    for axis, (step, unit) in pyramid.grid.pixel_size.items():
        key = "TimeIncrement" if axis == "t" else f"PhysicalSize{axis.upper()}"
        if unit in _SYMBOLS:
            metadata |= {key: step, f"{key}Unit": _SYMBOLS[unit]}
    return metadata


def _write_cog(pyramid: Pyramid, plain: Local, target: Local) -> None:
    """Only GDAL's driver orders directories and tiles as a COG must."""
    import warnings

    import rasterio
    import rasterio.shutil
    from rasterio.control import GroundControlPoint
    from rasterio.rpc import RPC

    place = pyramid.grid.georeference
    assert place
    try:
        with rasterio.Env(GDAL_CACHEMAX=2**26, GDAL_PAM_ENABLED="NO"), warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(plain.path, "r+") as file:
                crs = rasterio.CRS.from_wkt(place.crs) if place.crs else rasterio.CRS()
                if place.gcps and not place.transform:
                    file.gcps = ([GroundControlPoint(*point) for point in place.gcps], crs)
                elif crs:
                    file.crs = crs
                if place.transform:
                    file.transform = rasterio.Affine(*place.transform)
                if place.rpcs:
                    file.rpcs = RPC(**place.rpcs)
            options = {"compress": "deflate", "level": 1, "bigtiff": "if_safer", "resampling": "nearest"}
            rasterio.shutil.copy(plain.path, target.path, driver="COG", blocksize=pyramid.chunk, **options)
    except Exception as error:  # GDAL's errors have no common base
        raise RunError(f"cannot write {target}: {cause(error)}; is the disk full?") from error
