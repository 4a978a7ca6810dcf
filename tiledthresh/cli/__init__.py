"""The command line, which is the only code that prints.

Each command is a function in `commands/`, listed below. `flags` turns the library's options into flags, `help` lays out
`--help`, `repeats` refuses a flag that is given two values, and `output` prints results and errors. `process` and
`precompile` make the program start sooner.

Commands import the library inside their bodies, so that `--help` loads nothing heavy.
"""

import gc
import signal
import sys
from typing import Annotated

import typer

from tiledthresh.cli.commands import areas, batch, compare, demo, estimate, info, methods, objects, patches, run, score
from tiledthresh.cli.help import add_command
from tiledthresh.cli.process import tune_process
from tiledthresh.version import __version__

app = typer.Typer(
    help="Turn images too large for memory into masks: exact, at full resolution, in bounded memory.",
    epilog="New here? Try `tiledthresh demo`. For a command's flags and examples, run `tiledthresh COMMAND --help`.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (
    run.run,
    batch.batch,
    estimate.estimate,
    compare.compare,
    score.score,
    areas.areas,
    objects.objects,
    patches.patches,
    info.info,
    methods.methods,
    demo.demo,
):
    add_command(app, command)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"tiledthresh {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Declare the flags that come before a command's name."""


def main() -> None:
    """Run the program. SIGTERM interrupts it just as Ctrl-C does."""
    tune_process()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a file's name need not fit the terminal's encoding
    try:
        app(prog_name="tiledthresh")
    finally:
        gc.freeze()  # so that the libraries' many objects are not searched on the way out
