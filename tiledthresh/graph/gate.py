"""Keeping the passes of one lazy graph apart, so that no block stays in memory from one pass to the next.

Left alone, Dask would read the blocks of every pass at the start, and would compute each chunk of the caller's array
once and keep it for all passes.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TypeVar

from dask.task_spec import DataNode, GraphNode, Task, TaskRef

from tiledthresh.graph.tasks import Graph

T = TypeVar("T")


@dataclass(frozen=True)
class Gate:
    """Holds a pass's reads back until the task `key` is done, and has the caller's chunks computed again for them."""

    key: Hashable
    label: str

    def renamed(self, key: Hashable) -> Hashable:
        if isinstance(key, tuple):
            return (f"{self.label}-{key[0]}", *key[1:])
        return f"{self.label}-{key}"

    def before(self, task: GraphNode) -> Task:
        """Return the task, made to wait for the gate."""
        return Task(task.key, _second, TaskRef(self.key), task)

    def repeated(self, makers: Graph, present: Graph) -> Graph:
        """Return copies of the tasks under new keys, except those already `present`. Plain data is not copied."""
        tasks = {key: node for key, node in _as_nodes(makers).items() if not isinstance(node, DataNode)}
        names = {key: self.renamed(key) for key in tasks}
        out = {key: node for key, node in makers.items() if key not in tasks}
        for key, node in tasks.items():
            if names[key] not in present:
                copy = node.substitute(names, key=names[key])
                out[names[key]] = copy if names.keys() & node.dependencies else self.before(copy)
        return out


def _as_nodes(graph: Graph) -> dict[Hashable, GraphNode]:
    """Return the graph with its old-style tuples as task objects, for which Dask has no public function.

    If the private one is gone, nothing is repeated. The result is then the same, but the caller's whole array stays in
    memory between the passes.
    """
    try:
        from dask._task_spec import convert_legacy_graph

        return dict(convert_legacy_graph(graph))
    except (ImportError, TypeError):
        return {}


def _second(_: object, value: T) -> T:
    return value
