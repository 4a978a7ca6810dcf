"""The command keeps SciPy out of Dask's start-up, unless Dask needs it."""

import subprocess
import sys

SCRIPT = """
import sys
from tiledthresh.cli.process import tune
sys.path[:0] = sys.argv[1:]
tune()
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
