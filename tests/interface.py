"""The public interface, as a list of facts. It runs against any release.

To pin a release: python tests/interface.py > tests/released/interface-N.txt
"""

import dataclasses
import inspect
import json
import tempfile
import typing
from contextlib import suppress
from pathlib import Path

import numpy as np
import tifffile
import typer
from typer.testing import CliRunner

import tiledthresh as tt
from tiledthresh import batch
from tiledthresh.cli import app
from tiledthresh.methods.base import parameters

FUNCTIONS = ("open", "histogram", "estimate", "estimate_all", "threshold", "run", "objects", "patches")
PIXELS = (np.arange(32 * 32).reshape(32, 32) % 97).astype(np.uint8)


def facts(folder):
    """`folder` is an empty one to work in."""
    return {*_names(), *_keywords(folder), *_commands(), *_keys(folder)}


def _names():
    for module in (tt, tt.methods, batch):
        for name in module.__all__:
            yield f"name {module.__name__}.{name}"
    for name, value in ((name, getattr(module, name)) for module in (tt, batch) for name in module.__all__):
        if inspect.isfunction(value):
            yield from _signature(name, value)
        elif inspect.isclass(value) and issubclass(value, BaseException):
            yield from (f"base {name} {base.__name__}" for base in value.__mro__[1:])
            if hasattr(value, "exit_status"):
                yield f"status {name} {value.exit_status}"
        elif inspect.isclass(value):
            yield from _members(name, value)
    for name in set(tt.methods.__all__) - {"Method"}:
        cls = getattr(tt.methods, name)
        yield f"method {name} {cls.name}"
        yield from _signature(name, cls)
        with suppress(TypeError, tt.UsageError):  # it needs a parameter
            yield f"recorded {name} {' '.join(parameters(cls()))}"  # a new parameter takes `later=True`


def _members(name, cls):
    if cls is not tt.Image:  # which only `open` makes
        yield from _signature(name, cls)
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    for member in {*dir(cls), *(each.name for each in fields)} - set(dir(tuple) if issubclass(cls, tuple) else ()):
        if not member.startswith("_") or (member in ("__add__", "__radd__", "__eq__") and member in vars(cls)):
            yield f"attribute {name}.{member}"
        if not member.startswith("_") and inspect.isroutine(getattr(cls, member, None)):
            yield from _signature(f"{name}.{member}", getattr(cls, member))


def _signature(name, function):
    """A call can break if a parameter goes, moves or changes its default, or if more become required."""
    declared = inspect.signature(function).parameters.values()
    named = [each for each in declared if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
    yield from _enough(name, sum(each.default is each.empty for each in named))
    for position, each in enumerate(named):
        if each.kind is not each.KEYWORD_ONLY:
            yield f"position {name} {position} {each.name}"
        if each.default is not each.empty:
            yield f"default {name} {each.name}={each.default!r}"


def _enough(name, required):
    """Requiring fewer arguments then adds a fact, and requiring more loses one."""
    return (f"enough {name} {count}" for count in range(required, max(required + 1, 3)))


def _keywords(folder):
    """Those that each function accepts, found by trying all that `run` declares."""
    (declared,) = typing.get_args(inspect.signature(tt.run).parameters["options"].annotation)
    for name in FUNCTIONS:
        for keyword in declared.__annotations__:
            output = {"run": "absent.zarr", "objects": "absent.csv", "patches": "absent.csv"}.get(name)
            arguments = [folder / "absent.tif", *([folder / output] if output else [])]
            try:
                getattr(tt, name)(*arguments, **{keyword: None})
            except tt.InputError:
                yield f"keyword {name} {keyword}"
            except tt.UsageError:
                continue


def _commands():
    root = typer.main.get_command(app)
    for name, command in {"tiledthresh": root, **root.commands}.items():
        yield f"command {name}"
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        yield from _enough(f"command {name}", sum(each.required for each in command.params))
        for position, each in enumerate(arguments):
            yield f"argument {name} {position} {'many' if each.nargs == -1 else 'one'}"
        for each in command.params:
            if each not in arguments:
                yield from (f"flag {name} {flag} {takes}" for flag in each.opts for takes in _takes(each))
    for preset in _printed("methods").partition("Presets:")[2].splitlines():
        if preset[2:3].strip():
            yield f"preset {preset.split()[0]}"


def _takes(option):
    """A repeatable flag accepts all that it would if it were not."""
    if option.is_flag:
        return ["switch"]
    return ["value", "values"] if option.multiple else ["value"]


def _keys(folder):
    image, mask, scene = folder / "image.tif", folder / "mask.zarr", folder / "scene.tif"
    tifffile.imwrite(image, PIXELS, ome=True, metadata={"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5})
    tifffile.imwrite(scene, PIXELS, extratags=[(33550, "d", 3, (1, 1, 0)), (33922, "d", 6, (0, 0, 0, 5, 9, 0))])
    for words in (
        ("run", image, mask),
        ("estimate", image),
        ("score", mask, mask),
        ("info", image),
        ("info", scene),
        ("compare", image, folder / "page.html", "--truth", mask),
        ("objects", mask, folder / "objects.csv", "--intensity", image),
        ("patches", mask, folder / "patches.csv", "--size", 8),
        ("batch", image, "--out", folder / "cohort", "--objects", "csv"),
    ):
        yield from _paths(f"json {words[0]} ", json.loads(_printed(*words, "--json")))
    for table in ("objects.csv", "patches.csv", "cohort/summary.csv"):
        header = (folder / table).read_text("utf-8-sig").splitlines()[0]
        yield from (f"column {table} {name}" for name in header.split(","))
    yield from _paths("json provenance ", json.loads((mask / ".zattrs").read_text())["tiledthresh"])
    yield from (f"attribute georeference.{name}" for name in vars(tt.open(scene).georeference))
    tt.histogram(image).save(folder / "histogram.json")
    yield from _paths("json histogram ", json.loads((folder / "histogram.json").read_text()))


def _printed(*words):
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def _paths(prefix, document):
    if isinstance(document, list):
        for item in document:
            yield from _paths(f"{prefix}[]", item)
    elif isinstance(document, dict):
        for key, value in document.items():
            yield f"{prefix}.{key}"
            yield from _paths(f"{prefix}.{key}", value)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("\n".join(sorted(facts(Path(scratch)))))
