"""The results of finished panels, kept so that a run can resume."""

from tiledthresh.graph.blocks import Blocks
from tiledthresh.location import Location
from tiledthresh.measure import statistic
from tiledthresh.measure.statistic import Statistic


class Journal:
    """A file for each finished panel, written after everything else that the panel stores."""

    def __init__(self, location: Location | None = None) -> None:
        self.location = location
        self.entries = set((location / "journal").children()) if location else set()

    def has_begun(self, stage: str) -> bool:
        return any(name.startswith(f"{stage}_") for name in self.entries)

    def has(self, stage: str, panel: Blocks) -> bool:
        return _name(stage, panel) in self.entries

    def get(self, stage: str, panel: Blocks) -> Statistic:
        """The panel's result, or None if it is still to do."""
        if self.location is None or not self.has(stage, panel):
            return None
        data = (self.location / "journal" / _name(stage, panel)).read()
        try:
            return statistic.loads(data)
        except Exception:  # the run was killed while it wrote this entry
            return None

    def put(self, stage: str, panel: Blocks, result: Statistic) -> None:
        if self.location is not None:
            self.location.write(f"journal/{_name(stage, panel)}", statistic.dumps(result))


def _name(stage: str, panel: Blocks) -> str:
    return f"{stage}_{'-'.join(map(str, (*panel.planes[0], len(panel.planes), *panel.extent)))}.npz"
