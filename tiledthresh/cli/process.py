"""Settings for the whole process, which the command may make and the library may not."""

import ctypes
import gc
import os
import sys
from contextlib import suppress
from typing import Any

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # glibc's mallopt


def tune() -> None:
    _reuse_buffers()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Dask supplies the parallelism
    gc.set_threshold(200_000)  # importing numba and Dask makes many objects, none of them garbage
    sys.meta_path.insert(0, _DaskWithoutScipy())


def _reuse_buffers() -> None:
    """Have glibc keep a freed block for the next task, on any thread. Fresh pages cost more than most kernels do."""
    with suppress(AttributeError, OSError, TypeError):
        for setting, value in ((_ARENA_MAX, 1), (_MMAP_THRESHOLD, 2**25), (_TRIM_THRESHOLD, 2**28)):
            ctypes.CDLL(None).mallopt(setting, value)


class _DaskWithoutScipy:
    """`dask.array` loads SciPy's sparse arrays and transforms if it can, which triples its import time."""

    def find_spec(self, name: str, *_: Any) -> None:
        if name in ("scipy.sparse", "scipy.fftpack"):
            frame: Any = sys._getframe(1)
            while frame and "importlib" in frame.f_code.co_filename:
                frame = frame.f_back
            if frame and frame.f_globals.get("__name__") in ("dask.array.chunk_types", "dask.array.fft"):
                raise ImportError(f"tiledthresh has no use for {name} in Dask")
