"""The thresholding methods. Pass an instance, or its name, wherever a method is taken."""

from tiledthresh.methods.base import Method
from tiledthresh.methods.domain.index import Index
from tiledthresh.methods.domain.ink import Ink
from tiledthresh.methods.domain.outline import Outline
from tiledthresh.methods.domain.split import Split
from tiledthresh.methods.domain.tissue import Tissue
from tiledthresh.methods.histogram.fixed import Band, Manual, Percentile
from tiledthresh.methods.histogram.gaussian import Cho, Kittler, Mixture
from tiledthresh.methods.histogram.imagej import Huang, Intermodes, Moments, Renyi, Shanbhag
from tiledthresh.methods.histogram.iterative import Isodata, KMeans, Li, Mean
from tiledthresh.methods.histogram.otsu import Otsu
from tiledthresh.methods.histogram.robust_background import RobustBackground
from tiledthresh.methods.histogram.shape import Entropy, Triangle, Valley, Yen
from tiledthresh.methods.local.adaptive import Bernsen, LocalGaussian, LocalMean, LocalMedian
from tiledthresh.methods.local.chow_kaneko import ChowKaneko
from tiledthresh.methods.local.halftone import Halftone
from tiledthresh.methods.local.isauvola import ISauvola
from tiledthresh.methods.local.strokes import Strokes
from tiledthresh.methods.local.window import Bradley, Niblack, Sauvola
from tiledthresh.methods.local.wolf import Nick, Phansalkar, Wolf
from tiledthresh.methods.neighbourhood.tables import Boundary, Busyness, Kohler, Laplacian, LocalAverage, Watanabe

__all__ = [
    "Band", "Bernsen", "Boundary", "Bradley", "Busyness", "Cho", "ChowKaneko", "Entropy", "Halftone", "Huang",
    "ISauvola", "Index", "Ink", "Intermodes", "Isodata", "KMeans", "Kittler", "Kohler", "Laplacian", "Li",
    "LocalAverage", "LocalGaussian", "LocalMean", "LocalMedian", "Manual", "Mean", "Method", "Mixture", "Moments",
    "Niblack", "Nick", "Otsu", "Outline", "Percentile", "Phansalkar", "Renyi", "RobustBackground", "Sauvola",
    "Shanbhag", "Split", "Strokes", "Tissue", "Triangle", "Valley", "Watanabe", "Wolf", "Yen",
]  # fmt: skip
