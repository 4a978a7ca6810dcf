"""Anything that is indexed like an array: NumPy, masked, Dask and xarray arrays, and .npy files."""

import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any
from uuid import uuid4

import numpy as np

from tiledthresh.block import Array, portable, working_dtype
from tiledthresh.errors import InputError, UsageError
from tiledthresh.grid import Grid
from tiledthresh.limits import MAX_SIDE
from tiledthresh.location import Local, Location
from tiledthresh.read.axes import AxisMap, letter
from tiledthresh.read.raster import (
    READ_BYTES,
    Dataset,
    Piece,
    Raster,
    Request,
    check_dtype,
    check_size,
    read_parts,
)
from tiledthresh.source import Feeds, Storage

Index = tuple[slice, ...]
_CHUNK_SIDE = 2048
_MAPPED_BYTES = 4 * READ_BYTES


class ArrayRaster(Raster):
    """Subclasses say how to fetch a slice of the stored array."""

    def __init__(self, name: str, axes: AxisMap, dtype: np.dtype[Any], chunks: Sequence[int], **storage: Any) -> None:
        self.name, self.axes = name, axes
        self.shape, self.dtype = axes.shape, working_dtype(check_dtype(name, dtype))
        t, c, z, y, x = axes.sizes([min(step, size) for step, size in zip(chunks, axes.stored, strict=True)])
        decoded = 0 if storage.get("foreign") else math.prod(chunks) * dtype.itemsize
        check_size(name, self.shape, decoded)
        unit = (t if len(axes.dimensions[0]) == 1 else 1, c, z, y, x)
        self.storage = Storage(unit, **{"buffer": 3 * max(decoded, READ_BYTES), **storage})

    def fetch(self, index: Index, given: Mapping[Hashable, Any]) -> Array:
        raise NotImplementedError

    def parts(self, request: Request) -> Iterator[Request]:
        """The request, cut into what is fetched at once."""
        return read_parts(request, self.storage.unit, self.dtype.itemsize)

    def _indices(self, request: Request) -> Iterator[tuple[range, list[Index]]]:
        """Runs of t that one slice covers, each with the index of every run of consecutive bands."""
        folded = len(self.axes.dimensions[0]) > 1
        runs = [list(run) for _, run in itertools.groupby(enumerate(request.bands), lambda pair: pair[1] - pair[0])]
        y0, y1, x0, x1 = request.region
        for times in [range(t, t + 1) for t in request.t] if folded else [request.t]:
            corners = [
                (
                    (times[0], run[0][1], request.z[0], y0, x0),
                    (times[-1], run[-1][1], request.z[-1], y1 - 1, x1 - 1),
                )
                for run in runs
            ]
            yield (
                times,
                [
                    tuple(
                        slice(a, b + 1) for a, b in zip(self.axes.position(low), self.axes.position(high), strict=True)
                    )
                    for low, high in corners
                ],
            )

    def pieces(self, request: Request) -> Iterator[Piece]:
        for part in self.parts(request):
            for times, indices in self._indices(part):
                runs = [self.axes.arranged(self.fetch(index, request.given)) for index in indices]
                fetched = (runs[0] if len(runs) == 1 else np.ma.concatenate(runs, axis=1)).swapaxes(0, 1)
                values = np.ma.getdata(fetched).astype(self.dtype, copy=False)
                valid = ~np.ma.getmaskarray(fetched) if np.ma.getmask(fetched).any() else None
                yield Piece(times.start, part.z.start, part.region, values, valid)


def _chunk_shape(axes: AxisMap) -> list[int]:
    """Chunks of a few million pixels for an array in memory. A few channels stay together, as colours have to."""
    t, c, z, y, x = axes.dimensions
    steps = [1] * len(axes.stored)
    for i in (*y, *x):
        steps[i] = min(axes.stored[i], _CHUNK_SIDE)
    for i in c:
        if axes.stored[i] <= 4:
            steps[i] = axes.stored[i]
    for dimensions in (z, c, t):
        if len(dimensions) == 1:
            (i,) = dimensions
            room = max(_CHUNK_SIDE**2 // max(math.prod(steps), 1), 1)
            steps[i] = min(steps[i] * room, axes.stored[i])
    return steps


class FedRaster(ArrayRaster):
    """The caller's array. Its chunks are part of the graph, and reach each task as arguments."""

    def __init__(self, name: str, axes: AxisMap, array: Any) -> None:
        self.key, self.graph = f"array-{uuid4().hex}", {}  # type: tuple[str, dict[Hashable, Any]]
        if isinstance(array, np.ndarray):
            steps = _chunk_shape(axes)
            self.edges = [[*range(0, size, max(step, 1)), size] for size, step in zip(array.shape, steps, strict=True)]
            for at in np.ndindex(*(len(cuts) - 1 for cuts in self.edges)):
                self.graph[self.key, *at] = portable(
                    array[tuple(slice(*cuts[i : i + 2]) for cuts, i in zip(self.edges, at, strict=True))]
                )
            masked = np.ma.isMaskedArray(array)
        else:
            self.key, self.graph, steps = array.name, dict(array.__dask_graph__()), array.chunksize
            self.edges = [[0, *itertools.accumulate(sizes)] for sizes in array.chunks]
            masked = np.ma.isMaskedArray(array._meta)
        super().__init__(name, axes, array.dtype, steps, foreign=True, gaps=masked, buffer=0)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "graph": {}}

    def parts(self, request: Request) -> Iterator[Request]:
        """A part inside one chunk is a view. Only tiny chunks are cheaper to join first."""
        times, _, depths, tall, wide = self.storage.unit
        if times * depths * tall * wide < 2**16:
            return super().parts(request)
        return (part for layer in request.layers(times, depths) for part in layer.tiles(tall, wide))

    def _chunks(self, index: Index) -> Iterator[tuple[int, ...]]:
        spans = zip(self.edges, index, strict=True)
        return itertools.product(
            *(range(bisect_right(cuts, at.start) - 1, bisect_left(cuts, at.stop)) for cuts, at in spans)
        )

    def feeds(self, request: Request) -> Feeds:
        indices = [index for _, runs in self._indices(request) for index in runs]
        return {(self.key, *at): self.graph for index in indices for at in self._chunks(index)}

    def fetch(self, index: Index, given: Mapping[Hashable, Any]) -> Array:
        parts = []
        for at in self._chunks(index):
            spans = [
                (max(s.start, cuts[i]), min(s.stop, cuts[i + 1]), cuts[i], s.start)
                for s, cuts, i in zip(index, self.edges, at, strict=True)
            ]
            chunk = np.asanyarray(given[self.key, *at])[tuple(slice(a - edge, b - edge) for a, b, edge, _ in spans)]
            parts.append((tuple(slice(a - start, b - start) for a, b, _, start in spans), chunk))
        if len(parts) == 1:
            return parts[0][1]
        out: Array = np.empty([s.stop - s.start for s in index], self.dtype)
        out = np.ma.MaskedArray(out) if any(np.ma.isMaskedArray(chunk) for _, chunk in parts) else out
        for place, chunk in parts:
            out[place] = chunk
        return out


class NpyRaster(ArrayRaster):
    """Maps the file anew for each piece, since pages that stay mapped count as our memory."""

    def __init__(self, location: Local, axes: AxisMap, mapped: Any) -> None:
        self.header: tuple[Any, ...] = (
            location.path,
            mapped.dtype,
            "r",
            mapped.offset,
            mapped.shape,
            "F" if np.isfortran(mapped) else "C",
        )
        self.strides = [max(mapped.strides[i], 1) for (i,) in axes.dimensions[3:]]
        super().__init__(str(location), axes, mapped.dtype, [1] * mapped.ndim, buffer=8 * READ_BYTES)

    def parts(self, request: Request) -> Iterator[Request]:
        """Whole lines of the file count, however little of each is wanted."""
        down, across = self.strides
        lines = max(_MAPPED_BYTES // max(down, across), 1)
        height, width = request.region.shape
        steps, wanted = ((lines, MAX_SIDE), height) if down >= across else ((MAX_SIDE, lines), width)
        planes = max(lines // (wanted * len(request.bands)), 1)
        depths = min(planes, request.z.stop)
        return (part for layer in request.layers(planes // depths, depths) for part in layer.tiles(*steps))

    def fetch(self, index: Index, given: Mapping[Hashable, Any]) -> Array:
        return np.array(np.memmap(*self.header)[index])


def labelled(
    name: object, shape: Sequence[int], dtype: Any, names: Sequence[Any], override: str | None
) -> tuple[AxisMap, dict[str, Any]]:
    """The axes of an array, and the Dataset fields that follow from them.

    Without names, a last axis of three is RGB and of four bytes RGBA, as in scikit-image and Pillow.
    """
    if len(shape) < 2 or any(math.isnan(size) for size in shape):
        raise InputError(f"{name} has shape {tuple(shape)}; an image needs at least two axes, of known size")
    if override is not None:
        if (
            len(override) != len(shape)
            or len(set(override.lower())) < len(shape)
            or not {"y", "x"} <= set(override.lower()) <= set("tczyxs")
        ):
            raise UsageError(
                f"--axes needs {len(shape)} different letters: y, x, and any of t, c, z and s; not '{override}'"
            )
        names = list(override)
    letters = [letter(each) for each in names] if len(names) == len(shape) else ["?"] * len(shape)
    colour = [i for i, each in enumerate(names) if str(each).lower() in ("s", "rgb", "rgba") and shape[i] in (3, 4)]
    fields: dict[str, Any] = {}
    if set(letters) == {"?"} and len(shape) > 2 and 2 <= shape[-1] <= 4 < min(shape[-3:-1]):
        letters[-1] = "c"
        colour = [-1] if shape[-1] == 3 or (shape[-1] == 4 and dtype == np.uint8) else []
        if colour and not isinstance(name, str):
            fields["warnings"] = ("its axes have no names and the last was taken for colour; see --axes",)
    if colour:
        fields |= {"rgb": True, "alpha": 3 if shape[colour[0]] == 4 else None}
    return AxisMap.of(shape, letters), {**fields, "bits": 1 if dtype == np.bool_ else None}


def open_array(array: Any, override: str | None, names: Sequence[Any] = (), name: str = "the array") -> Dataset:
    if not isinstance(array, np.ndarray) and not hasattr(array, "dask"):
        array = _as_array(array)
    axes, fields = labelled(name, array.shape, array.dtype, names, override)
    raster = FedRaster(name, axes, array)
    return Dataset(
        name,
        "array",
        raster,
        Grid(axes.shape, axes.axes),
        masks=("masked pixels",) * raster.storage.gaps,
        **fields,
    )


def _as_array(source: Any) -> Any:
    if all(hasattr(source, part) for part in ("shape", "dtype", "__getitem__")) and len(source.shape) > 1:
        import dask.array as da

        return da.from_array(source, chunks="16MiB", name=False, lock=True)
    if isinstance(source, list | tuple) or hasattr(source, "__array_interface__"):
        try:
            return np.asarray(source)
        except ValueError:
            raise InputError("the rows of the image differ in length") from None
    raise InputError(f"a {type(source).__name__} is not an image; pass a path, a URL or an array")


def open_npy(location: Location, override: str | None) -> Dataset:
    if not isinstance(location, Local):
        raise InputError(f"{location}: a .npy file is read by memory map, so download it first")
    mapped = np.load(location.path, mmap_mode="r")
    axes, fields = labelled(location, mapped.shape, mapped.dtype, (), override)
    return Dataset(
        str(location),
        "NPY",
        NpyRaster(location, axes, mapped),
        Grid(axes.shape, axes.axes),
        files=(location,),
        **fields,
    )


def open_xarray(array: Any, override: str | None) -> Dataset:
    from tiledthresh.read import cf

    if array.chunks is None and not array.variable._in_memory:
        array = array.chunk("16MiB")
    dataset = open_array(
        array.data, override, array.dims, "the array" if array.name is None else f"the array '{array.name}'"
    )

    def variable(name: str) -> tuple[Any, Mapping[str, Any]] | None:
        return (array.coords[name].variable, array.coords[name].attrs) if name in array.coords else None

    attributes = {"grid_mapping": array.encoding.get("grid_mapping"), **array.attrs}
    assert isinstance(dataset.raster, ArrayRaster)
    dataset = replace(cf.described(dataset, dataset.raster.axes, array.dims, attributes, variable), format="xarray")
    # Attributes outlive arithmetic and comparisons, so only integers can be trusted to be still packed.
    if array.dtype.kind == "b":
        return replace(dataset, model=None, nodata=())
    if array.dtype.kind == "f" and dataset.model:
        note = "it holds floats, so its scale_factor and add_offset are not applied"
        return replace(dataset, model=None, warnings=(*dataset.warnings, note))
    return dataset
