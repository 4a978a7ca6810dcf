"""The disk cache of compiled kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import tiledthresh

SCRIPT = """
import sys, numpy as np
from tiledthresh.kernels.histograms import counting as histogram
codes = histogram.bin_floats(np.arange(2, 7, dtype=sys.argv[1]), 0, 0)
print(codes.sum(), sum(histogram._bin_floats.stats.cache_hits.values()))
"""
DTYPES = ("u1", "i2", "i8")


def start(dtype, folder, **environment):
    environment = {**os.environ, "NUMBA_CACHE_DIR": "", **environment}
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT, dtype], cwd=folder, env=environment, stdout=subprocess.PIPE, text=True
    )


def test_processes_that_compile_together_share_the_cache(tmp_path):
    for _ in range(2):
        results = [
            each.communicate()[0].split()
            for each in [start(dtype, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)) for dtype in DTYPES]
        ]
        assert [total for total, _ in results] == ["20"] * 3
    assert "1" in [hits for _, hits in results]
    assert len(list(tmp_path.rglob("*.nbc"))) == 3


def test_a_read_only_install(tmp_path):
    """A file where each cache folder would go stops root too."""
    shutil.copytree(
        Path(tiledthresh.__file__).parent, tmp_path / "tiledthresh", ignore=shutil.ignore_patterns("__pycache__")
    )
    for blocker in ("tiledthresh/kernels/histograms/__pycache__", "file"):
        (tmp_path / blocker).touch()
    for home, hits in (("file", "0"), ("home", "0"), ("home", "1")):
        places = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / home))
        assert start("u1", tmp_path, **places).communicate()[0].split() == ["20", hits]
