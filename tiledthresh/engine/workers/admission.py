"""Checking that each worker of a cluster has our version and sees the files, also if it joins during a run.

This gives an early and clear error. `prepare/worker_check.py` guards the reads themselves.
"""

import threading
from collections.abc import Callable, Iterator, Sequence

import distributed

from tiledthresh.errors import RunError, UsageError, cause
from tiledthresh.storage import Location, redact
from tiledthresh.version import __version__


class Admission:
    """Keeps track of the workers that have been checked."""

    def __init__(self, client: distributed.Client) -> None:
        self.client, self.lock = client, threading.Lock()
        self.locations: list[Location] = []
        self.admitted: set[str] = set()

    def check_scheduler(self) -> None:
        if (version := self.client.run_on_scheduler(_version_finder())) != __version__:
            raise UsageError(_other_version("the scheduler", version))

    def check(self, locations: Sequence[Location]) -> None:
        """Check every worker before the work starts. From now on, new workers have to see these files too."""
        with self.lock:
            self.locations += locations
            self.admitted.clear()
            if fault := next(self._faults(list(self.client.nthreads())), None):
                raise UsageError(fault)

    def admit_newcomers(self) -> int:
        """Check the workers that have joined, and return the number of threads of all workers."""
        threads: dict[str, int] = self.client.nthreads()
        with self.lock:
            if fault := next(self._faults([each for each in threads if each not in self.admitted]), None):
                raise RunError(f"{fault}, then run again with --resume")
        return sum(threads.values())

    def _faults(self, workers: list[str]) -> Iterator[str]:
        """Yield what is wrong with each of these workers, and admit those that are in order."""
        versions = self._ask(workers, _version_finder())
        for worker, version in versions.items():
            if version != __version__:
                yield _other_version(f"worker {worker}", version)
        for worker, missing in self._ask(list(versions), _unseen, self.locations).items():
            if missing:
                yield f"worker {worker} cannot see {missing}; use a path on a shared file system, or a URL"
            else:
                self.admitted.add(worker)

    def _ask(self, workers: list[str], function: Callable[..., str], *arguments: object) -> dict[str, str]:
        """Call a function on workers and return their answers, without those that left before answering."""
        answers = self.client.run(function, *arguments, workers=workers, on_error="return") if workers else {}
        for worker, answer in answers.items():
            if isinstance(answer, Exception) and not isinstance(answer, OSError):
                raise RunError(f"worker {worker} cannot run tiledthresh: {redact(cause(answer))}")
        return {worker: answer for worker, answer in answers.items() if isinstance(answer, str)}


def _version_finder() -> Callable[[], str]:
    def version() -> str:  # nested, so that it is sent whole and not by this module's name
        try:
            return str(__import__("tiledthresh").__version__)
        except Exception:
            return ""

    return version


def _other_version(who: str, version: str) -> str:
    has = f"has tiledthresh {version}" if version else "cannot import the tiledthresh package"
    return f"{who} {has}; install version {__version__} on the scheduler and every worker"


def _unseen(locations: Sequence[Location]) -> str:
    """Return the first location that this process cannot see, or an empty string."""
    for location in locations:
        try:
            if not location.exists() and not location.stamp():
                return str(location)
        except Exception:
            return str(location)
    return ""
