"""A flag that is given twice is combined or refused, never dropped."""

import json

import numpy as np
import pytest
import tifffile
import typer
from typer.testing import CliRunner

from tiledthresh.cli import app

COMMANDS = typer.main.get_command(app).commands


def call(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def image(tmp_path):
    tifffile.imwrite(tmp_path / "image.tif", np.arange(64, dtype=np.uint8).reshape(8, 8))
    return tmp_path / "image.tif"


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_of_one_value_refuses_two(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    params = COMMANDS[name].params
    options = [each for each in params if each.param_type_name == "option"]
    arguments = ["absent.tif" for each in params if each not in options and each.required]
    for option in (each for each in options if not (each.is_flag or each.multiple)):
        needed = [word for each in options if each.required and each is not option for word in (each.opts[0], "x")]
        long = max(option.opts, key=len)
        done = call(name, *arguments, *needed, option.opts[0], 1, f"{long}=2")
        assert (done.exit_code, done.stdout) == (2, "")
        assert done.stderr == f"error: {long} was given twice, as '1' and as '2'; it takes one value\n"


def test_short_and_long_spellings_are_one_flag(image):
    done = call("estimate", image, "-mli", "--json", "--method", "li", "--method", "otsu")
    assert (done.exit_code, done.stdout) == (2, "")
    assert "error: --method was given twice, as 'li' and as 'otsu'" in done.stderr


def test_a_parameter_is_refused_twice(image):
    done = call("estimate", image, "-m", "manual", "-p", "value=3", "-p", " value = 4")
    assert done.exit_code == 2 and "-p value was given twice, as '3' and as '4'" in done.stderr


def test_the_same_value_twice_is_accepted(image):
    twice = ["-m", "manual", "--method", "manual", "-p", "value=3", "-p", "value=3"]
    assert json.loads(call("estimate", image, *twice, "--json", "--json").stdout)["params"] == {"value": 3}


def test_a_repeatable_flag_keeps_every_value(image):
    done = call("info", image, "--stack", image, "--stack", image, "--json")
    assert len(json.loads(done.stdout)["channels"]) == 3


def test_the_error_shows_no_credentials():
    done = call("compare", "a.tif", "a.html", "--truth", "http://me:secret@127.0.0.1/a.tif", "--truth", "b.tif")
    assert done.exit_code == 2 and "given twice" in done.stderr and "secret" not in done.stderr
