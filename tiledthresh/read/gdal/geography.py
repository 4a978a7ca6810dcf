"""Reading an image's georeference, no-data values, band names and scales through GDAL."""

import math
from dataclasses import replace

import rasterio
from rasterio import DatasetReader
from rasterio.enums import ColorInterp

from tiledthresh.grid import Georeference, Grid
from tiledthresh.read.dataset import Dataset
from tiledthresh.read.gdal.files import GdalAddress, survey_sidecars
from tiledthresh.read.gdal.nodata_colour import with_nodata_colour
from tiledthresh.storage import Location
from tiledthresh.units import unit_name


def with_scales(dataset: Dataset, file: DatasetReader) -> Dataset:
    """Return the dataset with the scale and offset that each band declares. GDAL does not apply them itself."""
    scales, count = tuple(zip(file.scales, file.offsets, strict=True)), dataset.raster.shape[1]
    if set(scales) <= {(1, 0)}:
        return dataset
    if len(scales) != count and len(set(scales)) > 1:
        return dataset.with_warnings("the scales and offsets that it declares are not applied")
    return replace(dataset, scales=scales if len(scales) == count else scales[:1] * count)


def with_geography(dataset: Dataset, location: Location) -> Dataset:
    """Add GDAL's georeference, no-data values and band names to a dataset whose pixels another reader decodes."""
    return _read_geography(dataset, survey_sidecars(location, lambda address: _read_geography(dataset, address)))


def _read_geography(dataset: Dataset, address: GdalAddress) -> Dataset:
    with address.open() as file:
        if file.shape == dataset.grid.whole.shape:
            dataset = replace(dataset, grid=with_file_georeference(dataset.grid, file))
        if file.count == dataset.raster.shape[1]:
            names = dataset.names or tuple(name or "" for name in file.descriptions)
            dataset = replace(dataset, nodata=tuple(file.nodatavals), names=names)
            if dataset.rgb and file.colorinterp[0] == ColorInterp.gray:  # GDAL's own note overrules the TIFF's tag
                alpha = dataset.alpha if ColorInterp.alpha in file.colorinterp else None
                dataset = replace(dataset, rgb=False, alpha=alpha)
        else:
            dataset = replace(dataset, nodata=tuple(file.nodatavals[:1]))
        dataset = with_nodata_colour(dataset, file)
        return with_scales(dataset, file)


def with_file_georeference(grid: Grid, file: DatasetReader) -> Grid:
    """Return the grid with the file's transform, control points or RPCs, if it has any."""
    points, points_crs = file.gcps
    transform = None if file.transform.is_identity else tuple(file.transform)[:6]
    if not (transform or points or file.crs or file.rpcs):
        return grid
    crs = file.crs or points_crs
    gcps = tuple((point.row, point.col, point.x, point.y, point.z or 0.0) for point in points)
    rpcs = file.rpcs.to_dict() if file.rpcs else None
    return with_georeference(grid, Georeference(crs.to_wkt() if crs else None, transform, gcps, rpcs))


def with_georeference(grid: Grid, place: Georeference) -> Grid:
    """Return the grid with this georeference, and the pixel size that follows from it."""
    sizes = {axis: size for axis, size in grid.pixel_size.items() if axis not in "yx"}
    if place.transform:
        a, b, _, d, e, _ = place.transform
        unit = unit_name(rasterio.CRS.from_wkt(place.crs).linear_units) if place.crs else None
        sizes |= {"y": (math.hypot(b, e), unit), "x": (math.hypot(a, d), unit)}
    return replace(grid, georeference=place, pixel_size=sizes)
