"""Settings for the whole process, which the command may make and the library may not."""

import ctypes
import gc
import os
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType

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
    """Hides SciPy from `dask.array` while that is imported, which saves 0.2 s of CPU time.

    It loads SciPy's sparse arrays and transforms if it can, and we use neither with it. If a release of Dask
    cannot do without them, it is imported again as usual.
    """

    def __init__(self) -> None:
        self.importer: int | None = None  # the thread that is importing it

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in ("scipy.sparse", "scipy.fftpack") and self.importer == threading.get_ident():
            raise ImportError(f"tiledthresh has no use for {name} in Dask")
        if name != "dask.array":
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader.exec_module = partial(self._execute, spec.loader.exec_module)  # type: ignore[method-assign]
        return spec

    def _execute(self, execute: Callable[[ModuleType], None], module: ModuleType) -> None:
        self.importer = threading.get_ident()
        try:
            with suppress(ImportError):
                execute(module)
                return
        finally:
            self.importer = None
        execute(module)
