"""Times whole processes, measures their peak memory, and prints the results."""

import os
import shutil
import statistics
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

# A child inherits its parent's peak memory, so the command is started by a process that has loaded nothing.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:])
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


class Measured(NamedTuple):
    seconds: float
    mib: float
    output: str


def measure(*command) -> Measured:
    """Run a command, and return its time, peak memory and output. Exit if it fails."""
    for word in command:  # every contestant finds its input in the file cache
        if isinstance(word, Path) and word.is_file():
            with open(word, "rb") as file:
                while file.read(2**22):
                    pass
    os.sync()  # so that one command does not pay for flushing another's files
    done = subprocess.run([sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    output, _, figures = done.stdout.rstrip().rpartition("\n")
    seconds, peak = map(float, figures.split())
    return Measured(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10), output)


def remove(path: Path) -> None:
    shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def ours(source: Path, mask: Path, *options) -> Measured:
    """Measure `tiledthresh run` with these options."""
    remove(mask)
    return measure(sys.executable, "-m", "tiledthresh", "run", source, mask, "--json", *options)


def time_and_memory(runs) -> tuple[str, str]:
    """Return the median time and the peak memory of some runs, as text."""
    return f"{statistics.median(run.seconds for run in runs):.1f} s", f"{max(run.mib for run in runs):,.0f} MiB"


def print_table(header, rows) -> None:
    """Print a table as Markdown, the form in which the docs hold it."""
    print("\n| " + " | ".join(header) + " |\n|" + " --- |" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
