"""The results that the public functions return, and that the commands print."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tiledthresh.block import Array
from tiledthresh.columns import plain_rows
from tiledthresh.methods.estimate import Estimate
from tiledthresh.notebook import as_html


@dataclass(frozen=True)
class Result:
    """What a run or an estimate found.

    Attributes:
        method: The method's name.
        params: The method's parameters that were given or differ from their defaults.
        estimates: The thresholds and statistics of each channel, or of each plane with `per_plane`.
        pixels: The numbers of "valid" and "invalid" pixels and, after a run, of "foreground" ones.
        warnings: Reasons to doubt the result.
        shape: The mask's shape, or None for an estimate.
        area: The foreground's area in all planes, or None if the pixel size is unknown. On a map it is ground area.
        area_unit: "m2" or "um2", if there is an area.
        clouds: The share of the scene, or of its ROI, that a satellite product's own quality mask took out, if any.
    """

    method: str
    params: dict[str, Any]
    estimates: tuple[Estimate, ...]
    pixels: dict[str, int]
    warnings: tuple[str, ...]
    shape: tuple[int, ...] | None = None
    area: float | None = None
    area_unit: str | None = None
    clouds: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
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

    def _repr_html_(self) -> str:
        facts: dict[str, object] = {"method": self.method}
        if len(self.estimates) == 1:
            facts["thresholds"] = self.estimates[0].thresholds or None
        facts |= {f"{name} pixels": count for name, count in self.pixels.items()}
        if "foreground" in self.pixels and self.pixels["valid"]:
            facts["share"] = self.pixels["foreground"] / self.pixels["valid"]
        facts |= {f"area in {self.area_unit}": self.area, "clouds": self.clouds}
        return as_html(facts, _by_plane(self.estimates) if len(self.estimates) > 1 else None, self.warnings)


def _by_plane(estimates: tuple[Estimate, ...]) -> dict[str, Array]:
    table = {axis: np.array([each.plane[axis] for each in estimates]) for axis in estimates[0].plane}
    return table | {"thresholds": np.array([", ".join(f"{at:.6g}" for at in each.thresholds) for each in estimates])}


@dataclass(frozen=True, eq=False)
class Areas:
    """What `areas` found.

    Attributes:
        table: The columns by name, as `pandas.DataFrame` takes them. A missing value is NaN or None.
        regions: How many regions there are. Each has a row for every time and channel.
        warnings: Reasons to doubt the result.
    """

    table: dict[str, Array]
    regions: int
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
        rows = [dict(zip(self.table, row, strict=True)) for row in plain_rows(self.table)]
        return {"regions": self.regions, "rows": rows, "warnings": list(self.warnings)}

    def _repr_html_(self) -> str:
        return as_html({"regions": self.regions}, self.table, self.warnings)


@dataclass(frozen=True)
class Patches:
    """What `patches` found.

    Attributes:
        patches: How many squares were listed as patches.
        squares: How many squares lie wholly inside the source.
        size: The side of a square, in pixels of the source's level 0.
        min_cover: The share of foreground that a square needed.
        warnings: Reasons to doubt the result.
        table: The columns x, y and cover if no file was written, and otherwise None.
    """

    patches: int
    squares: int
    size: int
    min_cover: float
    warnings: tuple[str, ...]
    table: dict[str, Array] | None = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
        counts = {"patches": self.patches, "squares": self.squares}
        return {**counts, "size": self.size, "min_cover": self.min_cover, "warnings": list(self.warnings)}

    def _repr_html_(self) -> str:
        facts = {"patches": self.patches, "squares": self.squares, "size at level 0": self.size}
        return as_html(facts, self.table, self.warnings)


@dataclass(frozen=True)
class Objects:
    """What `objects` found.

    Attributes:
        objects: How many objects the mask has.
        warnings: Reasons to doubt the result.
        table: If no file was written, the columns by name, as `pandas.DataFrame` takes them. A missing value is NaN.
    """

    objects: int
    warnings: tuple[str, ...] = ()
    table: dict[str, Array] | None = field(default=None, compare=False, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
        return {"objects": self.objects, "warnings": list(self.warnings)}

    def _repr_html_(self) -> str:
        return as_html({"objects": self.objects}, self.table, self.warnings)
