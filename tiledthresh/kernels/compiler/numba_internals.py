"""Sets up numba's compiler and disk cache for a kernel. Every use of numba's internals is in this file.

Where a release of numba lacks one of them, kernels are slower to start or to run, and still right.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.caching import FunctionCache, IndexDataCacheFile

NEWEST_TRIED = (0, 68)  # raise it when tests/kernels passes with a later numba
on_compiling: list[Callable[[], None]] = []  # called when the disk cache lacks a kernel


def dispatcher(function: Callable[..., object], allocates: bool = True) -> Callable[..., object]:
    """Return the function as numba compiles it, cached on disk where that is safe."""
    import numba

    compiler = numba.njit(nogil=True, error_model="numpy", **_lean_options(allocates))
    cached = compiler(function)
    try:
        cached.enable_caching()
        _make_cache_safe(cached._cache._cache_file)
    except (RuntimeError, AttributeError):  # no writable folder, or no way to harden: compile in every process
        return compiler(function)
    if tuple(numba.version_info.short) <= NEWEST_TRIED:
        with suppress(ImportError, AttributeError):
            _load_without_compiler(cached._cache)
    return cached


def _lean_options(allocates: bool) -> dict[str, bool]:
    """Return the undocumented options that leave out code we do not need, as far as this numba knows them."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    wanted = {"no_cfunc_wrapper": True} if allocates else {"no_cfunc_wrapper": True, "_nrt": False}
    return {name: value for name, value in wanted.items() if hasattr(CPUTargetOptions, name)}


def _load_without_compiler(cache: "FunctionCache") -> None:
    """Load compiled code without first importing the compiler's libraries, which saves 0.4 s of CPU time a process.

    Compiled code needs only numba's runtime. A signature that is not in the cache imports them as usual. Were a
    release's code to need more, the process would abort, so this is not tried beyond `NEWEST_TRIED`.
    """
    from numba.core.runtime import rtsys

    initialize, load, load_as_usual = rtsys.initialize, cache._load_overload, cache.load_overload

    def load_overload(signature: object, context: "BaseContext") -> object:
        try:
            initialize(context)
            loaded = load(signature, context)
        except Exception:
            loaded = load_as_usual(signature, context)
        if loaded is None:
            for listener in list(on_compiling):
                listener()
        return loaded

    cache.load_overload = load_overload


def _make_cache_safe(files: "IndexDataCacheFile") -> None:
    """Make the disk cache safe for processes that start together, and for a full disk.

    Numba numbers a function's compiled files as they come, so two processes compiling different signatures
    can take the same number and leave the index pointing at the wrong code. A name made from the signature
    cannot collide. Raises AttributeError if numba has changed.
    """
    folder, name_of, load_index = files._cache_path, files._data_name, files._load_index
    save_data, save_index = files._save_data, files._save_index
    if not hasattr(files, "save"):
        raise AttributeError("save")

    def save(key: object, data: object, *_: object, **__: object) -> None:
        with suppress(Exception):  # what is not saved is compiled again
            name = name_of(int(hashlib.sha256(repr(key).encode()).hexdigest()[:12], 16))
            os.makedirs(folder, exist_ok=True)
            save_data(name, data)
            save_index({**load_index(), key: name})

    files.save = save
