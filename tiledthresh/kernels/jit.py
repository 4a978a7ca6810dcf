"""Compilation on first use, so that importing a kernel does not import numba."""

import hashlib
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])
_lock = threading.Lock()


def kernel(function: F) -> F:
    """Mark a function to be compiled by numba."""
    return cast(F, _Lazy(function.__module__, lambda: _dispatcher(function)))


def bare_kernel(function: F) -> F:
    """A kernel that allocates nothing, and so needs no reference counts, which cost as much as a short row does."""
    return cast(F, _Lazy(function.__module__, lambda: _dispatcher(function, _nrt=False)))


def built(build: Callable[[], Any], module: str) -> Any:
    """Something else of numba's that a module's kernels call."""
    return _Lazy(module, build)


class _Lazy:
    def __init__(self, module: str, build: Callable[[], Any]) -> None:
        self.module, self.build = module, build
        self.compiled: Any = None

    def __call__(self, *arguments: Any) -> Any:
        if self.compiled is None:
            _build_module(self.module)
        return self.compiled(*arguments)


def _build_module(name: str) -> None:
    """Replace every kernel in a module by numba's dispatcher, so that they can call each other."""
    with _lock:
        namespace = vars(sys.modules[name])
        found = {key: value for key, value in namespace.items() if isinstance(value, _Lazy)}
        namespace.update({key: lazy.build() for key, lazy in found.items()})
        for key, lazy in found.items():
            lazy.compiled = namespace[key]


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    import numba

    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    with suppress(RuntimeError, AttributeError):  # no writable cache folder: compile in every process
        dispatcher.enable_caching()
        _harden(dispatcher._cache._cache_file)
        _hasten(dispatcher._cache)
    return dispatcher


def _hasten(cache: Any) -> None:
    """Load compiled code without first importing the compiler's libraries, which takes a third of a second.

    Compiled code needs only numba's runtime. A signature that is not in the cache imports them as usual.
    """
    from numba.core.runtime import rtsys

    initialize, load, guard = rtsys.initialize, cache._load_overload, cache._guard_against_spurious_io_errors

    def load_overload(signature: Any, context: Any) -> Any:
        initialize(context)
        with guard():
            return load(signature, context)

    cache.load_overload = load_overload


def _harden(files: Any) -> None:
    """Make the disk cache safe for processes that start together, and for a full disk.

    Numba numbers a function's compiled files as they come, so two processes compiling different signatures
    can take the same number and leave the index pointing at the wrong code. A name made from the signature
    cannot collide.
    """

    def save(key: Any, data: Any) -> None:
        name = files._data_name(int(hashlib.sha256(repr(key).encode()).hexdigest()[:12], 16))
        with suppress(OSError):
            os.makedirs(files._cache_path, exist_ok=True)
            files._save_data(name, data)
            files._save_index({**files._load_index(), key: name})

    if all(hasattr(files, part) for part in ("_data_name", "_cache_path", "_save_data", "_save_index", "_load_index")):
        files.save = save
