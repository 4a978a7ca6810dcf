"""A run works in a hidden folder beside its output, and moves the result into place when it is whole.

run.json   the format number, what the run is of, and its plan
lock
journal/   the results of finished panels
scratch/   prepared pixels; never used by a later run
store/     the Zarr store, which for a TIFF or PNG is converted to `file`
done.json  written just before the move
cleared    in a bucket: the old result is gone, and the copying has begun
"""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from types import TracebackType
from typing import Any

from tiledthresh.engine.plan import Layout
from tiledthresh.errors import InputError, NoThresholdError, RunError, UsageError
from tiledthresh.options import Writing, flag
from tiledthresh.storage import Local, Location, Remote, reporting_write_errors
from tiledthresh.write.destination import check_free
from tiledthresh.write.locks import FileLock, Lease
from tiledthresh.write.publication import RunJobs, publish

FORMAT = 4  # legacy/unfinished_runs.py says how the earlier formats differ

Upgrade = Callable[[dict[str, Any]], dict[str, Any]]  # brings the content of any run.json up to this format


def recorded_options(folder: Location) -> dict[str, object]:
    """Return the options of the unfinished run in a staging folder, or none if there is no such run."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return dict(json.loads((folder / "run.json").read())["identity"]["options"])
    return {}


class Staging:
    """A context manager that locks the staging folder. After an interruption it leaves what `--resume` needs.

    `identity` holds the options and the state of the sources. A run can be resumed only if they are the same.
    """

    def __init__(self, output: Location, identity: dict[str, Any], options: Writing, upgrade: Upgrade = dict) -> None:
        self.output, self.options, self.upgrade = output, options, upgrade
        self.identity = json.loads(json.dumps(identity))
        self.folder = self.folder_for(output)
        self.record_file = self.folder / "run.json"
        self.store = self.folder / "store"
        self.warnings: list[str] = []
        self.layout: Layout | None = None  # of the run that is resumed
        self.is_moving = False  # whether that run had begun to move its result into place
        self.compact = True  # whether the pyramid may be `compacted`; a resumed run keeps its earlier choice

    @staticmethod
    def folder_for(output: Location) -> Location:
        return output.parent / f".{output.name}.partial"

    def check(self) -> None:
        """Refuse an output that may not be replaced, before the lock is taken or anything is touched."""
        if not (self.folder / "done.json").is_file():
            check_free(self.output, self.options.overwrite)

    def __enter__(self) -> "Staging":
        self.folder.make()
        self.lock = (
            FileLock(self.folder, self.output) if isinstance(self.folder, Local) else Lease(self.folder, self.output)
        )
        try:
            self._adopt()
        except BaseException:
            self._leave(keep=bool(set(self.folder.children()) - {"lock"}))
            raise
        return self

    def _adopt(self) -> None:
        """Take up the unfinished run in the folder if it is to be resumed, and otherwise clear it away."""
        earlier, moving = self._read("run.json"), self._read("done.json") is not None
        earlier = self.upgrade(earlier) if earlier and self.options.resume else earlier
        if earlier and self.options.resume and "outdated" in earlier and not moving:
            self.warnings.append(f"{earlier['outdated']}, so it began anew")
            earlier = None
        if earlier and self.options.resume:
            self._compare(earlier)
            plan = earlier["plan"]
            self.layout = Layout(plan["block"], plan["panel"], tuple(plan["depth"]))
            self.is_moving, self.compact = moving, earlier["compact"]
        if not self.is_moving:
            self._undo_move(moving)
            check_free(self.output, self.options.overwrite)
        if self.layout is None:
            if earlier:
                self.warnings.append("an unfinished run was discarded; --resume would have carried it on")
            self._clear()
        (self.folder / "scratch").remove()

    def _undo_move(self, moving: bool) -> None:
        """Put the old result back, if an earlier attempt was stopped while it replaced it."""
        if isinstance(self.output, Local):
            if (self.folder / "old").exists() and not self.output.exists():
                os.rename((self.folder / "old").path, self.output.path)
        elif moving and not {".zgroup", "zarr.json"} & set(self.output.children()):
            self.output.remove()  # half a copy of ours

    def _read(self, name: str) -> dict[str, Any] | None:
        with suppress(FileNotFoundError, ValueError):
            return json.loads((self.folder / name).read())
        return None

    def _compare(self, earlier: dict[str, Any]) -> None:
        """Raise `UsageError` unless the earlier run had the same options and sources as this one."""
        advice = "run without --resume to start again"
        if earlier.get("format") not in range(1, FORMAT + 1):
            raise UsageError(f"cannot resume {self.output}: a newer tiledthresh began it; {advice}")
        before, now = earlier["identity"], self.identity
        for name in {**before["options"], **now["options"]}:
            old, new = (each["options"].get(name, "its default") for each in (before, now))
            if old != new:
                raise UsageError(f"cannot resume {self.output}: {flag(name)} has changed from {old} to {new}; {advice}")
        for name in {**now["sources"], **before["sources"]}:
            if before["sources"].get(name) != now["sources"].get(name):
                raise UsageError(
                    f"cannot resume {self.output}: the source {name} has changed since the run began; {advice}"
                )

    def begin(self, layout: Layout) -> None:
        """Write run.json. That of an earlier format is written anew, since its journal will gain newer entries."""
        if self.layout is None:
            self.store.make()
        if (self._read("run.json") or {}).get("format") != FORMAT:
            record = {"format": FORMAT, "identity": self.identity, "plan": vars(layout), "compact": self.compact}
            self.folder.write("run.json", json.dumps(record).encode())

    def commit(self, staged: Location, run_jobs: RunJobs) -> None:
        """Put the finished result in place. After a kill at any point of this, `--resume` completes it."""
        self.lock.check()
        if not self.is_moving or (isinstance(staged, Local) and staged.exists()):
            check_free(self.output, self.options.overwrite)
        self.folder.write("done.json", b"{}")
        self.is_moving = True
        if isinstance(staged, Remote):
            assert isinstance(self.output, Remote)
            publish(staged, self.output, run_jobs, self.lock.check)
        elif staged.exists():
            with reporting_write_errors(self.output):
                if self.output.exists() and not (staged.is_file() and self.output.is_file()):
                    os.rename(self.output.path, (self.folder / "old").path)
                if staged.is_file():
                    _move_sidecar(staged, self.output)
                os.replace(staged.path, self.output.path)

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        # What looks like a missing or damaged source may be the network's doing.
        passing = isinstance(error, InputError) and any("://" in name for name in self.identity["sources"])
        hopeless = isinstance(error, InputError | UsageError | NoThresholdError) and self.layout is None and not passing
        try:
            if error is not None and isinstance(self.output, Local):
                self._undo_move(self.is_moving)
            self.lock.check()
            worth = error is not None and not hopeless and bool((self.folder / "journal").children())
        except RunError:
            worth = True
        self._leave(keep=worth)

    def _clear(self) -> None:
        """Empty the folder. run.json goes first, so that a kill leaves nothing that claims to be finished work."""
        if isinstance(self.folder, Remote):
            self.folder.remove(["run.json"])
            self.folder.remove([key for key in self.folder.keys() if key != "lock"])  # noqa: SIM118
            return
        for name in ("run.json", *self.folder.children()):
            if name != "lock":
                (self.folder / name).remove()

    def _leave(self, keep: bool) -> None:
        """Release the lock, and delete the folder unless it is to be kept for `--resume`."""
        try:
            if not keep:
                self._clear()
            if isinstance(self.folder, Local):
                (self.folder / "scratch" if keep else self.folder).remove()
        finally:
            self.lock.release()


def _move_sidecar(staged: Location, output: Location) -> None:
    """Put a file's .aux.xml in place, or delete an earlier result's, which GDAL would believe before the file."""
    new, place = (each.parent / f"{each.name}.aux.xml" for each in (staged, output))
    if new.is_file():
        output.parent.write(place.name, new.read())
    elif place.is_file():
        place.remove()
