"""The examples in the docs run, their links lead somewhere, and their lists are whole."""

import re
import shlex
from pathlib import Path

import pytest

from tests.helpers import cli
from tiledthresh.methods.base import REGISTRY
from tiledthresh.options import as_flags
from tiledthresh.options.presets import PRESETS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("docs")
    assert cli("demo", path / "demo").exit_code == 0
    return path


@pytest.mark.xdist_group("docs")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    text = page.read_text()
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "python":
            exec(code, {})
        for line in code.splitlines() if language == "sh" else ():
            if line.startswith("tiledthresh "):
                done = cli(*shlex.split(line, comments=True)[1:])
                assert done.exit_code == 0, done.output
    assert all((page.parent / target).exists() for target in re.findall(r"\]\(([^)#]+)", text))


def test_every_method_and_preset_is_described():
    assert all(f"| `{name}` |" in (ROOT / "docs/methods.md").read_text() for name in REGISTRY)
    assert all(
        " ".join(as_flags(preset.options)) in (ROOT / "docs/masks.md").read_text() for preset in PRESETS.values()
    )
