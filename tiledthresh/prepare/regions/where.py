"""`--where`: pixels that fail the condition are background, and count towards no threshold.

While thresholds are chosen and the mask is cleaned, such pixels are simply invalid. When the mask is stored, `Failing`
tells them from true no-data.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tiledthresh.block import Pixels, Plane, Region
from tiledthresh.prepare.channels.planes import FITS
from tiledthresh.prepare.regions.masks import Overlay
from tiledthresh.prepare.regions.roi import Restricted
from tiledthresh.source import Dependencies, Given, Storage, Wrapper

WHERE_FITS = "where fits"  # among what a read is given: the fit of the condition, if it needs one


class WhereOverlay(Overlay):
    """1 where the condition holds and 0 where it fails. It is invalid where a band that it uses is."""

    def read(self, planes: Sequence[Plane], region: Region, given: Given) -> Pixels:
        return super().read(planes, region, {**given, FITS: given.get(WHERE_FITS)})


@dataclass(frozen=True, eq=False)
class Failing(Wrapper):
    """1 where the source has data and the condition fails, and 0 elsewhere."""

    condition: WhereOverlay

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.uint8)

    @property
    def storage(self) -> Storage:
        return replace(Restricted(self.source, (self.condition,)).storage, may_be_invalid=False)

    def dependencies(self, planes: Sequence[Plane], region: Region) -> Dependencies:
        return self.source.dependencies(planes, region) | self.condition.dependencies(planes, region)

    def read(self, planes: Sequence[Plane], region: Region, given: Given) -> Pixels:
        holds, known = self.condition.read(planes, region, given)
        failing = holds == 0 if known is None else (holds == 0) & known
        if failing.any() and self.source.storage.may_be_invalid:
            _, valid = self.source.read(planes, region, given)
            if valid is not None:
                failing &= valid
        return Pixels(failing.view(np.uint8))
