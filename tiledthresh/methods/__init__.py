"""The thresholding methods. Pass an instance, or its name, wherever a method is taken."""

from tiledthresh.methods.adaptive import Bernsen, LocalGaussian, LocalMean, LocalMedian
from tiledthresh.methods.background import RobustBackground
from tiledthresh.methods.base import Method
from tiledthresh.methods.chow_kaneko import ChowKaneko
from tiledthresh.methods.classic import Huang, Intermodes, Moments, Renyi, Shanbhag
from tiledthresh.methods.faint import Nick, Phansalkar, Wolf
from tiledthresh.methods.fixed import Band, Manual, Percentile
from tiledthresh.methods.gaussian import Cho, Kittler, Mixture
from tiledthresh.methods.halftone import Halftone
from tiledthresh.methods.index import Index
from tiledthresh.methods.ink import Ink
from tiledthresh.methods.isauvola import ISauvola
from tiledthresh.methods.iterative import Isodata, KMeans, Li, Mean
from tiledthresh.methods.neighbourhood import Boundary, Busyness, Kohler, Laplacian, LocalAverage, Watanabe
from tiledthresh.methods.otsu import Otsu
from tiledthresh.methods.outline import Outline
from tiledthresh.methods.shape import Entropy, Triangle, Valley, Yen
from tiledthresh.methods.split import Split
from tiledthresh.methods.strokes import Strokes
from tiledthresh.methods.tissue import Tissue
from tiledthresh.methods.window import Bradley, Niblack, Sauvola

__all__ = [
    "Band", "Bernsen", "Boundary", "Bradley", "Busyness", "Cho", "ChowKaneko", "Entropy", "Halftone", "Huang",
    "ISauvola", "Index", "Ink", "Intermodes", "Isodata", "KMeans", "Kittler", "Kohler", "Laplacian", "Li",
    "LocalAverage", "LocalGaussian", "LocalMean", "LocalMedian", "Manual", "Mean", "Method", "Mixture", "Moments",
    "Niblack", "Nick", "Otsu", "Outline", "Percentile", "Phansalkar", "Renyi", "RobustBackground", "Sauvola",
    "Shanbhag", "Split", "Strokes", "Tissue", "Triangle", "Valley", "Watanabe", "Wolf", "Yen",
]  # fmt: skip
