"""Finding one's way among the methods: their groups, and their names in other tools."""

import re

FIRST = ("otsu", "li", "triangle", "sauvola", "chow-kaneko")  # between them they suit most images
FIRST_TITLE = "Try these first"
FAMILIES = {
    "histogram": "One threshold, from the histogram",
    "neighbourhood": "One threshold, from neighbourhoods",
    "local": "A threshold for each pixel",
}
TITLES = (FIRST_TITLE, *FAMILIES.values())  # of the groups, in the order in which they are shown
# Ours, as the words after -m, with the names that ImageJ, ITK, CellProfiler, OpenCV and scikit-image have for it.
_ELSEWHERE = {
    "entropy": ("MaxEntropy", "MaximumEntropy", "Kapur"),
    "kittler": ("MinError", "MinError(I)", "KittlerIllingworth"),
    "valley": ("Minimum",),
    "renyi": ("RenyiEntropy",),
    "otsu -p classes=3": ("multiotsu", "OtsuMultiple"),
    "isodata": ("Default", "IJ_IsoData", "RidlerCalvard"),
    "li": ("MinimumCrossEntropy", "MCE"),
    "robust-background": ("RobustBackground",),
    "local-mean": ("adaptive", "adaptiveThreshold", "ADAPTIVE_THRESH_MEAN_C"),
    "local-gaussian": ("local", "ADAPTIVE_THRESH_GAUSSIAN_C", "gaussian"),
    "local-median": ("median",),
    "otsu": ("THRESH_OTSU",),
    "triangle": ("THRESH_TRIANGLE",),
}


def _plain(name: str) -> str:
    return re.sub("[^a-z]", "", name.lower().removeprefix("threshold_"))


def ours_for(name: str) -> str | None:
    """What to write after -m for another tool's method."""
    return next((ours for ours, names in _ELSEWHERE.items() if _plain(name) in map(_plain, names)), None)


def group_of(name: str, family: str) -> str:
    """The title under which a method is shown."""
    return FIRST_TITLE if name in FIRST else FAMILIES[family]
