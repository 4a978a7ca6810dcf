"""Speeds the command up with settings for the whole process. The library leaves these alone: it is a guest there."""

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
# For each library module, the optional imports that are hidden from it while it loads.
_UNUSED = {
    "dask.widgets": ("jinja2",),
    "dask.array": ("scipy.sparse", "scipy.fftpack"),
    "numba.np.arraymath": ("scipy.linalg",),
}


def tune_process() -> None:
    """Set up the allocator, the garbage collector and imports. Call it before NumPy is loaded."""
    _reuse_buffers()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Dask supplies the parallelism
    gc.set_threshold(200_000)  # importing numba and Dask makes many objects, none of them garbage
    sys.meta_path.insert(0, _LeanImports())


def _reuse_buffers() -> None:
    """Have glibc keep freed memory for the next task, on any thread. With another C library, do nothing."""
    # Getting fresh pages from the system costs more than most kernels do.
    with suppress(AttributeError, OSError, TypeError):
        for setting, value in ((_ARENA_MAX, 1), (_MMAP_THRESHOLD, 2**25), (_TRIM_THRESHOLD, 2**28)):
            ctypes.CDLL(None).mallopt(setting, value)


class _LeanImports:
    """An import hook that makes Dask and numba skip work that a command does not need, saving up to 0.4 s.

    They load Jinja and SciPy's sparse arrays, transforms and algebra if they can, so those are hidden from them. Dask
    is also kept from copying NumPy's docstrings.
    """

    def __init__(self) -> None:
        self.hidden: dict[int, tuple[str, ...]] = {}  # from each thread, while it imports one of _UNUSED

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in self.hidden.get(threading.get_ident(), ()):
            raise ImportError(f"tiledthresh has no use for {name} here")
        if name not in _UNUSED:
            return None
        spec = PathFinder.find_spec(name, path, target)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader.exec_module = partial(self._execute, spec.loader.exec_module)  # type: ignore[method-assign]
        return spec

    def _execute(self, execute: Callable[[ModuleType], None], module: ModuleType) -> None:
        """Load a module with its optional imports hidden. If it cannot do without them, load it again as usual."""
        if module.__name__ == "dask.array" and hasattr(utilities := sys.modules.get("dask.utils"), "derived_from"):
            vars(utilities)["derived_from"] = _no_decorator
        self.hidden[threading.get_ident()] = _UNUSED[module.__name__]
        try:
            with suppress(ImportError):
                execute(module)
                return
        finally:
            self.hidden.pop(threading.get_ident(), None)
        execute(module)


def _no_decorator(*_: object, **__: object) -> Callable[[object], object]:
    """Stand in for Dask's `derived_from`, a decorator that only writes a docstring."""
    return lambda function: function
