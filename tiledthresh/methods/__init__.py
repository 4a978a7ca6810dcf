"""The thresholding methods. Pass an instance, or its name, wherever a method is taken."""

from tiledthresh.methods.base import Method
from tiledthresh.methods.chow_kaneko import ChowKaneko
from tiledthresh.methods.fixed import Band, Manual, Percentile
from tiledthresh.methods.otsu import Otsu
from tiledthresh.methods.window import Bradley, Niblack, Sauvola

__all__ = ["Band", "Bradley", "ChowKaneko", "Manual", "Method", "Niblack", "Otsu", "Percentile", "Sauvola"]
