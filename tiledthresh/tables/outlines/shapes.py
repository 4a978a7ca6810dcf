"""Joins traced polygons into whole outlines, in the mask's pixels. The result does not depend on the blocks."""

import numpy as np
import shapely

from tiledthresh.block import Array


def collect_outlines(parts: Array, owners: Array) -> Array:
    """Return a (multi)polygon for each owner, in ascending order. Its parts may meet only at corners."""
    order = np.argsort(owners, kind="stable")
    _, firsts, numbers, counts = np.unique(owners[order], return_index=True, return_inverse=True, return_counts=True)
    parts = parts[order]
    outlines, is_shared = parts[firsts], counts[numbers] > 1
    if is_shared.any():
        shapely.multipolygons(parts[is_shared], indices=numbers[is_shared], out=outlines)
    return np.asarray(shapely.normalize(outlines))


def join_outlines(parts: Array, owners: Array, at_seam: Array) -> Array:
    """Do as `collect_outlines` does, after uniting the parts that meet along seams."""
    done, done_owners = [parts[~at_seam]], [owners[~at_seam]]
    if at_seam.any():
        order = np.flatnonzero(at_seam)[np.argsort(owners[at_seam], kind="stable")]
        numbers, firsts = np.unique(owners[order], return_index=True)
        has_holes = np.logical_or.reduceat(shapely.get_num_interior_rings(parts[order]) > 0, firsts)
        groups = zip(np.split(parts[order], firsts[1:]), has_holes, strict=True)
        unions = [_union_with_holes(group) if holed else shapely.union_all(group) for group, holed in groups]
        polygons, index = shapely.get_parts(unions, return_index=True)
        done.append(_with_corners_only(shapely.normalize(polygons)))
        done_owners.append(numbers[index])
    return collect_outlines(np.concatenate(done), np.concatenate(done_owners))


def _union_with_holes(parts: Array) -> shapely.MultiPolygon:
    """Unite the shells of the parts, and then put their holes back."""
    # Holes reach no seam, and the time of a union grows with the square of their number.
    rings, part_of = shapely.get_rings(parts, return_index=True)
    is_shell = np.diff(part_of, prepend=-1) > 0
    united = shapely.get_parts(shapely.union_all(shapely.polygons(rings[is_shell])))
    first_corners = shapely.get_coordinates(shapely.get_point(shapely.normalize(rings[is_shell]), 0))
    homes, found = shapely.STRtree(shapely.points(first_corners + 0.5)).query(united, predicate="contains")
    new_rings, new_homes = shapely.get_rings(united, return_index=True)
    homes = np.r_[new_homes, homes[np.argsort(found)][part_of[~is_shell]]]
    order = np.argsort(homes, kind="stable")
    return shapely.multipolygons(shapely.polygons(np.r_[new_rings, rings[~is_shell]][order], indices=homes[order]))


def _with_corners_only(polygons: Array) -> Array:
    """Remove the vertices that seams leave on straight edges, from rings that start at a corner."""
    kind, points, (rings, shells) = shapely.to_ragged_array(polygons)
    is_corner = np.ones(len(points), bool)
    is_corner[1:-1] = (points[:-2] != points[2:]).all(axis=1)
    is_corner[rings[:-1]] = is_corner[rings[1:] - 1] = True
    kept = np.flatnonzero(is_corner)
    return np.asarray(shapely.from_ragged_array(kind, points[kept], (np.searchsorted(kept, rings), shells)))


def simplify_outlines(outlines: Array, pixels: float) -> Array:
    """Simplify outlines with a tolerance of `pixels`, halving it for any that would become invalid."""
    # GEOS can move a shell past a hole or another part.
    if pixels < 0.1 or not outlines.size:  # next to no corner of a pixel is so close to a chord
        return outlines
    simpler = shapely.simplify(outlines, pixels, preserve_topology=True)
    is_broken = ~shapely.is_valid(simpler)
    simpler[is_broken] = simplify_outlines(outlines[is_broken], pixels / 2)
    return np.asarray(simpler)
