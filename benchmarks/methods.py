"""The time to choose a threshold from 65,536 full bins, and the speed of each neighbourhood pass on one core."""

import argparse
import timeit

import numpy as np

import tiledthresh as tt
from benchmarks.inputs import add_arguments, pattern
from benchmarks.timing import print_table
from tiledthresh.block import Block, ImageInfo, Section, nominal_limits
from tiledthresh.methods import Band, Kittler, KMeans, Manual, Mixture, Otsu
from tiledthresh.methods.base import REGISTRY, Measurements, parameters
from tiledthresh.recipe.steps import measure


def best_of(function, repeats=3):
    function()
    return min(timeit.repeat(function, number=1, repeat=repeats))


def choosing():
    levels = np.arange(65536)
    counts = sum(3e7 * np.exp(-(((levels - mean) / 3000) ** 2) / 2) for mean in (9000, 21000, 33000, 46000, 57000))
    histogram = tt.Histogram.from_counts(np.random.default_rng(0).poisson(counts) + 1)
    methods = [cls() for name, cls in REGISTRY.items() if cls.family == "histogram" and name not in ("manual", "band")]
    for method in (
        *methods,
        Manual(value=9),
        Band(low=9),
        *(cls(classes=5) for cls in (Otsu, KMeans, Kittler, Mixture)),
    ):
        label = " ".join(
            [method.name, *(f"{key}={value}" for key, value in parameters(method, defaults=False).items())]
        )
        yield label, f"{best_of(lambda method=method: tt.estimate(histogram, method)):.3f}"


def pass_rates(method, values):
    """MPx/s of each pass; the first fills the plain histogram too."""
    block, measurements = Block.of([Section.of(values)]), Measurements()
    for index, survey in enumerate(method.passes(ImageInfo(values.dtype, values.shape, nominal_limits(values.dtype)))):
        arguments = survey.given(measurements) if survey else None, None if index else block.region, block
        yield f"{values.size / 1e6 / best_of(lambda arguments=arguments: measure(*arguments)):.0f}"
        profile, found = measure(*arguments)
        measurements = Measurements(profile[0] if profile else measurements.histogram, (found,) if survey else ())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser)
    args = parser.parse_args()
    print_table(["method", "seconds"], choosing())
    images = [pattern(kind, args.scene) for kind in ("scene8", "scene16")]
    methods = [cls() for _, cls in sorted(REGISTRY.items()) if cls.family == "neighbourhood"]
    rows = ([method.name, *(", ".join(pass_rates(method, image)) for image in images)] for method in methods)
    print_table(["method", "8-bit, MPx/s", "16-bit, MPx/s"], rows)


if __name__ == "__main__":
    main()
