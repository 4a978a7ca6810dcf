"""Prints for the commands. Results go to stdout; progress, warnings and errors go to stderr."""

import functools
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from json import dumps
from typing import TYPE_CHECKING

import typer

from tiledthresh.errors import TiledThreshError
from tiledthresh.limits import area_text
from tiledthresh.options import Progress, checks

if TYPE_CHECKING:
    from tiledthresh.block import Array
    from tiledthresh.result import Areas, Objects, Patches, Result


def say(text: str = "", err: bool = False) -> None:
    """Print, with any control character in a user's text made visible."""
    typer.echo(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text), err=err)


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"warning: {note}", err=True)


def print_json(document: Mapping[str, object]) -> None:
    typer.echo(dumps(document, allow_nan=False))


def print_table(rows: Iterable[tuple[str, str]], indent: str = "") -> None:
    """Print each label and its text on a line, with the texts aligned."""
    listed = list(rows)
    width = max((len(label) for label, _ in listed), default=0)
    for label, text in listed:
        say(f"{indent}{label:<{width}}  {text}")


def print_columns(table: "Mapping[str, Array]") -> None:
    """Print the first rows of a table under the names of its columns, and say how many more there are."""
    from tiledthresh.columns import first_rows

    lines, more = first_rows(table)
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    for line in lines:
        say("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)))
    if more:
        say(f"and {more:,} more rows; give an output file for all of them")


def reporting_errors(command: Callable[..., None]) -> Callable[..., None]:
    """Wrap a command, so that an expected error or Ctrl-C ends it with a short message and an exit status."""

    @functools.wraps(command)
    def wrapper(**arguments: object) -> None:
        try:
            command(**arguments)
        except TiledThreshError as error:
            say(f"error: {error}", err=True)
            raise typer.Exit(error.exit_status) from None
        except MemoryError:
            say("error: the machine ran out of memory; pass a lower --memory", err=True)
            raise typer.Exit(1) from None
        except KeyboardInterrupt:
            advice = "; run the same command with --resume to carry on" if "resume" in arguments else ""
            say(f"interrupted{advice}", err=True)
            raise typer.Exit(130) from None

    return wrapper


@contextmanager
def progress_bars(quiet: bool, counts_sources: bool = False) -> Iterator[Callable[[Progress], None] | None]:
    """Yield a callback that draws a bar for each stage, or None if `quiet` is set or stderr is no terminal.

    With `counts_sources`, progress is shown as a number of sources and not as pixels a second.
    """
    if quiet or not sys.stderr.isatty():
        yield None
        return
    from rich import console, progress

    columns = (
        "{task.description:<10}",
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        "{task.fields[rate]}",
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns, console=console.Console(stderr=True), transient=True, refresh_per_second=4
    ) as bars:

        def draw(event: Progress) -> None:
            if event.done == 0:
                bars.add_task(event.stage, total=event.total, rate="")
            else:
                task = bars.tasks[-1]
                speed = event.done / 1e6 / max(task.elapsed or 0, 1e-3)
                rate = f"{event.done} of {event.total}" if counts_sources else f"{speed:,.0f} MPx/s"
                bars.update(task.id, completed=event.done, rate=rate)

        yield draw


def show_result(
    result: "Result", more: Iterable[tuple[str, str]] = (), *, json: bool = False, quiet: bool = False
) -> None:
    """Print the result of a run or an estimate, followed by `more` rows."""
    is_estimate = result.shape is None  # which writes no file, so its thresholds are printed even with --quiet
    show(result, chain(_result_rows(result), more), json=json, quiet=quiet and not is_estimate)


def show(
    result: "Result | Areas | Objects | Patches", rows: Iterable[tuple[str, str]], *, json: bool, quiet: bool
) -> None:
    """Print a result's warnings, and then either its JSON or, unless `quiet`, these rows."""
    warn(result.warnings)
    if json:
        print_json(result.to_dict())
    elif not quiet:
        print_table(rows)


def _result_rows(result: "Result") -> Iterator[tuple[str, str]]:
    yield (
        "method",
        " ".join([result.method, *(f"{name}={checks.text(name, value)}" for name, value in result.params.items())]),
    )
    for estimate in result.estimates:
        if estimate.thresholds:
            values = ", ".join(
                f"{value:.7g}" if isinstance(value, float) else str(value) for value in estimate.thresholds
            )
            where = "".join(f" {axis}={at}" for axis, at in estimate.plane.items())
            evidence = "" if estimate.separability is None else f"  (separability {estimate.separability:.2f})"
            label = "thresholds" if len(estimate.thresholds) > 1 else "threshold"
            yield label + where, values + evidence
    if not any(estimate.thresholds for estimate in result.estimates):
        from tiledthresh.methods.base import method_class

        yield "threshold", "one for each pixel" if method_class(result.method).family == "local" else "none"
    pixels = result.pixels
    yield "pixels", f"{pixels['valid']:,} valid, {pixels['invalid']:,} invalid"
    if result.clouds is not None:
        yield "clouds", f"{result.clouds:.1%} of the pixels, with their shadows and fill; they are no-data"
    if "foreground" in pixels:
        share = pixels["foreground"] / max(pixels["valid"], 1)
        yield "foreground", f"{pixels['foreground']:,} ({share:.1%} of the valid)"
    if result.area is not None:
        yield "area", area_text(result.area, str(result.area_unit))
