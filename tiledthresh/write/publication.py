"""Moving a finished store into place in a bucket. Buckets cannot rename, so every object is copied."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

from tiledthresh.storage import Remote
from tiledthresh.storage.buckets import batches
from tiledthresh.write.formats.zarr import METADATA

RunJobs = Callable[[Sequence[Callable[[], None]]], None]  # does all these jobs, anywhere and in any order
_JOB = 256  # objects
_ROUND = 512  # jobs, between two looks at the lease
_CLEARED = "cleared"


def in_turn(jobs: Sequence[Callable[[], None]]) -> None:
    """Run the jobs here, one after the other."""
    for job in jobs:
        job()


def publish(staged: Remote, output: Remote, run_jobs: RunJobs, check_lease: Callable[[], None]) -> None:
    """Delete any old result, and copy the staged store to the output.

    A store without its metadata is not a result, so the metadata is deleted first and copied last. Once the old result
    is gone, whatever lies in the output is our own copy, and a resumed run keeps it.
    """
    if not (staged.parent / _CLEARED).is_file():
        for wave in reversed(_waves(output.keys())):
            output.remove(wave)
        staged.parent.write(_CLEARED, b"{}")
    copied = output.sizes()
    for wave in _waves(key for key, size in staged.sizes().items() if copied.get(key) != size):
        for jobs in batches([partial(staged.copy, keys, output) for keys in batches(wave, _JOB)], _ROUND):
            check_lease()
            run_jobs(jobs)


def _waves(keys: Iterable[str]) -> list[list[str]]:
    """Sort keys into the order of copying: chunks, the arrays' metadata, and then the root's files one at a time."""
    every = set(keys)
    described = {key for key in every if key.rpartition("/")[2] in METADATA}
    root = {key for key in described if "/" not in key}
    return [sorted(every - described), sorted(described - root), *([key] for key in sorted(root))]
