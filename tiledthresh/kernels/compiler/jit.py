"""The decorators that make kernels. They compile on first use, so that importing a kernel does not import numba."""

import sys
import threading
from collections.abc import Callable
from typing import TypeVar, cast

from tiledthresh.kernels.compiler.numba_internals import dispatcher

F = TypeVar("F", bound=Callable[..., object])
_lock = threading.Lock()


def kernel(function: F) -> F:
    """Mark a function to be compiled by numba."""
    return cast(F, _Lazy(function.__module__, lambda: dispatcher(function)))


def bare_kernel(function: F) -> F:
    """Mark a function that allocates nothing to be compiled by numba.

    It is compiled without reference counts, which cost as much as a short row does.
    """
    return cast(F, _Lazy(function.__module__, lambda: dispatcher(function, allocates=False)))


def built(build: Callable[[], F], module: str) -> F:
    """Return a placeholder for an intrinsic that the kernels of `module` call. `build` makes it on first use."""
    return cast(F, _Lazy(module, build))


class _Lazy:
    """Stands in for a kernel until any kernel of its module is first called."""

    def __init__(self, module: str, build: Callable[[], Callable[..., object]]) -> None:
        self.module, self.build = module, build
        self.compiled: Callable[..., object] | None = None

    def __call__(self, *arguments: object) -> object:
        if self.compiled is None:
            _build_module(self.module)
        assert self.compiled is not None
        return self.compiled(*arguments)


def _build_module(name: str) -> None:
    """Replace every kernel in a module by numba's dispatcher, so that they can call each other."""
    with _lock:
        namespace = vars(sys.modules[name])
        found = {key: value for key, value in namespace.items() if isinstance(value, _Lazy)}
        namespace.update({key: lazy.build() for key, lazy in found.items()})
        for key, lazy in found.items():
            lazy.compiled = namespace[key]
