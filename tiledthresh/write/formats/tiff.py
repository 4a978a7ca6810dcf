"""TIFF outputs: a COG for an image on a map, and otherwise an OME-TIFF. The pyramid's chunks become the tiles as they
are.
"""

import json
import warnings
from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np

from tiledthresh.errors import RunError, cause
from tiledthresh.grid import Georeference
from tiledthresh.storage import Local, Location, reporting_write_errors
from tiledthresh.units import OME_SYMBOLS
from tiledthresh.write.formats.dates import dates, plane_labels
from tiledthresh.write.formats.pictures import greys, pixels_per_centimetre
from tiledthresh.write.pyramid import Pyramid

_GDAL_MEMORY = 80 * 2**20  # its cache and buffers, while it makes a COG


def check(pyramid: Pyramid, output: Location) -> list[str]:
    return []  # a TIFF holds every grid and type


def memory(pyramid: Pyramid) -> int:
    return 0 if pyramid.grid.georeference is None else _GDAL_MEMORY


def finish(pyramid: Pyramid, target: Location, classes: int | None, provenance: dict[str, Any]) -> None:
    assert isinstance(target, Local)
    if pyramid.grid.georeference is None:
        _write_levels(pyramid, target, classes, provenance)
    else:
        _write_levels(pyramid, plain := target.parent / "plain.tif", classes, provenance)
        _write_cog(pyramid, plain, target, classes, provenance["channels"])
        plain.remove()


def _write_levels(pyramid: Pyramid, target: Local, classes: int | None, provenance: dict[str, Any]) -> None:
    """Write an OME-TIFF with its levels in sub-directories, or for a map the plain TIFF that GDAL makes a COG of."""
    import tifffile

    grid, planes = pyramid.grid, pyramid.grid.planes
    ome = grid.georeference is None
    bands = (len(planes),) if len(planes) > 1 else ()
    leading = grid.squeezed(grid.shape[:3]) if ome else bands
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
    tags: list[tuple[int, str, int, int | str, bool]] = []
    if grid.orientation != 1:
        tags.append((274, "H", 1, grid.orientation, False))
    if pyramid.nodata is not None:
        tags.append((42113, "s", 0, str(pyramid.nodata), False))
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
    with reporting_write_errors(target), tifffile.TiffWriter(target.path, bigtiff=big, ome=ome) as file:
        for level in range(pyramid.levels):
            options: dict[str, Any] = {"subfiletype": 1, "metadata": None, "extratags": tags}
            if level == 0:
                options = {
                    "metadata": _ome_metadata(pyramid, provenance["channels"]) if ome else None,
                    "extratags": [*tags, (42112, "s", 0, record, True)],
                }
                options["subifds"] = pyramid.levels - 1 if ome else None
            if ome and (density := pixels_per_centimetre(pyramid, level)):
                options |= {"resolution": density, "resolutionunit": "CENTIMETER"}
            file.write(tiles(level), shape=(*leading, *pyramid.whole(level).shape), **common, **options)


def _ome_metadata(pyramid: Pyramid, channels: list[str]) -> dict[str, Any]:
    metadata: dict[str, Any] = {"axes": pyramid.grid.axes.upper(), "Name": "mask"}
    if all(name and name.isprintable() for name in channels):
        metadata["Channel"] = {"Name": channels}
    if pyramid.grid.times:
        metadata["Description"] = "Dates along T: " + ", ".join(dates(pyramid.grid.times))
    for axis, (step, unit) in pyramid.grid.pixel_size.items():
        key = "TimeIncrement" if axis == "t" else f"PhysicalSize{axis.upper()}"
        if unit in OME_SYMBOLS:
            metadata |= {key: step, f"{key}Unit": OME_SYMBOLS[unit]}
        elif unit is None and axis != "t" and step != 1:  # without any unit, OME would mean micrometres
            metadata |= {key: step, f"{key}Unit": "reference frame"}
    return metadata


def _write_sidecar(place: Georeference, target: Local) -> None:
    """Write the CRS to a .aux.xml, where GDAL keeps one that GeoTIFF cannot express, such as a rotated pole."""
    wkt = escape(place.crs or "")
    body = f"<SRS>{wkt}</SRS>"
    if place.gcps and not place.transform:
        points = (f'<GCP Line="{row}" Pixel="{col}" X="{x}" Y="{y}" Z="{z}"/>' for row, col, x, y, z in place.gcps)
        body = f'<GCPList Projection="{wkt}">{"".join(points)}</GCPList>'
    target.parent.write(f"{target.name}.aux.xml", f"<PAMDataset>{body}</PAMDataset>".encode())


def _write_cog(pyramid: Pyramid, plain: Local, target: Local, classes: int | None, channels: list[str]) -> None:
    """Georeference the plain TIFF, and have GDAL copy it into the order of directories and tiles that a COG needs."""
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
                for band, label in enumerate(plane_labels(pyramid.grid, channels), 1):
                    if label:
                        file.set_band_description(band, label)
                    if classes and file.count > 1:  # several bands can have no palette, so a GIS needs their range
                        file.update_tags(band, STATISTICS_MINIMUM=0, STATISTICS_MAXIMUM=classes - 1)
            options = {"compress": "deflate", "level": 1, "bigtiff": "if_safer", "resampling": "nearest"}
            rasterio.shutil.copy(plain.path, target.path, driver="COG", blocksize=pyramid.chunk, **options)
            with rasterio.open(target.path) as file:
                kept = file.crs or file.gcps[1]
            if crs and not (kept and (kept == crs or kept.to_dict() == crs.to_dict())):
                _write_sidecar(place, target)
    except Exception as error:  # GDAL's errors have no common base
        raise RunError(f"cannot write {target}: {cause(error)}; is the disk full?") from error
