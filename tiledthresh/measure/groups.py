"""Groups: the planes that share a histogram and a threshold. A group is named by its first plane."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby

from tiledthresh.block import Block, Plane
from tiledthresh.measure.merging import Statistic, merge

Grouping = Callable[[Plane], Plane]
BlockTask = Callable[[Block], Statistic]


def by_channel(plane: Plane) -> Plane:
    """The group of a plane when z and t pool."""
    return 0, plane[1], 0


def by_plane(plane: Plane) -> Plane:
    return plane


def by_time(plane: Plane) -> Plane:
    return plane[0], plane[1], 0


def by_depth(plane: Plane) -> Plane:
    return 0, plane[1], plane[2]


# By the axes, besides c, along which each plane has a threshold of its own.
GROUPINGS: dict[str, Grouping] = {"": by_channel, "t": by_time, "z": by_depth, "tz": by_plane}


def members(planes: Sequence[Plane], grouping: Grouping) -> dict[Plane, list[Plane]]:
    groups: dict[Plane, list[Plane]] = {}
    for plane in planes:
        groups.setdefault(grouping(plane), []).append(plane)
    return groups


def parts(block: Block, grouping: Grouping) -> Iterator[tuple[Plane, Block]]:
    """A block as runs of planes of one group each."""
    start = 0
    for group, run in groupby(block.planes, grouping):
        stop = start + len(list(run))
        yield group, block.part(start, stop)
        start = stop


def by_group(tasks: Mapping[Plane, BlockTask], grouping: Grouping, block: Block) -> dict[Plane, Statistic]:
    """What each group's task makes of its planes of a block."""
    found: dict[Plane, Statistic] = {}
    for group, part in parts(block, grouping):
        found[group] = merge(found.get(group), tasks[group](part))
    return found
