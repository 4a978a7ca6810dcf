"""Lists a batch's items: each scene, position or field of every source that `read/finding/` finds."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from tiledthresh.batch.items import Item, item_of, shown, with_name
from tiledthresh.errors import TiledThreshError
from tiledthresh.options import Reading
from tiledthresh.read import open_dataset
from tiledthresh.read.dataset import Dataset, Scene
from tiledthresh.read.finding.freeing_memory import free_leftovers
from tiledthresh.read.finding.sources import Search, without_parts
from tiledthresh.read.other_images import scenes_of


class FoundItems(NamedTuple):
    items: list[Item]  # whose names may not be unique yet
    strays: list[str]
    warnings: list[str]


def find_items(paths: Sequence[str], reading: Reading, patterns: Sequence[str]) -> FoundItems:
    """Return an item for each image in these files, folders and lists.

    `patterns` are the paths with "{name}" among the options. A file that one of them gives for a source is no source.
    """
    search = _ItemSearch(reading)
    found = without_parts([candidate for path in paths for candidate in search.named(path, lists=True)])
    items = list(search.items([each.source for each in found]))
    companions = {
        path for item in items for pattern in patterns if (path := shown(with_name(pattern, item.name))) != item.shown
    }
    strays = dict.fromkeys(item.shown for item in items if item.shown in companions)
    return FoundItems([item for item in items if item.shown not in strays], [*search.skipped, *strays], search.warnings)


class _Contents(NamedTuple):
    """What a source's reader says that it holds."""

    scenes: tuple[Scene, ...] = ()
    default: int = 0  # the series that is opened if none is chosen
    titles: tuple[str, ...] = ()  # of all its series

    @classmethod
    def of(cls, dataset: Dataset) -> "_Contents":
        return cls(scenes_of(dataset), dataset.chosen, dataset.series)


@dataclass
class _ItemSearch(Search):
    """A search that remembers what each file holds, so that none is opened a second time to list its images."""

    contents: dict[str, _Contents] = field(default_factory=dict)

    def items(self, sources: Sequence[str]) -> Iterator[Item]:
        """Yield the items of all the sources, in order. With --series, each source has only that one."""
        alike: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
        for source in sources:
            alike[self._contents_of(source).titles][shown(source)] = source
        defaults = {titles: {self.contents[each].default for each in same.values()} for titles, same in alike.items()}
        taken: set[str] = set()
        for source in sources:
            scenes, _, titles = self.contents[source]
            if (series := self.reading.series) is not None:
                yield item_of(source, next((each for each in scenes if each.series == series), Scene(series)))
            elif len(scenes) < 2:
                yield item_of(source, scenes[0]._replace(series=None) if scenes else Scene())
            elif source not in taken:
                holders = self._holders(source, alike[titles], defaults[titles])
                taken.update(holders.values())
                for scene in scenes:
                    holder = holders.get(scene.series)
                    yield item_of(holder or source, scene, is_one_of_several=holder is None)

    def _holders(self, source: str, alike: dict[str, str], defaults: set[int]) -> dict[int | None, str]:
        """Return the source that stands for each series, if this is one of several sources in one set of files.

        Every file of an OME-TIFF or Micro-Manager set lists all the positions, and opens its own by default. `alike`
        are the sources that list the same series, by their paths, and `defaults` the series that they open.
        """
        own, holders = self.contents[source].default, dict[int | None, str]()
        for series in sorted(defaults - {own}):
            dataset = self._open(source, series)
            for file in dataset.files if dataset else ():
                if (other := alike.get(file.path)) and self.contents[other].default == series:
                    holders.setdefault(series, other)
        return {own: source, **holders} if holders else {}

    def _contents_of(self, source: str) -> _Contents:
        if source not in self.contents:
            # A damaged first field should not hide the rest of a plate. If neither opens, running it gives the reason.
            dataset = self._open(source, None) or self._open(source, 1)
            self.contents[source] = _Contents.of(dataset) if dataset else _Contents()
        return self.contents[source]

    def _try_open(self, source: str) -> Dataset | None:
        if dataset := super()._try_open(source):
            self.contents[source] = _Contents.of(dataset)
        return dataset

    def _open(self, source: str, series: int | None) -> Dataset | None:
        free_leftovers()
        with suppress(TiledThreshError, OSError):
            return open_dataset(source, Reading(series=series, array=self.reading.array, axes=self.reading.axes))
        return None
