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
_UNUSED = {
    "dask.widgets": ("jinja2",),
    "dask.array": ("scipy.sparse", "scipy.fftpack"),
    "numba.np.arraymath": ("scipy.linalg",),
}


def tune() -> None:
    _reuse_buffers()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Dask supplies the parallelism
    gc.set_threshold(200_000)  # importing numba and Dask makes many objects, none of them garbage
    sys.meta_path.insert(0, _LeanImports())


def _reuse_buffers() -> None:
    """Have glibc keep a freed block for the next task, on any thread. Fresh pages cost more than most kernels do."""
    with suppress(AttributeError, OSError, TypeError):
        for setting, value in ((_ARENA_MAX, 1), (_MMAP_THRESHOLD, 2**25), (_TRIM_THRESHOLD, 2**28)):
            ctypes.CDLL(None).mallopt(setting, value)


class _LeanImports:
    """Spares Dask's and numba's imports the work that a command has no use for, which saves up to 0.4 s.

    If they can, they load Jinja and SciPy's sparse arrays, transforms and algebra. Dask also copies NumPy's docstrings.
    If a release cannot do without a hidden module, it is imported again as usual.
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
        if module.__name__ == "dask.array" and hasattr(utilities := sys.modules.get("dask.utils"), "derived_from"):
            vars(utilities)["derived_from"] = _undocumented
        self.hidden[threading.get_ident()] = _UNUSED[module.__name__]
        try:
            with suppress(ImportError):
                execute(module)
                return
        finally:
            self.hidden.pop(threading.get_ident(), None)
        execute(module)


def _undocumented(*_: object, **__: object) -> Callable[[object], object]:
    """In place of a decorator that only writes a docstring."""
    return lambda function: function
