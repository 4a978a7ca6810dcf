"""The layout of a command's `--help`: its flags under headings, and then its examples."""

import inspect
from typing import Any

import typer
from typer.core import TyperCommand

from tiledthresh.cli.flags import PRINTING, Command
from tiledthresh.cli.output import reporting_errors
from tiledthresh.cli.repeats import check_repeats
from tiledthresh.options.declaration import COMMON, HEADINGS

ARGUMENTS = "Arguments"


def add_command(app: typer.Typer, command: Command) -> None:
    """Add a command to the program. Its docstring holds a summary, then "Examples:" and one example on each line."""
    summary, _, examples = (inspect.getdoc(command) or "").partition("Examples:")
    # Without a `short_help`, the list of commands would cut the summary off at the end of its line.
    register = app.command(cls=GroupedCommand, help=summary, short_help=summary, epilog=inspect.cleandoc(examples))
    register(reporting_errors(command))


class GroupedCommand(TyperCommand):
    """A command whose help groups its flags. Typer can do that too, but only by loading Rich, which is slow."""

    # The context and the formatter are Click's classes or Typer's private copies, depending on Typer's version.
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = list(args)  # the parser uses up its list
        rest = super().parse_args(ctx, args)
        reporting_errors(check_repeats)(command=self, context=ctx, words=words)
        return rest

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        hidden = [each for each in self.get_params(ctx) if getattr(each, "hidden", False)]
        left_out = {piece for each in hidden for piece in each.get_usage_pieces(ctx)}
        return [piece for piece in super().collect_usage_pieces(ctx) if piece not in left_out]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {each: [] for each in (ARGUMENTS, COMMON, *HEADINGS, PRINTING)}
        for parameter in self.get_params(ctx):
            if entry := parameter.get_help_record(ctx):
                sections[_heading_of(parameter)].append(entry)
        for heading, entries in sections.items():
            if entries:
                with formatter.section(heading):
                    formatter.write_dl(entries, col_max=24)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            for example in (self.epilog or "").splitlines():
                formatter.write(f"  {example}\n")  # not wrapped, so that it can be copied


def _heading_of(parameter: Any) -> str:
    """Return the heading that a parameter is listed under. A command's own flags count as common ones."""
    if parameter.param_type_name == "argument":
        return ARGUMENTS
    if "--help" in parameter.opts:
        return PRINTING
    return parameter.rich_help_panel or COMMON
