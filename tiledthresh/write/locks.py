"""Locks that let only one run at a time write an output. A killed run's lock ends by itself."""

import json
import os
import socket
import threading
import time
from contextlib import suppress
from uuid import uuid4

import psutil

from tiledthresh.errors import RunError, UsageError
from tiledthresh.storage import Local, Location, Remote, reporting_write_errors

LEASE_SECONDS = 120
_TRIES = 3  # at a lease that changes hands while we look


def _busy(output: Location, more: str = "") -> UsageError:
    return UsageError(f"another run is writing {output}{more}; wait for it, or choose another name")


class FileLock:
    """The lock for an output on disk. It is the operating system's, so it ends with the process."""

    def __init__(self, folder: Local, output: Location) -> None:
        import filelock

        self.lock = filelock.FileLock((folder / "lock").path, thread_local=False)
        with reporting_write_errors(output):
            try:
                self.lock.acquire(blocking=False)
            except filelock.Timeout:
                raise _busy(output) from None

    def check(self) -> None:
        """Do nothing, since this kind of lock cannot be lost."""

    def release(self) -> None:
        self.lock.release()


class Lease:
    """The lock for an output in a bucket: an object that is created only if absent, and renewed while the run lives.

    A write whose reply was lost is sent again and then refused, so only the object's content tells who holds it.
    """

    def __init__(self, folder: Remote, output: Location) -> None:
        self.folder, self.output, self.stopping = folder, output, threading.Event()
        self.lock = folder / "lock"
        self.owner = {"host": socket.gethostname(), "pid": os.getpid(), "run": uuid4().hex}
        with reporting_write_errors(output):
            if not any(self._take() for _ in range(_TRIES)):
                raise _busy(output)
        self.renewer = threading.Thread(target=self._renew, daemon=True)
        self.renewer.start()

    def _put(self, tag: str | None) -> bool:
        """Write the lock if its version is still `tag`, or if it is absent for None. Return whether that worked."""
        return self.lock.write_if(json.dumps({**self.owner, "renewed": time.time()}).encode(), tag)

    def _take(self) -> bool:
        """Try once to take the lease. Raise `UsageError` if a live run holds it."""
        if self._put(None):
            return True
        try:
            tag = self.lock.tag()  # first, so that it is never newer than what is read
            holder = json.loads(self.lock.read())
        except FileNotFoundError:
            return False
        if holder["run"] == self.owner["run"]:
            return True
        dead = holder["host"] == self.owner["host"] and not _is_running(holder["pid"])
        if not dead and time.time() - holder["renewed"] <= LEASE_SECONDS:
            raise _busy(self.output, f" from {holder['host']} (if it was killed, its claim ends in {LEASE_SECONDS} s)")
        return self._put(tag) or self._is_ours()

    def _renew(self) -> None:
        while not self.stopping.wait(LEASE_SECONDS / 6):
            with suppress(RunError, OSError):
                tag = self.lock.tag()
                if self._is_ours():
                    self._put(tag)

    def _is_ours(self) -> bool:
        with suppress(FileNotFoundError):
            return bool(json.loads(self.lock.read())["run"] == self.owner["run"])
        return False

    def check(self) -> None:
        """Raise `RunError` if another run has taken the lease."""
        if not self._is_ours():
            raise RunError(f"another run has taken over {self.output} while this one was out of touch")

    def release(self) -> None:
        self.stopping.set()
        self.renewer.join()
        with suppress(RunError, OSError):
            if self._is_ours():
                self.folder.remove(["lock"])


def _is_running(pid: int) -> bool:
    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
