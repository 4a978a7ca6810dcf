"""The help is grouped, fits a terminal of 80 columns, and has examples that work."""

import re
import shlex

import numpy as np
import pytest
import tifffile
import typer
from typer.testing import CliRunner

from tests.helpers import cli
from tiledthresh.cli import app
from tiledthresh.options import Topic
from tiledthresh.options.declaration import HEADINGS

COMMANDS = typer.main.get_command(app).commands


def help_of(*words):
    return CliRunner().invoke(app, [*words, "--help"], prog_name="tiledthresh", terminal_width=80).stdout


def test_every_topic_has_one_heading():
    assert all(sum(topic in topics for topics in HEADINGS.values()) == 1 for topic in Topic)


def test_flags_are_grouped_with_the_common_ones_first():
    _, *parts = re.split(r"^(\w[\w ]+):\n", help_of("run"), flags=re.M)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    assert list(sections)[:2] == ["Arguments", "Common options"]
    assert list(sections)[-1] == "Examples"
    assert "--preset NAME" in sections["Common options"]
    assert "--nodata" in sections["Which pixels to read"]
    assert "--workers" in sections["Memory and workers"]


def test_the_list_of_commands_has_whole_summaries():
    listed = "".join(help_of().split())
    assert all("".join(command.help.split()) in listed for command in COMMANDS.values())


@pytest.mark.parametrize("name", COMMANDS)
def test_help_fits_and_its_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    truth = np.hypot(*np.mgrid[-150:150, -150:150]) < 120
    colours = np.where(truth[..., None], [190, 110, 160], 240) + np.random.default_rng(0).integers(0, 9, (300, 300, 3))
    (tmp_path / "slides").mkdir()
    for path in ("slide.tif", "slides/a.tif", "slides/b.tif"):
        tifffile.imwrite(path, colours.astype("u1"), resolution=(2500, 2500), resolutionunit="CENTIMETER")
    tifffile.imwrite("truth.tif", truth.astype("u1"))
    cli("run", "slide.tif", "mask.zarr", "--foreground", "dark")

    text = help_of(name)
    assert max(map(len, text.splitlines())) <= 80
    examples = [shlex.split(line) for line in text.partition("\nExamples:\n")[2].splitlines()]
    assert examples
    for words in examples:
        assert words[:2] == ["tiledthresh", name]
        done = cli(*words[1:])
        assert done.exit_code == 0, done.output
