"""The results of finished panels, kept so that a run can resume."""

from tiledthresh.graph.blocks import Blocks
from tiledthresh.graph.tasks import unique_key
from tiledthresh.measure import merging as statistic
from tiledthresh.measure.merging import Statistic
from tiledthresh.prepare.bands.damage import Damage
from tiledthresh.storage import Location


class Journal:
    """A folder with a file for each finished panel, which is written after everything else that the panel stores.

    Without a `location`, nothing is kept.
    """

    def __init__(self, location: Location | None = None) -> None:
        self.location = location
        self.entries = set((location / "journal").children()) if location else set()
        self.damage: set[Damage] = set()  # the tiles that were skipped, in this run and those that it carries on
        for name in self.entries:
            if name.startswith("damage-"):
                self.damage.update(Damage(*each) for each in self._load(name) or ())

    def has_begun(self, stage: str) -> bool:
        return stage in self.stages

    @property
    def stages(self) -> set[str]:
        """The keys of the passes that an earlier attempt has begun."""
        return {name.partition("_")[0] for name in self.entries if "_" in name}

    def has(self, stage: str, panel: Blocks) -> bool:
        return _name(stage, panel) in self.entries

    def get(self, stage: str, panel: Blocks) -> Statistic:
        """Return the panel's result, or None if it is still to be done."""
        return self._load(_name(stage, panel)) if self.has(stage, panel) else None

    def add_damage(self, found: list[Damage]) -> None:
        """Record tiles that `--skip-damaged` skipped, so that a resumed run reports them too."""
        if new := set(found) - self.damage:
            self.damage |= new
            if self.location is not None:
                self.location.write(f"journal/{unique_key('damage')}.npz", statistic.dumps(list(new)))

    def _load(self, name: str) -> Statistic:
        assert self.location
        data = (self.location / "journal" / name).read()
        try:
            return statistic.loads(data)
        except Exception:  # the run was killed while it wrote this entry
            return None

    def put(self, stage: str, panel: Blocks, result: Statistic) -> None:
        if self.location is not None:
            self.location.write(f"journal/{_name(stage, panel)}", statistic.dumps(result))


def _name(stage: str, panel: Blocks) -> str:
    return f"{stage}_{'-'.join(map(str, (*panel.planes[0], len(panel.planes), *panel.extent)))}.npz"
