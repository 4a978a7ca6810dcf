"""The thresholding methods. Pass an instance, or its name, wherever a method is taken.

The folders follow the groups of docs/methods.md:

- `histogram/`: one threshold, from the histogram alone.
- `neighbourhood/`: one threshold, from what lies around each pixel.
- `local/`: a threshold for each pixel.
- `domain/`: methods for one kind of image, such as tissue or ink.

`base.py` says what a method is, and `global_method.py` adds what those with one threshold share. A method returns an
`Estimate` (`estimate.py`) for the report, and a `Rule` (`rules.py`) that makes the mask. The other files are tools for
reading a histogram, and the catalogue that lists the methods.

To add a method:

1. Write a frozen dataclass with a `name`, in the folder that suits it. Subclass `HistogramMethod` and write `choose`,
   as `histogram/otsu.py` does; or `WindowMethod`, as `local/sauvola.py` does; or `Method` for anything else.
2. Declare its parameters with `param`. Give it a docstring with a one-line summary and an example.
3. Import it below and add it to `__all__`. The command line, `compare` and `help()` then know it.
4. Add its row to docs/methods.md, and a plain reference implementation to tests/methods/references.
"""

from tiledthresh.methods.base import Method
from tiledthresh.methods.domain.index import Index
from tiledthresh.methods.domain.ink import Ink
from tiledthresh.methods.domain.outline import Outline
from tiledthresh.methods.domain.split import Split
from tiledthresh.methods.domain.tissue import Tissue
from tiledthresh.methods.histogram.entropy import Entropy, Renyi, Shanbhag, Yen
from tiledthresh.methods.histogram.huang import Huang
from tiledthresh.methods.histogram.isodata import Isodata, KMeans, Mean
from tiledthresh.methods.histogram.kittler import Cho, Kittler
from tiledthresh.methods.histogram.li import Li
from tiledthresh.methods.histogram.manual import Band, Manual, Percentile
from tiledthresh.methods.histogram.mixture import Mixture
from tiledthresh.methods.histogram.moments import Moments
from tiledthresh.methods.histogram.otsu import Otsu
from tiledthresh.methods.histogram.robust_background import RobustBackground
from tiledthresh.methods.histogram.triangle import Triangle
from tiledthresh.methods.histogram.valley import Intermodes, Valley
from tiledthresh.methods.local.bernsen import Bernsen
from tiledthresh.methods.local.bradley import Bradley
from tiledthresh.methods.local.chow_kaneko import ChowKaneko
from tiledthresh.methods.local.halftone import Halftone
from tiledthresh.methods.local.isauvola import ISauvola
from tiledthresh.methods.local.local_mean import LocalGaussian, LocalMean, LocalMedian
from tiledthresh.methods.local.sauvola import Niblack, Sauvola
from tiledthresh.methods.local.strokes import Strokes
from tiledthresh.methods.local.wolf import Nick, Phansalkar, Wolf
from tiledthresh.methods.neighbourhood.busyness import Busyness
from tiledthresh.methods.neighbourhood.kohler import Kohler
from tiledthresh.methods.neighbourhood.laplacian import Boundary, Laplacian
from tiledthresh.methods.neighbourhood.local_average import LocalAverage
from tiledthresh.methods.neighbourhood.watanabe import Watanabe

__all__ = [
    "Band", "Bernsen", "Boundary", "Bradley", "Busyness", "Cho", "ChowKaneko", "Entropy", "Halftone", "Huang",
    "ISauvola", "Index", "Ink", "Intermodes", "Isodata", "KMeans", "Kittler", "Kohler", "Laplacian", "Li",
    "LocalAverage", "LocalGaussian", "LocalMean", "LocalMedian", "Manual", "Mean", "Method", "Mixture", "Moments",
    "Niblack", "Nick", "Otsu", "Outline", "Percentile", "Phansalkar", "Renyi", "RobustBackground", "Sauvola",
    "Shanbhag", "Split", "Strokes", "Tissue", "Triangle", "Valley", "Watanabe", "Wolf", "Yen",
]  # fmt: skip
