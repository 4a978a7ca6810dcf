"""The groups in which methods are listed, and the names that other tools have for them."""

import re

FIRST = ("otsu", "li", "triangle", "sauvola", "chow-kaneko")  # between them they suit most images
FIRST_TITLE = "Try these first"
FAMILIES = {
    "histogram": "One threshold, from the histogram",
    "neighbourhood": "One threshold, from neighbourhoods",
    "local": "A threshold for each pixel",
}
TITLES = (FIRST_TITLE, *FAMILIES.values())  # of the groups, in the order in which they are shown
# Each of our methods, as it is written after -m, with its names in
# ImageJ, ITK, CellProfiler, OpenCV and scikit-image.
_OTHER_TOOLS_NAMES = {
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


def _letters_only(name: str) -> str:
    return re.sub("[^a-z]", "", name.lower().removeprefix("threshold_"))


def translate_method_name(name: str) -> str | None:
    """Return what to write after -m for another tool's name of a method, or None if it is not known."""
    return next(
        (ours for ours, names in _OTHER_TOOLS_NAMES.items() if _letters_only(name) in map(_letters_only, names)), None
    )


def group_of(name: str, family: str) -> str:
    """Return the title under which a method is listed."""
    return FIRST_TITLE if name in FIRST else FAMILIES[family]
