"""One run at a time for each output. A lock does not outlive a killed run."""

import json
import os
import socket
import threading
import time
from contextlib import suppress
from typing import TYPE_CHECKING
from uuid import uuid4

import psutil

from tiledthresh.errors import RunError, UsageError
from tiledthresh.location import Local, Location, Remote, writing

if TYPE_CHECKING:
    from s3fs import S3FileSystem

LEASE_SECONDS = 120


def _busy(output: Location, more: str = "") -> UsageError:
    return UsageError(f"another run is writing {output}{more}; wait for it, or choose another name")


class FileLock:
    """The operating system's lock, which ends with the process."""

    def __init__(self, folder: Local, output: Location) -> None:
        import filelock

        self.lock = filelock.FileLock((folder / "lock").path, thread_local=False)
        with writing(output):
            try:
                self.lock.acquire(blocking=False)
            except filelock.Timeout:
                raise _busy(output) from None

    def check(self) -> None:
        """It cannot be lost."""

    def release(self) -> None:
        self.lock.release()


class Lease:
    """An S3 object that is created only if absent, and renewed while the run lives."""

    def __init__(self, folder: Remote, output: Location) -> None:
        self.folder, self.output, self.stopping = folder, output, threading.Event()
        self.owner = {"host": socket.gethostname(), "pid": os.getpid(), "run": uuid4().hex}
        with writing(output):
            if not self._put(IfNoneMatch="*"):
                self._take_over()
        self.renewer = threading.Thread(target=self._renew, daemon=True)
        self.renewer.start()

    def _put(self, **condition: str) -> bool:
        body = json.dumps({**self.owner, "renewed": time.time()}).encode()

        def put(fs: "S3FileSystem", path: str) -> bool:
            bucket, key, _ = fs.split_path(path)
            try:
                self.tag = fs.call_s3("put_object", Bucket=bucket, Key=key, Body=body, **condition)["ETag"]
            except OSError as error:
                if "Precondition" in repr(error.__cause__) or "Conflict" in repr(error.__cause__):
                    return False
                raise
            return True

        return (self.folder / "lock").request(put)

    def _take_over(self) -> None:
        lock = self.folder / "lock"
        tag = lock.request(lambda fs, path: fs.info(path, refresh=True)["ETag"])
        other = json.loads(lock.read())
        dead = other["host"] == self.owner["host"] and not _is_running(other["pid"])
        if not (dead or time.time() - other["renewed"] > LEASE_SECONDS) or not self._put(IfMatch=tag):
            raise _busy(self.output, f" from {other['host']} (if it was killed, its claim ends in {LEASE_SECONDS} s)")

    def _renew(self) -> None:
        while not self.stopping.wait(LEASE_SECONDS / 6):
            with suppress(RunError, OSError):
                self._put(IfMatch=self.tag)

    def _is_ours(self) -> bool:
        with suppress(FileNotFoundError):
            return bool(json.loads((self.folder / "lock").read())["run"] == self.owner["run"])
        return False

    def check(self) -> None:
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
