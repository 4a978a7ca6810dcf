"""Describing a grid and its CRS in a message."""

from tiledthresh.grid import Grid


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
