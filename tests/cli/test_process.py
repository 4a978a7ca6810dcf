"""The command's start: SciPy is kept out of Dask's import, unless Dask needs it, and kernels are compiled ahead."""

import subprocess
import sys
from unittest.mock import Mock

import numba
import numpy as np
import pytest

from tests.helpers import command, picture
from tiledthresh.cli.precompile import compiling_ahead
from tiledthresh.kernels.compiler import numba_internals

SCRIPT = """
import sys
from tiledthresh.cli.process import tune_process
sys.path[:0] = sys.argv[1:]
tune_process()
import dask.array
print("scipy.sparse" in sys.modules, "scipy.fftpack" in sys.modules, int(dask.array.ones(3).sum()))
import scipy.sparse
"""


def printed(*folders):
    done = subprocess.run([sys.executable, "-c", SCRIPT, *map(str, folders)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_dask_starts_without_scipy():
    assert printed() == ["False", "False", "3"]


def test_a_dask_that_needs_scipy_gets_it(tmp_path):
    (package := tmp_path / "dask" / "array").mkdir(parents=True)
    (package.parent / "__init__.py").touch()
    (package / "__init__.py").write_text("from dask.array.core import ones")
    (package / "core.py").write_text("import scipy.sparse\nfrom numpy import ones")
    assert printed(tmp_path) == ["True", "False", "3"]


def test_a_second_process_compiles_for_the_later_passes(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    subprocess.run([sys.executable, "-m", "tiledthresh.cli.precompile_worker", "cleaning"], check=True)
    compiled = set(tmp_path.rglob("*.nbc"))
    np.save(tmp_path / "image.npy", np.tile(picture(), (1, 9)))
    done = command("run", tmp_path / "image.npy", tmp_path / "mask.zarr", "--min-size", 9, "--block", 1024)
    assert done.returncode == 0, done.stderr
    assert {file.name.split(".")[0] for file in compiled} == {"components", "masks"}
    assert {file.name.split(".")[0] for file in set(tmp_path.rglob("*.nbc")) - compiled} == {"counting", "level_scans"}


@pytest.mark.parametrize(("options", "helpers"), [({}, 1), ({"memory": "1GB"}, 0), ({"workers": 1}, 0)])
def test_it_starts_once_and_only_with_a_free_hand(tmp_path, monkeypatch, options, helpers):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("dask.system.CPU_COUNT", 2)
    monkeypatch.setattr(subprocess, "Popen", started := Mock())
    with compiling_ahead(options):
        double = numba_internals.dispatcher(lambda x: 2 * x)
        assert (double(1), double(1.5)) == (2, 3)
    assert started.call_count == started.return_value.wait.call_count == helpers
