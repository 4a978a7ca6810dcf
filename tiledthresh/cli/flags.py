"""The flags of a command, made from the library's options; and those that only the command line has."""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Annotated

import typer

from tiledthresh.errors import UsageError
from tiledthresh.options import Option, taken_by

Command = Callable[..., None]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
Quiet = Annotated[bool, typer.Option("-q", "--quiet", help="Print only warnings, errors and JSON.")]
InvertTruth = Annotated[bool, typer.Option("--invert-truth", help="The truth's objects are 0, as ink is on a page.")]


def with_options(command: Command) -> Command:
    """Put the flags that `TAKES` lists under the command's name in place of its keyword-only parameter `options`.

    That parameter receives those that were given, as the Python functions take them.
    """
    flagged = [each for each in taken_by(command.__name__) if each.flags]

    @functools.wraps(command)
    def wrapper(**arguments: object) -> None:
        values = {each.name: arguments.pop(each.name) for each in flagged}
        command(options=_given(values), **arguments)

    parameters: list[inspect.Parameter] = []
    for own in inspect.signature(command).parameters.values():
        parameters += map(_parameter, flagged) if own.name == "options" else [own]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper


def _parameter(option: Option) -> inspect.Parameter:
    flag = typer.Option(*option.flags, metavar=option.placeholder or None, help=option.help, show_default=False)
    default = False if option.kind is bool else None
    annotation = Annotated[option.kind, flag]  # type: ignore[name-defined]
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _given(values: dict[str, object]) -> dict[str, object]:
    given = {name: value for name, value in values.items() if value not in (None, []) and value is not False}
    if isinstance(pairs := given.get("params"), list):
        given["params"] = _params(pairs)
    return given


def _params(pairs: Iterable[str]) -> dict[str, str]:
    params = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise UsageError(f"-p takes NAME=VALUE, as in -p window=51; not '{pair}'")
        params[name.strip()] = value.strip()
    return params
