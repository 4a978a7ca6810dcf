"""Makes a command's flags from the library's options, and declares the flags that only the command line has."""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Annotated

import typer

from tiledthresh.cli.repeats import repeat_error
from tiledthresh.errors import UsageError
from tiledthresh.options import Option, taken_by

Command = Callable[..., None]
PRINTING = "What is printed"  # the last heading in a command's help
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.", rich_help_panel=PRINTING)]
Quiet = Annotated[
    bool, typer.Option("-q", "--quiet", help="Print only warnings, errors and JSON.", rich_help_panel=PRINTING)
]
InvertTruth = Annotated[bool, typer.Option("--invert-truth", help="The truth's objects are 0, as ink is on a page.")]


def with_options(command: Command) -> Command:
    """Give a command a flag for each option that `TAKES` lists under its name.

    The flags replace the command's keyword-only parameter `options` in the signature that Typer sees. That parameter
    then receives the options that the user gave, as the Python functions take them.
    """
    flagged = [each for each in taken_by(command.__name__) if each.flags]

    @functools.wraps(command)
    def wrapper(**arguments: object) -> None:
        values = {each.name: arguments.pop(each.name) for each in flagged}
        command(options=_given_options(values), **arguments)

    parameters: list[inspect.Parameter] = []
    for own in inspect.signature(command).parameters.values():
        parameters += map(_as_parameter, flagged) if own.name == "options" else [own]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


def _as_parameter(option: Option) -> inspect.Parameter:
    """Return the function parameter from which Typer makes an option's flag."""
    flag = typer.Option(
        *option.flags,
        metavar=option.placeholder or None,
        help=option.help,
        show_default=False,
        rich_help_panel=option.heading,
    )
    default = False if option.kind is bool else None
    annotation = Annotated[option.kind, flag]  # type: ignore[name-defined]
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _given_options(values: dict[str, object]) -> dict[str, object]:
    """Return the options that the user gave. Typer passes None, [] or False for the others."""
    given = {name: value for name, value in values.items() if value not in (None, []) and value is not False}
    if isinstance(pairs := given.get("params"), list):
        given["params"] = _parse_params(pairs)
    return given


def _parse_params(pairs: Iterable[str]) -> dict[str, str]:
    params: dict[str, str] = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise UsageError(f"-p takes NAME=VALUE, as in -p window=51; not '{pair}'")
        name, value = name.strip(), value.strip()
        if params.setdefault(name, value) != value:
            raise repeat_error(f"-p {name}", params[name], value)
    return params
