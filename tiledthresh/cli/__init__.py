"""The command line: a file for each command, and the only code that prints.

Commands import the library inside their bodies, so that `--help` loads nothing heavy.
"""

import ctypes
import gc
import os
import signal
import sys
from contextlib import suppress
from typing import Annotated

import typer

from tiledthresh.cli import compare, demo, estimate, info, methods, run, score
from tiledthresh.cli.output import guarded
from tiledthresh.version import __version__

app = typer.Typer(
    help="Turn images too large for memory into masks: exact, at full resolution, in bounded memory.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (run.run, estimate.estimate, compare.compare, score.score, info.info, methods.methods, demo.demo):
    app.command()(guarded(command))


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"tiledthresh {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _reuse_buffers() -> None:
    """Have glibc keep a freed block for the next task. Fresh pages cost more than most kernels do."""
    trim_threshold, mmap_threshold = -1, -3
    with suppress(AttributeError, OSError, TypeError):
        for setting, size in ((mmap_threshold, 2**25), (trim_threshold, 2**26)):
            ctypes.CDLL(None).mallopt(setting, size)


def main() -> None:
    _reuse_buffers()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Dask supplies the parallelism
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a file's name need not fit the terminal's encoding
    gc.set_threshold(50_000)  # importing numba and Dask makes many objects, none of them garbage
    try:
        app(prog_name="tiledthresh")
    finally:
        gc.freeze()  # nor need they be searched on the way out
