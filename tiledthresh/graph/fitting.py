"""Fitting channels that learn from a sample of the image, such as the colour of a slide's glass.

A run fits them before its first pass. In a lazy array the fitting is a part of the graph.
"""

import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from dask.optimization import cull
from dask.task_spec import Task, TaskRef

from tiledthresh.block import Array, Pixels, Plane, Region
from tiledthresh.errors import TiledThreshWarning
from tiledthresh.graph.tasks import Call, Graph, unique_key
from tiledthresh.prepare.channels.formulas import Fit
from tiledthresh.prepare.channels.sample import PatchRow, Sampler
from tiledthresh.prepare.record import ImageRecord
from tiledthresh.prepare.worker_check import Identity
from tiledthresh.source import Dependencies, Given, Source, Wrapper

Fits = tuple[Fit, ...]
Compute = Callable[[Graph, Hashable], Any]


def fitted(image: ImageRecord, compute: Compute) -> tuple[ImageRecord, tuple[str, ...]]:
    """Fit the image's channels. Return the image, ready to be read, and the channels' warnings."""
    if not image.samplers:
        return image, ()
    fits: dict[Hashable, Fits] = {
        name: _fit(sampler, image.origin.identity, compute) for name, sampler in image.samplers.items()
    }
    return _wrapped(image, lambda source: _WithFits(source, fits)), _notes(
        [fit for each in fits.values() for fit in each]
    )


def lazily_fitted(image: ImageRecord) -> ImageRecord:
    """Return the image with nothing computed yet. Each read of it waits for the tasks that fit its channels."""
    for name, sampler in image.samplers.items():
        graph, fits = _fitting(sampler, image.origin.identity, sampler.rows_of_patches(), sampler.fits)
        key = unique_key("fitted")
        graph[key] = Task(key, _announced, TaskRef(fits))
        image = _wrapped(image, partial(_AwaitingFits, name=name, key=key, graph=graph))
    return image


def _fit(sampler: Sampler, identity: Identity, compute: Compute) -> Fits:
    few = sampler.first_rows()
    early: Fits | None = compute(*_fitting(sampler, identity, few, sampler.early_fits)) if few else None
    return early or compute(*_fitting(sampler, identity, sampler.rows_of_patches(), sampler.fits))


def _wrapped(image: ImageRecord, wrap: Callable[[Source], Source]) -> ImageRecord:
    return replace(image, source=wrap(image.source), failing=image.failing and wrap(image.failing), samplers={})


def _fitting(
    sampler: Sampler, identity: Identity, rows_of_patches: list[PatchRow], fit: Callable[..., Fits | None]
) -> tuple[Graph, Hashable]:
    """Return the graph that reads these rows of the sample and calls `fit` on them, and its last key."""
    name = unique_key("sample")
    shares = [rows_of_patches] if sampler.raster.storage.sequential else [[line] for line in rows_of_patches]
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
    sampler: Sampler, identity: Identity, rows_of_patches: Sequence[PatchRow], keys: list[Hashable], *chunks: Array
) -> list[Array]:
    identity.confirm()
    return sampler.read(rows_of_patches, dict(zip(keys, chunks, strict=True)))


def _notes(fits: Sequence[Fit]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(note for fit in fits for note in fit.warnings))


def _announced(fits: Fits) -> Fits:
    """Issue the fits' warnings, and pass the fits on."""
    for note in _notes(fits):
        warnings.warn(note, TiledThreshWarning, stacklevel=1)
    return fits


@dataclass(frozen=True, eq=False)
class _WithFits(Wrapper):
    """A source that is given its channels' fits at every read."""

    fits: dict[Hashable, Fits]

    def read(self, planes: Sequence[Plane], region: Region, given: Given) -> Pixels:
        return self.source.read(planes, region, {**given, **self.fits})


@dataclass(frozen=True, eq=False)
class _AwaitingFits(Wrapper):
    """A source whose every read depends on the task that fits its channels."""

    name: str  # under which a read is given the fits
    key: Hashable
    graph: Graph

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "graph": {}}

    def dependencies(self, planes: Sequence[Plane], region: Region) -> Dependencies:
        return {**self.source.dependencies(planes, region), self.key: self.graph}

    def read(self, planes: Sequence[Plane], region: Region, given: Given) -> Pixels:
        return self.source.read(planes, region, {**given, self.name: given[self.key]})
