"""Opening the scenes of a mosaic, and describing them as one image."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

from tiledthresh.block import nominal_limits
from tiledthresh.errors import InputError, UsageError
from tiledthresh.options import Reading, is_path
from tiledthresh.prepare.align.frame import Frame, downsample
from tiledthresh.prepare.bands.bands import BandNames, Bands
from tiledthresh.prepare.bands.levels import SLACK
from tiledthresh.prepare.bands.scaling import is_scale_given
from tiledthresh.prepare.bands.scene import Scene, UsedBands, open_scene
from tiledthresh.prepare.images import ClearScene
from tiledthresh.prepare.mosaic.layout import Layout, lay_out
from tiledthresh.prepare.mosaic.matching import match_bands
from tiledthresh.prepare.mosaic.raster import MosaicRaster, PlacedScene
from tiledthresh.prepare.pixel_size import central_sides
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.read.dataset import Dataset, check_size
from tiledthresh.read.file_sets import PARALLEL_READS
from tiledthresh.read.finding.scenes import Opener, find_scenes
from tiledthresh.read.rasters.colour import Model
from tiledthresh.storage import locate

_SPARSE = 0.01  # scenes that cover less of their mosaic than this probably include one that does not belong


@dataclass(frozen=True)
class MosaicDataset(Dataset):
    """The description of a whole mosaic."""

    scenes: tuple[str, ...] = ()  # their names in order, without credentials


class Member(NamedTuple):
    """An opened scene, with its own number for each band that the mosaic reads."""

    scene: ClearScene
    bands: tuple[int, ...]
    warning: str = ""

    @property
    def declared_scales(self) -> tuple[tuple[float, float], ...]:
        """The scale and offset of each of those bands that its file declares, and that only some channels apply."""
        layers = self.scene.scene.layers
        scales = {layer.first + band: each for layer in layers for band, each in enumerate(layer.dataset.scales)}
        return tuple(scales.get(band, (1, 0)) for band in self.bands)


@dataclass(frozen=True, eq=False)
class Mosaic:
    """Several scenes as one `OpenedImage`, with the first one's bands, on its grid."""

    name: str
    members: Sequence[Member]
    layout: Layout
    warnings: tuple[str, ...]

    @classmethod
    def open(cls, source: object, reading: Reading, used_bands: UsedBands) -> "Mosaic":
        given = list(source) if isinstance(source, list | tuple) else [source]
        if reading.stack:
            raise UsageError("--stack cannot go with --mosaic; give each scene all its bands, or add one with --with")
        if any(isinstance(each, ImageRecord) for each in given):
            raise UsageError("a mosaic's scenes are paths, URLs or arrays, and not images that are already open")
        found = find_scenes(given, reading)
        first = _open_first(found.openers[0], reading, used_bands)
        open_later = partial(_open_later, first)
        if found.is_remote:
            with ThreadPoolExecutor(PARALLEL_READS) as threads:
                members = [first, *threads.map(open_later, found.openers[1:])]
        else:
            members = [first, *map(open_later, found.openers[1:])]
        name = _name(given, members)
        layout = lay_out([member.scene.frame for member in members])
        check_size(name, layout.grid.shape)
        return cls(name, members, layout, tuple(found.warnings))

    @property
    def reading(self) -> Reading:
        return self.members[0].scene.reading

    @cached_property
    def frame(self) -> Frame:
        return Frame.of(self._described(), self.reading.level)

    @property
    def names(self) -> BandNames:
        return self.members[0].scene.names

    @property
    def datasets(self) -> tuple[Dataset, ...]:
        """The whole mosaic, and then the scenes' files. `bands` gives their warnings, each kind only once."""
        own = (replace(each, warnings=()) for member in self.members for each in member.scene.datasets)
        return self.frame.dataset, *own

    @property
    def clouds(self) -> None:
        """A cloud that another scene fills is no cloud of the mosaic, so no share is reported."""

    def bands(self, calibrated: bool) -> tuple[Bands, list[str]]:
        bands, warnings = self._calibrated if calibrated else self._stored
        return bands, list(warnings)

    @cached_property
    def _calibrated(self) -> tuple[Bands, list[str]]:
        return self._joined(calibrated=True)

    @cached_property
    def _stored(self) -> tuple[Bands, list[str]]:
        """The bands as they are stored, unless the same stored value means different things in different scenes."""
        if is_scale_given(self.reading) or len({member.declared_scales for member in self.members}) == 1:
            return self._joined(calibrated=False)
        bands, warnings = self._calibrated
        note = "the scenes declare different scales or offsets, so those are applied, and thresholds are in their units"
        return bands, [*warnings, f"{self.name}: {note}"]

    def _joined(self, calibrated: bool) -> tuple[Bands, list[str]]:
        scenes, limits, warnings = list[PlacedScene](), list[float](), list[str]()
        for member, box, placed in zip(self.members, self.layout.boxes, self.layout.placements, strict=True):
            own, notes = member.scene.bands(calibrated)
            scenes.append(PlacedScene(box, placed.placement.resample(own.raster), member.bands))
            limits += own.limits
            warnings += [f"{each.name}: {note}" for each in member.scene.datasets for note in each.warnings]
            warnings += [*notes, member.warning, placed.warning and f"{member.scene.frame.name}: {placed.warning}"]
        names, read, (t, _, z, y, x) = self.names, self.members[0].bands, self.layout.grid.shape
        raster = MosaicRaster(scenes, (t, len(names.names), z, y, x), read, names.rgb and read[:3] == (0, 1, 2))
        if len(types := sorted({scene.raster.dtype.name for scene in scenes})) > 1:
            warnings.append(
                f"{self.name}: the scenes are of the types {', '.join(types)}, and their values are joined as they are"
            )
        widest = nominal_limits(raster.dtype) if raster.dtype.kind == "f" else (min(limits), max(limits))
        bands = Bands(names.names, names.shown, names.rgb, widest, names.aliases, raster.dtype, raster=raster)
        return bands, [*self.warnings, *_summarised(filter(None, warnings))]

    def _described(self) -> MosaicDataset:
        first, grid = self.members[0].scene.datasets[0], self.layout.grid
        mains = [member.scene.datasets[0] for member in self.members]
        factors = tuple(downsample(first, level) for level in range(len(first.levels)))
        (height, width), (down, across) = grid.whole.shape, downsample(first, self.reading.level)
        is_sparse = sum(box.area for box in self.layout.boxes) < _SPARSE * grid.whole.area
        sparse = f"the scenes lie far apart, and cover under {_SPARSE:.0%} of its {height:,} x {width:,} pixels"
        has_quality_layers = any(each.exclusion for each in mains)
        return MosaicDataset(
            name=self.name,
            format=f"mosaic of {len(mains):,} ({', '.join(dict.fromkeys(each.format for each in mains))})",
            raster=self._stored[0].raster,
            grid=grid,
            names=self.names.names,
            model=Model() if any(each.model for each in mains) else None,  # says that values are not as stored
            rgb=self.names.rgb,
            masks=("where no scene has data", *(["the scenes' quality layers"] if has_quality_layers else [])),
            levels=tuple((max(round(height * down / y), 1), max(round(width * across / x), 1)) for y, x in factors),
            downsamples=factors,
            warnings=(sparse,) if is_sparse else (),
            files=first.files,
            scenes=tuple(each.name for each in mains),
        )


def _open_first(opener: Opener, reading: Reading, used_bands: UsedBands) -> Member:
    def read_bands(names: BandNames, name: str) -> set[int]:
        used, colour = set(used_bands(names, name)) or {0}, {0, 1, 2}
        return used | colour if names.rgb and used & colour else used

    scene = open_scene(opener, reading, read_bands)
    return Member(ClearScene.of(scene), tuple(sorted(read_bands(scene.names, scene.frame.name))))


def _open_later(first: Member, opener: Opener) -> Member:
    match = partial(match_bands, first.scene.names, first.bands)
    scene = _at_matching_level(opener, first.scene.scene, lambda names, name: match(names, name).bands)
    return Member(ClearScene.of(scene), *match(scene.names, scene.frame.name))


def _at_matching_level(opener: Opener, first: Scene, used_bands: UsedBands) -> Scene:
    """Open a scene at the first one's level, or at a finer one if it lacks that level or is coarser there."""
    for level in range(first.reading.level, 0, -1):
        with suppress(InputError):
            scene = open_scene(opener, replace(first.reading, level=level), used_bands)
            if max(central_sides(scene.frame.grid)) <= SLACK * max(central_sides(first.frame.grid)):
                return scene
    return open_scene(opener, replace(first.reading, level=0), used_bands)


def _name(given: Sequence[object], members: Sequence[Member]) -> str:
    if len(given) == 1 and is_path(given[0]):
        return str(locate(given[0]))
    others = f" and {len(members) - 1:,} more" if len(members) > 1 else ""
    return f"the mosaic of {members[0].scene.frame.name}{others}"


def _summarised(warnings: Iterable[str]) -> list[str]:
    """Give only the first of the warnings that differ in nothing but the name before their colon."""
    alike: dict[str, list[str]] = {}
    for warning in dict.fromkeys(warnings):
        alike.setdefault(warning.partition(": ")[2] or warning, []).append(warning)
    return [first + (f" (likewise {len(others):,} more)" if others else "") for first, *others in alike.values()]
