"""On first use, a second process compiles the later passes' kernels while this one compiles the first's."""

import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress


@contextmanager
def compiling_ahead(options: Mapping[str, object]) -> Iterator[None]:
    """Not where the user has said what the run may take. The helper only fills the cache, so it may fail unheard."""
    from dask.system import CPU_COUNT

    from tiledthresh.kernels.compiler import numba_internals as compiler

    helpers: list[subprocess.Popen[bytes]] = []
    cleans = options.keys() & {"preset", "min_size", "fill_holes", "hysteresis"}
    command = [sys.executable, "-P", "-m", "tiledthresh.cli.precompile_worker", *(["cleaning"] if cleans else [])]

    def start() -> None:
        compiler.on_compiling.clear()
        with suppress(OSError):
            quiet = subprocess.DEVNULL
            helpers.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))

    if CPU_COUNT > 1 and not options.keys() & {"workers", "memory", "scheduler"}:
        compiler.on_compiling.append(start)
    try:
        yield
    finally:
        compiler.on_compiling.clear()
        for helper in helpers:
            helper.kill()
            helper.wait()
