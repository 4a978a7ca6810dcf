import re

import pytest
import tifffile

import tiledthresh as tt
from tests.helpers import cli, picture
from tiledthresh.methods.catalogue import FAMILIES, FIRST


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("MaxEntropy", "entropy"),
        ("MinError(I)", "kittler"),
        ("Minimum", "valley"),
        ("RenyiEntropy", "renyi"),
        ("threshold_multiotsu", "otsu -p classes=3"),
        ("adaptive", "local-mean"),
    ],
)
def test_another_tools_name_is_answered_with_ours(theirs, ours):
    with pytest.raises(tt.UsageError, match=f"here it is -m {ours},"):
        tt.threshold(picture(), theirs)
    assert f"\n{ours.split()[0]}: " in cli("methods", theirs).stdout


def test_the_list_and_the_page_open_with_the_few_to_try_first(tmp_path):
    top = cli("methods").stdout.partition("\n\n")[0]
    assert set(re.findall(r"^  (\S+)", top, re.M)) == set(FIRST)
    tifffile.imwrite(tmp_path / "image.tif", picture())
    cli("compare", tmp_path / "image.tif", tmp_path / "page.html")
    _, first, *others = (tmp_path / "page.html").read_text().split("<header>")
    assert set(re.findall("<h2>(.*?)</h2>", first)) == set(FIRST)
    assert [each.partition("<")[0] for each in others] == list(FAMILIES.values())
