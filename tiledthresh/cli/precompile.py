"""Shortens the first run after installing, when numba has no compiled kernels in its cache.

A second process compiles the kernels of the later passes while this one compiles those of the first.
"""

import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress


@contextmanager
def compiling_ahead(options: Mapping[str, object]) -> Iterator[None]:
    """Start the second process as soon as a kernel has to be compiled, and end it on leaving.

    Nothing is started if the user has chosen the workers, the memory or the scheduler.
    """
    from dask.system import CPU_COUNT

    from tiledthresh.kernels.compiler import numba_internals

    helpers: list[subprocess.Popen[bytes]] = []
    cleans = options.keys() & {"preset", "min_size", "fill_holes", "hysteresis"}
    command = [sys.executable, "-P", "-m", "tiledthresh.cli.precompile_worker", *(["cleaning"] if cleans else [])]

    def start() -> None:
        """Start the helper, once."""
        # It only fills the cache, so its output and its failures are ignored.
        numba_internals.on_compiling.clear()
        with suppress(OSError):
            quiet = subprocess.DEVNULL
            helpers.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))

    if CPU_COUNT > 1 and not options.keys() & {"workers", "memory", "scheduler"}:
        numba_internals.on_compiling.append(start)
    try:
        yield
    finally:
        numba_internals.on_compiling.clear()
        for helper in helpers:
            helper.kill()
            helper.wait()
