"""What a run or an estimate reports."""

from dataclasses import dataclass
from typing import Any

from tiledthresh.methods.estimate import Estimate


@dataclass(frozen=True)
class Result:
    """An estimate for each channel or plane, with pixel counts. Only a run has a `shape` and counts foreground."""

    method: str
    params: dict[str, Any]
    estimates: tuple[Estimate, ...]
    pixels: dict[str, int]
    warnings: tuple[str, ...]
    shape: tuple[int, ...] | None = None
    area: float | None = None  # of the foreground in all planes, if the pixel size is known; on a map, on the ground
    area_unit: str | None = None  # m2 or um2
    clouds: float | None = None  # the share of a scene, or of its ROI, that the product's own quality mask took out

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {
            "method": self.method,
            "params": self.params,
            **({} if self.shape is None else {"shape": list(self.shape)}),
            "estimates": [estimate.to_dict() for estimate in self.estimates],
            "pixels": self.pixels,
            **({} if self.area is None else {"area": {"foreground": self.area, "unit": self.area_unit}}),
            **({} if self.clouds is None else {"clouds": self.clouds}),
            "warnings": list(self.warnings),
        }


@dataclass(frozen=True)
class Patches:
    """How many `patches` were listed, of the `squares` that lie wholly inside the source."""

    patches: int
    squares: int
    size: int
    min_cover: float
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {**vars(self), "warnings": list(self.warnings)}


@dataclass(frozen=True)
class Objects:
    """What `objects` found."""

    objects: int  # how many
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {"objects": self.objects, "warnings": list(self.warnings)}
