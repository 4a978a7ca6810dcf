"""`tiledthresh methods`: describe the methods and presets, from their own docstrings and parameters."""

import inspect
from dataclasses import MISSING, Field, fields
from typing import TYPE_CHECKING, Annotated

import typer

from tiledthresh.cli.output import print_table, say
from tiledthresh.errors import unknown
from tiledthresh.options import as_flags
from tiledthresh.options.presets import PRESETS

if TYPE_CHECKING:
    from tiledthresh.methods.base import Method


def methods(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A method or a preset.")] = None,
) -> None:
    """List the methods and presets, or describe one.

    Examples:
        tiledthresh methods
        tiledthresh methods sauvola
    """
    from tiledthresh.methods.base import REGISTRY
    from tiledthresh.methods.catalogue import translate_method_name

    if name and name.lower() not in REGISTRY and (ours := translate_method_name(name)):
        say(f"{name} is -m {ours} here.\n")
        name = ours.split()[0]
    if name is None:
        _print_catalogue(REGISTRY)
    elif (key := name.lower()) in PRESETS:
        say(f"{key}: {PRESETS[key].summary}\n\n  {' '.join(as_flags(PRESETS[key].options))}")
    elif key in REGISTRY:
        say(f"{key}: {_description(REGISTRY[key])}\n")
        print_table(((f"-p {_with_default(each)}", each.metadata["help"]) for each in fields(REGISTRY[key])), "  ")
    else:
        raise unknown("method or preset", name, [*REGISTRY, *PRESETS])


def _print_catalogue(registry: dict[str, type["Method"]]) -> None:
    from tiledthresh.methods.catalogue import TITLES, group_of

    for title in TITLES:
        say(f"{title}:")
        for name, cls in sorted(registry.items()):
            if group_of(name, cls.family) == title:
                say(f"  {name:<17} {_description(cls).splitlines()[0]}")
                if fields(cls):
                    say(f"  {'':<17} {' '.join(f'-p {_with_default(each)}' for each in fields(cls))}")
        say()
    say("Presets:")
    for name, preset in PRESETS.items():
        say(f"  {name:<17} {preset.summary}\n  {'':<17} {' '.join(as_flags(preset.options))}")


def _description(cls: type) -> str:
    """Return a method's docstring without its example."""
    return (inspect.getdoc(cls) or "").partition(">>>")[0].strip()


def _with_default(field: Field[object]) -> str:
    """Return a method's parameter as NAME=DEFAULT, or as NAME=NUMBER if it has no default."""
    shown = "NUMBER" if field.default is MISSING else str(field.default).lower()
    return f"{field.name}={shown}"
