"""Times the kernels on one core, in MPx/s, beside OpenCV, scikit-image and Doxa."""

import cv2
import doxapy
import numpy as np
from skimage import filters

import tiledthresh as tt
from benchmarks.inputs import argument_parser, pattern
from benchmarks.methods import best_of
from benchmarks.timing import print_table
from tiledthresh.block import ImageInfo, Section
from tiledthresh.measure.histogram import Histogram
from tiledthresh.methods import (
    Bernsen,
    Bradley,
    ISauvola,
    LocalGaussian,
    LocalMean,
    LocalMedian,
    Nick,
    Phansalkar,
    Sauvola,
    Wolf,
)
from tiledthresh.methods.base import Measurements


def ours(method, image):
    rule, block = method._rule(ImageInfo(image.dtype, image.shape, (0, 255))), Section.of(image)
    return lambda: rule(block)


def doxa(image, window, name="SAUVOLA", k=0.2):
    out, algorithm = np.empty_like(image), doxapy.Binarization(getattr(doxapy.Binarization.Algorithms, name))
    algorithm.initialize(image)
    return lambda: algorithm.to_binary(out, {"window": window, "k": k})


def contests(image):
    yield from adaptive_contests(image)
    yield from faint_contests(image)
    yield "histogram", "OpenCV", lambda: Histogram.of(image), lambda: cv2.calcHist([image], [0], None, [256], [0, 256])
    for window in (15, 51, 255):
        adaptive = (image, 1, cv2.ADAPTIVE_THRESH_MEAN_C, cv2.THRESH_BINARY, window, 10)
        yield (
            f"Bradley {window}",
            "OpenCV",
            ours(Bradley(window=window), image),
            lambda adaptive=adaptive: cv2.adaptiveThreshold(*adaptive),
        )
    for window in (15, 51, 255):
        yield f"Sauvola {window}", "Doxa", ours(Sauvola(window=window), image), doxa(image, window)
    yield (
        "Sauvola 51",
        "scikit-image",
        ours(Sauvola(window=51), image),
        lambda: image > filters.threshold_sauvola(image, 51),
    )


def adaptive_contests(image):
    for method in (LocalMean(15), LocalMean(51), LocalGaussian(15), LocalGaussian(51), LocalMedian(7)):
        arguments = (image, method.window, method.name.removeprefix("local-"))
        yield (
            f"{method.name} {method.window}",
            "scikit-image",
            ours(method, image),
            lambda arguments=arguments: image > filters.threshold_local(*arguments),
        )
    out, bernsen = np.empty_like(image), doxapy.Binarization(doxapy.Binarization.Algorithms.BERNSEN)
    bernsen.initialize(image)
    for window in (15, 75):
        yield (
            f"Bernsen {window}",
            "Doxa",
            ours(Bernsen(window=window), image),
            lambda window=window: bernsen.to_binary(out, {"window": window}),
        )


def surveyed(method, image):
    """The method's one pass, its decision and its rule."""
    info, block = ImageInfo(image.dtype, image.shape, (0, 255)), Section.of(image)
    (survey,) = method.passes(info)
    return lambda: method.decide(Measurements(Histogram.of(image), (survey(block),) if survey else ()), info)[1](block)


def faint_contests(image):
    """Doxa has no Phansalkar, so its Sauvola stands in. ISauvola is timed whole, since it joins blocks."""
    for window in (15, 255):
        yield f"Wolf {window}", "Doxa", surveyed(Wolf(window), image), doxa(image, window, "WOLF")
        yield f"NICK {window}", "Doxa", ours(Nick(window), image), doxa(image, window, "NICK", -0.2)
        yield f"Phansalkar {window}", "Doxa's Sauvola", surveyed(Phansalkar(window), image), doxa(image, window)
        yield (
            f"ISauvola {window}",
            "Doxa",
            lambda window=window: tt.threshold(image, ISauvola(window), foreground="dark").compute(scheduler="sync"),
            doxa(image, window, "ISAUVOLA"),
        )


def main():
    args = argument_parser(__doc__, side=4096).parse_args()
    cv2.setNumThreads(1)
    image = np.tile(pattern("scene8", args.scene), (3, 3))[: args.side, : args.side].copy()
    rows = []
    for kernel, peer, *functions in contests(image):
        turns = [[best_of(function) for function in functions] for _ in range(args.rounds)]
        own, other = image.size / 1e6 / np.min(turns, axis=0)
        rows.append([kernel, f"{own:,.0f}", peer, f"{other:,.0f}", f"{own / other:.1f}"])
    print_table(["kernel", "ours", "peer", "theirs", "ratio"], rows)


if __name__ == "__main__":
    main()
