"""Keeping the passes of one lazy graph apart, so that no block stays in memory from one to the next."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypeVar

from dask.task_spec import DataNode, GraphNode, Task, TaskRef

from tiledthresh.graph.tasks import Graph

T = TypeVar("T")


@dataclass(frozen=True)
class Gate:
    """Holds reads back until `key` is done, and makes the caller's chunks anew for them."""

    key: Hashable
    label: str

    def renamed(self, key: Hashable) -> Hashable:
        if isinstance(key, tuple):
            return (f"{self.label}-{key[0]}", *key[1:])
        return f"{self.label}-{key}"

    def before(self, task: GraphNode) -> Task:
        return Task(task.key, _second, TaskRef(self.key), task)

    def repeated(self, makers: Graph, present: Graph) -> Graph:
        """The tasks under new keys, except those already `present`. Data, here or on a cluster, is shared."""
        tasks = {key: node for key, node in _as_nodes(makers).items() if not isinstance(node, DataNode)}
        names = {key: self.renamed(key) for key in tasks}
        out = {key: node for key, node in makers.items() if key not in tasks}
        for key, node in tasks.items():
            if names[key] not in present:
                copy = node.substitute(names, key=names[key])
                out[names[key]] = copy if names.keys() & node.dependencies else self.before(copy)
        return out


def _as_nodes(graph: Graph) -> dict[Hashable, GraphNode]:
    """The graph with its tuples as task objects, for which Dask has no public function.

    Without it nothing is repeated: the result is the same, but the caller's whole array stays in memory
    between the passes.
    """
    try:
        from dask._task_spec import convert_legacy_graph

        return dict(convert_legacy_graph(graph))
    except (ImportError, TypeError):
        return {}


def _second(_: object, value: T) -> T:
    return value
