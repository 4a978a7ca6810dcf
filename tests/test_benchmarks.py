"""The benchmarks run, and agree with their peers. Nothing is timed here."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("words", "last_row"),
    [
        ("end_to_end --quick", "later runs"),
        ("kernels --side 300 --rounds 1", "scikit-image"),
        ("batch --side 2048 --count 2 --rounds 1", "with previews"),
        ("methods", "watanabe"),
        ("combining --quick", "mosaic"),
        ("areas --side 1024 --count 20 --rounds 1", "rasterstats"),
        ("scaling --side 1024 --wide 5000 strips", "bradley"),
    ],
)
def test_quick_mode(words, last_row, tmp_path):
    name, *options = words.split()
    command = [sys.executable, "-m", f"benchmarks.{name}", *options, "--folder", tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert last_row in done.stdout.splitlines()[-1]
