"""Each use of numba's internals works with the installed release, and has a fallback for one that differs."""

import subprocess
import sys

import numba
import pytest
from numba.core import caching, cpu

from tiledthresh.kernels.compiler import numba_internals as compiler

SCRIPT = """
import sys, numpy as np
from tiledthresh.kernels.compiler import numba_internals as compiler
from tiledthresh.kernels.histograms import counting as histogram
compiler.NEWEST_TRIED = (99, 0)
print(histogram.bin_floats(np.arange(2.0, 7), 0, 0).sum(), "numba.np.linalg" in sys.modules)
"""


def double(x):
    return 2 * x


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def is_loaded():
    """Whether a new dispatcher, which must be right either way, found its code on disk."""
    compiled = compiler.dispatcher(double, allocates=False)
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


def test_cached_code_loads_without_the_compiler():
    for _ in range(2):
        done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["20", "False"]


def test_this_release_of_numba_gets_the_quick_start():
    assert tuple(numba.version_info.short) <= compiler.NEWEST_TRIED, "if the other tests here pass, raise NEWEST_TRIED"


def test_files_are_named_by_their_signature(tmp_path):
    assert [is_loaded(), is_loaded()] == [False, True]
    (file,) = tmp_path.rglob("*.nbc")
    assert int(file.name.split(".")[-2]) > 1000


def test_a_kernel_that_allocates_nothing_counts_no_references():
    assert compiler.dispatcher(double, allocates=False).targetoptions["_nrt"] is False


def test_an_untried_release_loads_as_usual(monkeypatch):
    monkeypatch.setattr(compiler, "NEWEST_TRIED", (0, 0))
    assert "load_overload" not in vars(compiler.dispatcher(double)._cache)
    assert [is_loaded(), is_loaded()] == [False, True]


def test_a_quick_load_that_fails_is_made_as_usual(monkeypatch):
    load = caching.Cache._load_overload
    monkeypatch.setattr(caching.Cache, "load_overload", load)
    monkeypatch.setattr(caching.Cache, "_load_overload", lambda self, other, arguments, than, before: None)
    assert [is_loaded(), is_loaded()] == [False, True]


def test_a_cache_that_cannot_be_hardened_is_not_used(tmp_path, monkeypatch):
    monkeypatch.delattr(caching.IndexDataCacheFile, "_data_name")
    assert [is_loaded(), is_loaded()] == [False, False]
    assert not list(tmp_path.rglob("*.nb?"))


def test_a_save_that_fails_costs_only_time(monkeypatch):
    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_data", lambda self: None)
    assert [is_loaded(), is_loaded()] == [False, False]


def test_options_that_numba_lacks_are_left_out(monkeypatch):
    monkeypatch.setattr(cpu, "CPUTargetOptions", object)
    compiled = compiler.dispatcher(double, allocates=False)
    monkeypatch.undo()
    assert not {"_nrt", "no_cfunc_wrapper"} & compiled.targetoptions.keys()
    assert compiled(21) == 42
