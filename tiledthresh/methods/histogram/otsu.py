"""Otsu's method, for any number of classes."""

from dataclasses import dataclass

from tiledthresh.methods.base import classes_param
from tiledthresh.methods.class_variance import otsu_cut, otsu_cuts
from tiledthresh.methods.global_method import Choice, HistogramMethod
from tiledthresh.methods.levels import Levels


@dataclass(frozen=True)
class Otsu(HistogramMethod):
    """Maximise the variance between the classes (Otsu 1979).

    For two classes that is w0 w1 (m0 - m1)^2, with weights w and means m. More classes are solved exactly.

    >>> import numpy as np, tiledthresh as tt
    >>> image = np.array([[10, 12, 50, 52, 200, 204]])
    >>> tt.estimate(image, Otsu()).thresholds, tt.estimate(image, Otsu(classes=3)).thresholds
    ((52,), (12, 52))
    """

    name = "otsu"
    classes: int = classes_param()

    def choose(self, levels: Levels, dark: bool) -> Choice:
        if self.classes > 2:
            return Choice(otsu_cuts(levels, self.classes))
        cut, curve = otsu_cut(levels)
        return Choice((cut,), curve)
