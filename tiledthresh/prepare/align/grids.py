"""Comparing two grids, and describing a grid in a message."""

import numpy as np

from tiledthresh.grid import Grid


def same_ground(first: Grid, second: Grid, slack: float) -> bool:
    """Whether two grids' corners agree within `slack` of the second's pixels, as far as both tell."""
    a, b = first.georeference, second.georeference
    if not (a and b):
        return True
    if a.crs and b.crs and a.crs != b.crs:
        from rasterio import CRS

        if CRS.from_wkt(a.crs) != CRS.from_wkt(b.crs):
            return False
    if not (a.transform and b.transform):
        return True
    corners = [
        np.reshape(transform, (2, 3)) @ [[0, grid.shape[4], 0], [0, 0, grid.shape[3]], [1, 1, 1]]
        for transform, grid in ((a.transform, first), (b.transform, second))
    ]
    return bool(np.abs(corners[0] - corners[1]).max() <= slack * np.abs(np.reshape(b.transform, (2, 3))[:, :2]).max())


def grid_text(grid: Grid) -> str:
    """Describe a grid's size and place, for a message."""
    text, place = " x ".join(map(str, grid.squeezed(grid.shape))) + " pixels", grid.georeference
    if place and place.transform:
        a, _, c, _, e, f = place.transform
        text += f" of {a:.10g} x {e:.10g} from ({c:.10g}, {f:.10g})"
    elif place and place.gcps:
        _, _, x, y, _ = place.gcps[0]
        text += f" with {len(place.gcps)} control points from ({x:.10g}, {y:.10g})"
    return text + (f" in {crs_name(place.crs)}" if place and place.crs else "")


def crs_name(wkt: str) -> str:
    """Return a CRS's code, such as EPSG:32633, or else its name."""
    from rasterio import CRS, Env

    with Env():
        authority = CRS.from_wkt(wkt).to_authority(confidence_threshold=100)
    if authority:
        return ":".join(authority)
    return wkt.split('"')[1] if '"' in wkt else wkt
