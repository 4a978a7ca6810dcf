"""An option is one field. What cannot follow from that is checked here."""

import json
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import tiledthresh as tt
from tests.helpers import cli
from tiledthresh.engine.plan import Layout
from tiledthresh.methods import Otsu
from tiledthresh.methods.base import param, parameters
from tiledthresh.options import (
    OPTIONS,
    TAKES,
    Options,
    Processing,
    Reading,
    ReadOptions,
    Topic,
    Writing,
    options_in,
    taken_by,
)
from tiledthresh.options.declaration import declared, option
from tiledthresh.prepare.opening import open_image
from tiledthresh.recipe.provenance import identity, options_of
from tiledthresh.recipe.recipe import Recipe
from tiledthresh.storage import Local
from tiledthresh.write.staging import Staging

DOCS = "".join(page.read_text() for page in Path(__file__).parents[2].glob("docs/*.md"))


def test_type_checkers_know_every_keyword():
    assert Options.__annotations__.keys() == OPTIONS.keys() - {"method"}
    assert ReadOptions.__annotations__.keys() == {each.name for each in options_in(Topic.READING)}


def test_the_options_about_reading_are_those_that_readers_get():
    assert list(declared(Reading)) == options_in(Topic.READING)


@pytest.mark.parametrize("name", OPTIONS)
def test_every_option_is_in_the_docs(name):
    flags = OPTIONS[name].flags
    assert re.search(rf"{flags[-1]}(?![\w-])" if flags else f"`{name}=", DOCS)


@pytest.mark.parametrize("command", sorted(TAKES.keys() - {"open", "threshold"}))
def test_a_command_shows_the_options_that_it_takes(command):
    shown = set(re.findall(r"^  (?:-\w, )?(--[\w-]+)", cli(command, "--help").output, re.M))
    every = {each.flags[-1] for each in OPTIONS.values() if each.flags}
    assert shown & every == {each.flags[-1] for each in taken_by(command) if each.flags}


@dataclass(frozen=True)
class LaterReading(Reading):
    gain: float = option(1.0, Topic.READING, "G", "A later number.", kind=float)
    beside: object = option(None, Topic.READING, "FILE", "A later source.", is_source=True)


@pytest.fixture
def recipe(monkeypatch):
    """Makes a recipe as a release with two more options would."""
    for each in declared(LaterReading):
        monkeypatch.setitem(OPTIONS, each.name, each)

    def make(**later):
        image = open_image(np.eye(4, dtype=np.uint8), Reading())
        return Recipe.of(replace(image, origin=replace(image.origin, reading=LaterReading(**later))), Processing())

    return make


def test_a_later_option_is_recorded_only_where_it_is_set(recipe):
    released = json.loads((Path(__file__).parents[1] / "released/format-1/mask-2.zarr/.zattrs").read_text())
    plain = options_of(recipe())
    assert list(plain) == list(released["tiledthresh"]["options"])
    assert options_of(recipe(gain=1.0)) == plain
    assert options_of(recipe(gain=0.0)) == {**plain, "gain": 0.0}
    assert (
        options_of(recipe(beside="https://me:secret@example.org/a.tif?key=1"))["beside"] == "https://example.org/a.tif"
    )
    assert options_of(recipe(beside=np.eye(4)))["beside"] == "an array"


def test_a_later_parameter_is_recorded_only_where_it_is_set():
    @dataclass(frozen=True)
    class Later(Otsu):
        gain: float = param(1.0, "a later number", later=True)

    assert parameters(Later()) == parameters(Otsu())
    assert parameters(Later(gain=2)) == {**parameters(Otsu()), "gain": 2}


@pytest.mark.parametrize(
    ("before", "now", "change"),
    [({}, {"gain": 2.0}, "its default to 2.0"), ({"gain": 2.0}, {}, "2.0 to its default")],
)
def test_resume_refuses_a_later_option_that_only_one_run_has(recipe, tmp_path, before, now, change):
    def staging(options):
        writing = Writing(resume=True)
        return Staging(Local(str(tmp_path / "mask.zarr")), identity(recipe(**options), writing), writing)

    with pytest.raises(KeyboardInterrupt), staging(before) as first:
        first.begin(Layout(block=16, panel=1))
        first.folder.write("journal/entry", b"")
        raise KeyboardInterrupt
    with pytest.raises(tt.UsageError, match=f"--gain has changed from {change}"), staging(now):
        pass
    with staging(before) as again:
        assert again.layout == Layout(block=16, panel=1)


def test_a_histogram_names_the_options_that_came_too_late():
    found = tt.estimate(tt.Histogram.from_counts([5, 9, 1, 0, 7]), preset="tissue", level=0, per_plane=True)
    assert found.warnings[-1].endswith("no effect: channel, level, smooth")
