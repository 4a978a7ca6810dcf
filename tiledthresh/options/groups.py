"""Declares every option, each as one field.

An option's flag, help, keyword, check and entry in a mask's provenance all follow from its field. Its topic decides
which commands take it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from tiledthresh.errors import UsageError
from tiledthresh.options.checks import (
    conditions,
    finite,
    integers,
    named_sources,
    not_negative,
    not_zero,
    number_or_none,
    one_of,
    positive,
    selection,
    several,
    size_in_bytes,
    sources,
    text,
    whole_number,
)
from tiledthresh.options.declaration import OptionGroup, Topic, option
from tiledthresh.options.keywords import Named, PathLike, Progress

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Shorthand(OptionGroup):
    """Options that stand for a set of other options."""

    preset: str | None = option(
        None, Topic.PRESET, "NAME", "A named set of options. Any option that you give wins.", common=True
    )


@dataclass(frozen=True)
class Reading(OptionGroup):
    """Options that say which pixels to read."""

    channel: str | int | None = option(
        None,
        Topic.READING,
        "SPEC",
        "A band's number or name, all, a computed channel such as grey, saturation, dab_od or water-index, or an "
        'expression such as "nd(nir, red)".',
        common=True,
    )
    stains: str | None = option(
        None,
        Topic.READING,
        "he|hdab|R,G,B/R,G,B",
        "The two stains that hematoxylin_od, eosin_od and dab_od are unmixed from.",
        check=text,
    )
    backscatter: str = option(
        "db",
        Topic.READING,
        "db|power|auto",
        "How radar bands are stored. Power is converted to dB; auto tells from the values. Default: db, as they are.",
        check=one_of("db", "power", "auto"),
    )
    mosaic: bool = option(
        False,
        Topic.READING,
        "",
        "SRC is several scenes to join: a folder, a list, a glob or a STAC collection. The first valid pixel wins.",
        kind=bool,
    )
    stack: Sequence[object] = option(
        (),
        Topic.READING,
        "FILE",
        "Append another file's bands, on any grid, as channels. Repeatable.",
        kind=list[str],
        check=several,
        is_source=True,
    )
    inputs: Mapping[str, object] = option(
        {},
        Topic.READING,
        "NAME=SRC",
        "Another image, on any grid, for expressions: NAME, NAME.nir or NAME[0]. Repeatable.",
        kind=list[str],
        flags=("--with",),
        check=named_sources,
        is_source=True,
    )
    where: str | None = option(
        None,
        Topic.READING,
        "EXPR",
        'Only pixels where this holds, such as "slope < 5", count and can be foreground. The others are background. '
        "Repeatable.",
        kind=list[str],
        check=conditions,
    )
    select: str | None = option(
        None,
        Topic.READING,
        "t=3,z=10:40",
        "Only these planes, as Python indexes them. Repeatable.",
        kind=list[str],
        check=selection,
    )
    series: int | None = option(
        None, Topic.READING, "N", "Which image in the file. Default: the main one.", kind=int, check=whole_number(0)
    )
    level: int = option(
        0, Topic.READING, "N", "Which pyramid level. Default: 0, full resolution.", kind=int, check=whole_number(0)
    )
    resolution: str | None = option(
        None, Topic.READING, "LENGTH", "Read the coarsest level whose pixels are no larger, such as 8um.", check=text
    )
    pixel_size: str | None = option(
        None,
        Topic.READING,
        "LENGTH",
        "The size of a pixel of level 0, in place of the file's, such as 0.25um; also Y,X and Z,Y,X.",
        check=text,
    )
    array: str | None = option(None, Topic.READING, "PATH", "Which array or image in a Zarr store or netCDF file.")
    axes: str | None = option(
        None,
        Topic.READING,
        "LETTERS",
        "The axes of an array, in a Zarr store, .npy file or TIFF, such as zyx; s is RGB.",
    )
    nodata: float | str | None = option(
        None, Topic.READING, "VALUE|none", "The value that means no data, in place of the file's.", check=number_or_none
    )
    scale: float | None = option(
        None, Topic.READING, "S", "Every band becomes value x S + O, before the channel.", kind=float, check=not_zero
    )
    offset: float | None = option(None, Topic.READING, "O", "See --scale.", kind=float, check=finite)
    exclude: Sequence[object] = option(
        (),
        Topic.READING,
        "FILE",
        "No-data inside these polygons, or where this raster, on any grid, is above 0. Repeatable.",
        kind=list[str],
        check=sources,
        is_source=True,
    )
    exclude_values: tuple[int, ...] | None = option(
        None,
        Topic.READING,
        "N,N",
        "Exclude where that raster has one of these values instead. Repeatable.",
        kind=list[str],
        check=integers(signed=True),
    )
    exclude_bits: tuple[int, ...] | None = option(
        None,
        Topic.READING,
        "N,N",
        "Exclude where it has any of these bits; 0 is the lowest. Repeatable.",
        kind=list[str],
        check=integers(signed=False),
    )
    keep_clouds: bool = option(
        False, Topic.READING, "", "Do not apply a satellite product's own mask of clouds and shadows.", kind=bool
    )
    skip_damaged: bool = option(
        False, Topic.READING, "", "Take a tile that does not decode for no-data, with a warning.", kind=bool
    )
    roi: Sequence[object] = option(
        (),
        Topic.READING,
        "FILE",
        "Only inside these polygons, or where this mask, on any grid, is above 0. Repeatable: inside all of them.",
        kind=list[str],
        check=sources,
        is_source=True,
    )
    crop: bool = option(False, Topic.READING, "", "Read and write only the bounding box of --roi.", kind=bool)


@dataclass(frozen=True)
class Processing(OptionGroup):
    """Options that say how the pixels become a mask."""

    method: str | Named = option(
        "otsu",
        Topic.METHOD,
        "NAME",
        "How to choose thresholds; `tiledthresh methods` lists them. Default: otsu.",
        flags=("-m", "--method"),
        common=True,
    )
    params: Mapping[str, object] = option(
        {},
        Topic.METHOD,
        "NAME=VALUE",
        "A parameter of the method. Repeatable.",
        kind=list[str],
        flags=("-p", "--param"),
        common=True,
    )
    correction: float = option(
        1.0, Topic.METHOD, "F", "Multiply a global threshold by F, before the bounds.", kind=float, check=positive
    )
    lower_bound: float | None = option(
        None, Topic.METHOD, "T", "Raise a global threshold to at least T, in pixel values.", kind=float, check=finite
    )
    upper_bound: float | None = option(
        None, Topic.METHOD, "T", "Lower a global threshold to at most T, in pixel values.", kind=float, check=finite
    )
    foreground: str = option(
        "bright",
        Topic.SIDE,
        "bright|dark",
        "Which side is 1: value > T (bright, the default) or value <= T.",
        check=one_of("bright", "dark"),
        common=True,
    )
    values: str = option(
        "mask",
        Topic.VALUES,
        "mask|semi|means",
        "Class labels; source values where foreground; or each class's mean.",
        check=one_of("mask", "semi", "means"),
    )
    per: str | None = option(
        None,
        Topic.POOLING,
        "t|z|tz",
        "A threshold for each time point, each depth, or each plane. By default they all share one.",
        check=one_of("t", "z", "tz", "zt"),
    )
    per_plane: bool = option(False, Topic.POOLING, "", "The same as --per tz.", kind=bool)
    estimate_level: int | None = option(
        None, Topic.SAMPLING, "N", "Choose a global threshold on this coarser level.", kind=int, check=whole_number(0)
    )
    smooth: int | str | None = option(
        None, Topic.FILTERING, "N", "First take the mean of an N x N window. Odd pixels, or a length such as 4um."
    )
    flatten: int | str | None = option(
        None, Topic.FILTERING, "N", "First remove a background that is uneven over more than N pixels."
    )
    hysteresis: float = option(
        0,
        Topic.CLEANING,
        "D",
        "Grow the foreground through connected pixels that miss the threshold by less than D.",
        kind=float,
        check=not_negative,
    )
    min_size: int | str | None = option(
        None, Topic.CLEANING, "N", "Drop objects of fewer than N pixels, or under an area such as 500um2."
    )
    fill_holes: int | str | None = option(
        None, Topic.CLEANING, "N", "Fill holes of fewer than N pixels, or under an area such as 500um2."
    )
    connect: str = option(
        "yx",
        Topic.CONNECTING,
        "yx|zyx",
        "Find objects and holes in each plane (the default), or through z, where sizes are volumes such as 500um3.",
        check=one_of("yx", "zyx"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.per in ("tz", "zt"):  # one spelling, so that either resumes the other
            object.__setattr__(self, "per", None)
            object.__setattr__(self, "per_plane", True)
        if self.per and self.per_plane:
            raise UsageError(f"--per-plane means --per tz, so it cannot go with --per {self.per}")

    @property
    def separate_axes(self) -> str:
        """Those of t and z along which each plane has a threshold of its own."""
        return "tz" if self.per_plane else self.per or ""

    @property
    def per_flag(self) -> str:
        """The flag that asked for `separate_axes`, for messages."""
        return "--per-plane" if self.per_plane else f"--per {self.per}"

    @property
    def through_z(self) -> bool:
        return self.connect == "zyx"

    @property
    def cleans(self) -> bool:
        """Whether any clean-up of objects or holes was asked for."""
        return bool(self.hysteresis or self.min_size or self.fill_holes)

    @property
    def dark(self) -> bool:
        return self.foreground == "dark"


@dataclass(frozen=True)
class Execution(OptionGroup):
    """Options that say how the work is run. None of them changes the result."""

    block: int | None = option(
        None,
        Topic.BLOCKS,
        "N",
        "The side of the blocks that tasks compute. Default: from --memory.",
        kind=int,
        check=whole_number(1),
    )
    workers: int | None = option(
        None, Topic.RUNNING, "N", "Tasks at a time. Default: one for each core.", kind=int, check=whole_number(1)
    )
    memory: int | None = option(
        None,
        Topic.RUNNING,
        "SIZE",
        "The most memory to use. Default: 512MiB a worker, and at least 1GiB.",
        check=size_in_bytes,
    )
    scheduler: "str | Client | None" = option(
        None, Topic.RUNNING, "threads|processes|ADDRESS", "Where Dask runs the tasks. Default: threads."
    )
    progress: Callable[[Progress], None] | None = option(
        None, Topic.RUNNING, "", "Called as each stage advances.", flags=()
    )


def _zarr_format(flag: str, value: object) -> object:
    return one_of(2, 3)(flag, whole_number(2)(flag, value))


@dataclass(frozen=True)
class Writing(OptionGroup):
    """Options that say how the result is stored."""

    zarr_format: int = option(
        2, Topic.STORING, "2|3", "2, the default, opens in most viewers; 3 is sharded.", kind=int, check=_zarr_format
    )
    overwrite: bool = option(
        False, Topic.OVERWRITING, "", "Replace an earlier result, once the new one is whole.", kind=bool, common=True
    )
    resume: bool = option(False, Topic.WRITING, "", "Carry on an unfinished run, if there is one.", kind=bool)
    preview: PathLike | None = option(
        None, Topic.PREVIEW, "FILE.png", "Also draw the mask over the image, with the histogram.", common=True
    )
