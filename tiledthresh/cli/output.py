"""Results go to stdout; progress, warnings and errors to stderr."""

import functools
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from json import dumps
from typing import TYPE_CHECKING

import typer

from tiledthresh.errors import TiledThreshError
from tiledthresh.limits import area_text
from tiledthresh.options import Progress

if TYPE_CHECKING:
    from tiledthresh.result import Result


def say(text: str = "", err: bool = False) -> None:
    """Print, with any control character in a user's text made visible."""
    typer.echo(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text), err=err)


def warn(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"warning: {note}", err=True)


def print_json(document: Mapping[str, object]) -> None:
    typer.echo(dumps(document, allow_nan=False))


def table(rows: Iterable[tuple[str, str]], indent: str = "") -> None:
    listed = list(rows)
    width = max((len(label) for label, _ in listed), default=0)
    for label, text in listed:
        say(f"{indent}{label:<{width}}  {text}")


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Turn our errors into a short message and an exit status."""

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
def progress_bars(quiet: bool, counting: bool = False) -> Iterator[Callable[[Progress], None] | None]:
    """A callback that draws a bar for each stage, if stderr is a terminal. `counting` is of sources, not pixels."""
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

        def show(event: Progress) -> None:
            if event.done == 0:
                bars.add_task(event.stage, total=event.total, rate="")
            else:
                task = bars.tasks[-1]
                speed = event.done / 1e6 / max(task.elapsed or 0, 1e-3)
                rate = f"{event.done} of {event.total}" if counting else f"{speed:,.0f} MPx/s"
                bars.update(task.id, completed=event.done, rate=rate)

        yield show


def show_result(
    result: "Result", more: Iterable[tuple[str, str]] = (), *, json: bool = False, quiet: bool = False
) -> None:
    warn(result.warnings)
    if json:
        print_json(result.to_dict())
    elif not quiet or result.shape is None:
        table([*_rows(result), *more])


def _rows(result: "Result") -> Iterator[tuple[str, str]]:
    yield "method", " ".join([result.method, *(f"{name}={value}" for name, value in result.params.items())])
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
        yield (
            "foreground",
            f"{pixels['foreground']:,} ({pixels['foreground'] / max(pixels['valid'], 1):.1%} of the valid)",
        )
    if result.area is not None:
        yield "area", area_text(result.area, str(result.area_unit))
