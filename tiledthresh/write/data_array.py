"""Labelling a lazy mask as an xarray DataArray, for `threshold(..., like_source=True)`."""

import json
from collections.abc import Hashable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from tiledthresh.block import Array
from tiledthresh.errors import UsageError
from tiledthresh.grid import AXES, Georeference, Grid, Times
from tiledthresh.prepare.bands.levels import downsample
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.read.arrays.xarray import axis_map, is_xarray
from tiledthresh.read.cubes.xarray import first_band, is_xarray_dataset
from tiledthresh.write.formats.zarr import grid_mapping

if TYPE_CHECKING:
    import dask.array as da
    import xarray as xr

_MAPPING = "spatial_ref"  # rioxarray's name for the coordinate that holds the CRS


def require_xarray() -> None:
    """Raise UsageError if xarray is not installed."""
    try:
        import xarray  # noqa: F401
    except ImportError:
        raise UsageError("like_source=True returns an xarray DataArray, so it needs: pip install xarray") from None


def as_data_array(mask: "da.Array", image: ImageRecord, zoom: int, nodata: float | None) -> "xr.DataArray":
    """Return the mask with the dimensions and coordinates of an xarray source, or else with those of the image's grid.

    `zoom` is the mask's side over the image's.
    """
    source = image.origin.source
    if is_xarray_dataset(source):
        source = first_band(source, image.origin.reading)
    labelled = _on_grid(mask, image, zoom)
    if is_xarray(source):
        labelled = _like(source, labelled, image, zoom)
    if nodata is not None:
        labelled.attrs |= dict.fromkeys(("_FillValue", "nodata"), mask.dtype.type(nodata))  # the second is odc-geo's
    return labelled


def _on_grid(mask: "da.Array", image: ImageRecord, zoom: int) -> "xr.DataArray":
    """Return the mask on our own axes, with the coordinates that the image's grid gives."""
    import xarray as xr

    grid, whole = image.grid, image.origin.datasets[0].grid
    place = grid.georeference and grid.georeference.scaled(1 / zoom, 1 / zoom)
    coordinates: dict[str, Any] = {}
    if not place:
        coordinates |= {axis: _pixel_centres(image, axis, zoom) for axis in "yx"}
    elif place.transform and place.is_upright:
        a, _, c, _, e, f = place.transform
        height, width = mask.shape[-2:]
        coordinates |= {"y": f + e * (np.arange(height) + 0.5), "x": c + a * (np.arange(width) + 0.5)}
    if place:
        coordinates[_MAPPING] = ((), 0, _mapping_attributes(place))
    if "c" in grid.axes and all(image.channels):
        coordinates["c"] = list(image.channels)
    if whole.times and "t" in whole.axes:
        coordinates["t"] = _dates(whole.times)[_taken(image, "t")]
    if "z" in whole.pixel_size and "z" in whole.axes:
        coordinates["z"] = _steps(whole, "z", np.arange(whole.shape[2]))[_taken(image, "z")]
    labelled = xr.DataArray(mask, coordinates, tuple(grid.axes), name="mask")
    if place:
        labelled.encoding["grid_mapping"] = _MAPPING
    return labelled


def _taken(image: ImageRecord, axis: str) -> int | slice | list[int]:
    """Return the index that takes the selected planes from the source's t or z. A number drops the axis."""
    selected = image.origin.selection.get(axis)
    if selected is None:
        return slice(None)
    return list(selected) if axis in image.grid.axes else selected[0]


def _steps(grid: Grid, axis: str, positions: Array) -> "xr.Variable":
    """Return the coordinates of positions along an axis, which are counted in pixels from the first one's centre."""
    import xarray as xr

    step, unit = grid.step(axis)
    return xr.Variable(axis, grid.offset.get(axis, 0) + step * positions, {"units": unit} if unit else {})


def _zoomed(count: int, zoom: int) -> Array:
    """Return the centres of the mask's pixels, counted in the image's pixels from the first one's centre."""
    return (np.arange(count * zoom) + 0.5) / zoom - 0.5


def _pixel_centres(image: ImageRecord, axis: str, zoom: int) -> "xr.Variable":
    """Return coordinates along y or x that line up with level 0. Without a pixel size, they count its pixels."""
    main, side = image.origin.datasets[0], "yx".index(axis)
    factor = downsample(main, image.origin.reading.level)[side]
    positions = _zoomed(image.grid.whole.shape[side], zoom)
    if axis not in main.grid.offset:  # a level's first pixel spans several, so its centre is not at 0
        positions += 0.5 - 0.5 / factor
    centres = _steps(image.grid, axis, positions)
    return centres if axis in image.grid.pixel_size else centres * factor


def _dates(times: Times) -> "xr.Variable":
    """Return the dates, or their counts and units if xarray cannot decode the calendar."""
    import xarray as xr

    counts = xr.Variable("t", np.array(times.values), {"units": times.units, "calendar": times.calendar})
    with suppress(ValueError, ImportError, OverflowError):
        return xr.decode_cf(xr.Dataset({"dates": counts}))["dates"].variable.load()
    return counts


def _mapping_attributes(place: Georeference) -> dict[str, Any]:
    """Return the attributes of a grid mapping, as rioxarray writes them."""
    attributes = grid_mapping(place.crs) if place.crs else {}
    if place.transform:
        a, b, c, d, e, f = place.transform
        attributes["GeoTransform"] = " ".join(str(float(term)) for term in (c, a, b, f, d, e))
    if place.gcps:
        features = [
            {
                "type": "Feature",
                "properties": {"id": str(number), "info": "", "row": row, "col": column},
                "geometry": {"type": "Point", "coordinates": position},
            }
            for number, (row, column, *position) in enumerate(place.gcps, 1)
        ]
        attributes["gcps"] = json.dumps({"type": "FeatureCollection", "features": features})
    return attributes


def _like(source: "xr.DataArray", ours: "xr.DataArray", image: ImageRecord, zoom: int) -> "xr.DataArray":
    """Return the mask, which is on our own axes, with the source's dimensions and what remains of its coordinates."""
    import xarray as xr

    stored = axis_map(source, image.origin.reading.axes).dimensions
    dimensions = {axis: [source.dims[i] for i in each] for axis, each in zip(AXES, stored, strict=True)}
    coordinates = source.coords.to_dataset()
    sizes: dict[Hashable, int] = {}  # of the result's dimensions, in the order of our axes
    for axis, names in dimensions.items():
        index = _source_index(image, axis, [source.sizes[name] for name in names])
        if index is None:  # the mask's positions along this axis are not the source's
            coordinates = coordinates.drop_dims(names, errors="ignore")
        elif len(names) == 1:
            coordinates = coordinates.isel({names[0]: index}, missing_dims="ignore")
        if axis not in ours.dims:
            continue
        if index is not None and len(names) > 1:  # they were folded into one axis
            sizes |= {name: source.sizes[name] for name in names}
            continue
        name = names[0] if len(names) == 1 else _unused_name("band" if axis == "c" else axis, source)
        sizes[name] = ours.sizes[axis]
        if index is None and axis in ours.coords:
            coordinates = coordinates.assign_coords({name: (name, ours[axis].values, ours[axis].attrs)})
        elif axis in "yx" and zoom > 1:
            coordinates = _with_zoom(coordinates, name, zoom)
    labelled = xr.DataArray(ours.data.reshape(tuple(sizes.values())), coordinates.coords, tuple(sizes), name=ours.name)
    labelled = labelled.transpose(..., *(name for name in source.dims if name in sizes))
    is_moved = zoom > 1 or image.origin.crop is not None or not _is_on_source_pixels(image)
    return _with_mapping(labelled, source, ours, is_moved)


def _unused_name(name: str, source: "xr.DataArray") -> str:
    while name in source.dims or name in source.coords:
        name += "_"
    return name


def _source_index(image: ImageRecord, axis: str, sizes: list[int]) -> int | slice | list[int] | None:
    """Return the index that takes the mask's positions along an axis from the source's, or None if none does.

    `sizes` are those of the source's dimensions that make up the axis.
    """
    origin = image.origin
    if not sizes:
        return None
    if axis == "c":
        # A channel that has the name of its only band is that band, and not something computed from it.
        bands = [
            each.bands[0] for each in origin.channels if each.bands and each.name == origin.bands.names[each.bands[0]]
        ]
        is_own = len(bands) == len(origin.channels) and max(bands) < sizes[0] and not origin.datasets[0].parts
        return bands if "c" in image.grid.axes and is_own else None
    if axis in "tz":
        return None if len(sizes) > 1 and axis in origin.selection else _taken(image, axis)
    if not _is_on_source_pixels(image):
        return None
    box = origin.crop or image.grid.whole
    return slice(box.y0, box.y1) if axis == "y" else slice(box.x0, box.x1)


def _is_on_source_pixels(image: ImageRecord) -> bool:
    """Whether the image's pixels are the source's own, and not those of a finer file that is stacked on it."""
    whole, crop = image.origin.datasets[0].grid, image.origin.crop
    own = whole.cropped(crop) if crop else whole
    fits = crop is None or crop.clipped(whole.whole) == crop
    same_steps = all(own.step(axis) == image.grid.step(axis) for axis in "yx")
    return fits and same_steps and own.whole == image.grid.whole and own.georeference == image.grid.georeference


def _with_zoom(coordinates: "xr.Dataset", name: Hashable, zoom: int) -> "xr.Dataset":
    """Interpolate a dimension's own coordinate to the mask's finer pixels, and drop the others along it."""
    rest = coordinates.drop_dims(name, errors="ignore")
    if name not in coordinates.coords or coordinates[name].dtype.kind not in "iuf" or coordinates[name].size < 2:
        return rest
    centres = coordinates[name].values.astype(np.float64)
    extended = np.pad(centres, 1, "reflect", reflect_type="odd")
    finer = np.interp(_zoomed(centres.size, zoom), np.arange(-1, centres.size + 1), extended)
    attributes = dict(coordinates[name].attrs)
    if "resolution" in attributes:  # odc-geo's
        attributes["resolution"] = attributes["resolution"] / zoom
    return rest.assign_coords({name: (name, finer, attributes)})


def _with_mapping(
    labelled: "xr.DataArray", source: "xr.DataArray", ours: "xr.DataArray", is_moved: bool
) -> "xr.DataArray":
    """Point the mask at the source's grid mapping, whose transform is replaced if the mask's pixels are others."""
    name = source.encoding.get("grid_mapping") or source.attrs.get("grid_mapping") or _MAPPING
    if "crs" in source.attrs:
        labelled.attrs["crs"] = source.attrs["crs"]
    if name not in labelled.coords:
        return labelled
    if is_moved and _MAPPING in ours.coords:
        placing = {key: value for key, value in ours[_MAPPING].attrs.items() if key in ("GeoTransform", "gcps")}
        mapping = labelled[name].variable
        labelled = labelled.assign_coords({name: (mapping.dims, mapping.data, mapping.attrs | placing)})
    labelled.encoding["grid_mapping"] = name
    return labelled
