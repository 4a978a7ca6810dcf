"""Moving a label image into its image and listing it there. Either all of that happens, or none of it."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from uuid import uuid4

from tiledthresh.errors import UsageError
from tiledthresh.storage import Local, Location, reporting_write_errors
from tiledthresh.write.labels.host import HostImage
from tiledthresh.write.labels.listing import updated_consolidated, updated_listing
from tiledthresh.write.labels.place import Document, groups_around, hidden_beside, working_folder
from tiledthresh.write.publication import RunJobs
from tiledthresh.write.staging import Staging


class LabelStaging(Staging):
    output: Local
    folder: Local

    @staticmethod
    def folder_for(output: Location) -> Location:
        assert isinstance(output, Local)
        return working_folder(output)

    @cached_property
    def host(self) -> HostImage:
        return HostImage.of(self.output.parent.parent)

    def check(self) -> None:
        if self.output.is_file():
            raise UsageError(f"{self.output} is a file, which not even --overwrite replaces; choose another name")
        if self.options.zarr_format > self.host.zarr_format:
            raise UsageError(
                f"labels take the Zarr format of {self.host.location}, which is 2; leave out --zarr-format"
            )
        updated_listing(self.host, self.output)  # damaged metadata is refused before the work, not after it
        list(updated_consolidated(self.host, self.output))
        super().check()

    def commit(self, staged: Location, run_jobs: RunJobs) -> None:
        labels = self.output.parent
        with reporting_write_errors(self.output), _locked_store(groups_around(self.output)[-1]), ExitStack() as undo:
            if not labels.exists():
                labels.make()
                undo.callback(os.rmdir, labels.path)
            if staged.exists():
                undo.callback(self._take_back, staged)
            super().commit(staged, run_jobs)
            for file, document in updated_listing(self.host, self.output).items():
                self._replace(file, document, undo)
            for file, document in updated_consolidated(self.host, self.output):
                self._replace(file, document, undo)
            undo.pop_all()

    def _take_back(self, staged: Location) -> None:
        if not staged.exists():
            os.rename(self.output.path, staged.path)
        self._undo_move(moving=True)

    def _replace(self, file: Local, document: Document, undo: ExitStack) -> None:
        """Replace a metadata file in one step, so that a reader sees either the old file or the new."""
        new, old = (self.folder / uuid4().hex for _ in range(2))
        self.folder.write(new.name, json.dumps(document, indent=2).encode())
        if file.exists():
            shutil.copy2(file.path, old.path)
            shutil.copymode(file.path, new.path)
        os.replace(new.path, file.path)
        if old.exists():
            undo.callback(os.replace, old.path, file.path)
        else:
            undo.callback(file.remove)


@contextmanager
def _locked_store(root: Local) -> Iterator[None]:
    """Wait until no other run is changing the metadata of this store."""
    import filelock

    path = hidden_beside(root, "labels.lock").path
    while True:
        with open(path, "ab") as file, filelock.FileLock(path):
            if os.fstat(file.fileno()).st_nlink:  # or else the run before has removed it, and the lock is of no use
                try:
                    yield
                finally:
                    with suppress(OSError):
                        os.unlink(path)
                return
