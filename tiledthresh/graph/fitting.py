"""Fitting an image's channels to a sample of it: before the first pass, or as a part of a lazy graph."""

import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dask.optimization import cull
from dask.task_spec import Task, TaskRef

from tiledthresh.block import Array, Pixels, Plane, Region
from tiledthresh.errors import TiledThreshWarning
from tiledthresh.graph.tasks import Call, Graph, unique_key
from tiledthresh.prepare.channels.formulas import Fit
from tiledthresh.prepare.channels.planes import FITS
from tiledthresh.prepare.channels.sample import Line, Sampler
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.prepare.worker_check import Identity
from tiledthresh.source import Dependencies, Given, Wrapper

Fits = tuple[Fit, ...]
Compute = Callable[[Graph, Hashable], Any]


def fitted(image: ImageRecord, compute: Compute) -> tuple[ImageRecord, tuple[str, ...]]:
    """The image ready to be read, and the warnings of its channels."""
    if (sampler := image.sampler) is None:
        return image, ()
    identity, few = image.origin.identity, sampler.glance()
    early: Fits | None = compute(*_fitting(sampler, identity, few, sampler.early_fits)) if few else None
    fits: Fits = early or compute(*_fitting(sampler, identity, sampler.lines(), sampler.fits))
    return replace(image, source=_WithFits(image.source, fits), sampler=None), _notes(fits)


def lazily_fitted(image: ImageRecord) -> ImageRecord:
    """The same with nothing computed: each read waits for the fitting."""
    if image.sampler is None:
        return image
    graph, fits = _fitting(image.sampler, image.origin.identity, image.sampler.lines(), image.sampler.fits)
    key = unique_key("fitted")
    graph[key] = Task(key, _announced, TaskRef(fits))
    return replace(image, source=_AwaitingFits(image.source, key, graph), sampler=None)


def _fitting(
    sampler: Sampler, identity: Identity, lines: list[Line], fit: Callable[..., Fits | None]
) -> tuple[Graph, Hashable]:
    name = unique_key("sample")
    shares = [lines] if sampler.raster.storage.sequential else [[line] for line in lines]
    graph: Graph = {}
    for index, share in enumerate(shares):
        dependencies = sampler.dependencies(share)
        for chunk, makers in dependencies.items():
            graph.update(cull(makers, [chunk])[0])
        sample = Call(_sample, (sampler, identity, share, list(dependencies)))
        graph[name, index] = Task((name, index), sample, *map(TaskRef, dependencies))
    key = unique_key("fit")
    graph[key] = Task(key, Call(fit, ()), *(TaskRef((name, index)) for index in range(len(shares))))
    return graph, key


def _sample(
    sampler: Sampler, identity: Identity, lines: Sequence[Line], keys: list[Hashable], *chunks: Array
) -> list[Array]:
    identity.confirm()
    return sampler.read(lines, dict(zip(keys, chunks, strict=True)))


def _notes(fits: Fits) -> tuple[str, ...]:
    return tuple(dict.fromkeys(note for fit in fits for note in fit.warnings))


def _announced(fits: Fits) -> Fits:
    for note in _notes(fits):
        warnings.warn(note, TiledThreshWarning, stacklevel=1)
    return fits


@dataclass(frozen=True, eq=False)
class _WithFits(Wrapper):
    fits: Fits

    def read(self, planes: Sequence[Plane], region: Region, given: Given) -> Pixels:
        return self.source.read(planes, region, {**given, FITS: self.fits})


@dataclass(frozen=True, eq=False)
class _AwaitingFits(Wrapper):
    key: Hashable
    graph: Graph

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "graph": {}}

    def dependencies(self, planes: Sequence[Plane], region: Region) -> Dependencies:
        return {**self.source.dependencies(planes, region), self.key: self.graph}

    def read(self, planes: Sequence[Plane], region: Region, given: Given) -> Pixels:
        return self.source.read(planes, region, {**given, FITS: given[self.key]})
