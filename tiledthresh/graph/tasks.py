"""Small helpers for building Dask graphs."""

from collections.abc import Callable, Container, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar
from uuid import uuid4

from dask.core import get, get_dependencies
from dask.task_spec import DataNode, List, Task, TaskRef

T = TypeVar("T")
Graph = dict[Hashable, Any]
FAN_IN = 8  # of the tree that merges statistics


def unique_key(label: str) -> str:
    """Return a key that no other task has."""
    return f"{label}-{uuid4().hex}"


@dataclass(frozen=True)
class Call(Generic[T]):
    """A function with its first arguments. Unlike a partial, Dask neither looks inside it nor hashes it."""

    function: Callable[..., T]
    arguments: tuple[object, ...]

    def __call__(self, *more: object) -> T:
        return self.function(*self.arguments, *more)


def tree(graph: Graph, keys: list[Hashable], combine: Callable[..., object]) -> Hashable:
    """Add the tasks that merge the results of `keys` into one, and return its key."""
    while len(keys) > 1:
        name = unique_key("merge")
        groups = [keys[start : start + FAN_IN] for start in range(0, len(keys), FAN_IN)]
        keys = [(name, index) for index in range(len(groups))]
        for key, group in zip(keys, groups, strict=True):
            graph[key] = Task(key, _spread, combine, List(*map(TaskRef, group)))
    return keys[0]


def folded(graph: Graph, key: Hashable, inputs: Container[Hashable]) -> Task:
    """Return one task that does all the work between `inputs` and `key`, which spares the scheduler many tiny tasks."""
    inner: Graph = {}
    needed, waiting = [], [key]
    while waiting:
        if (current := waiting.pop()) in inputs:
            needed.append(current)
        elif current not in inner:
            inner[current] = graph[current]
            waiting += get_dependencies(graph, current)
    needed = list(dict.fromkeys(needed))
    return Task(key, Call(_in_turn, (inner, key, needed)), *map(TaskRef, needed))


def _in_turn(graph: Graph, key: Hashable, keys: list[Hashable], *values: object) -> object:
    given = {each: DataNode(each, value) for each, value in zip(keys, values, strict=True)}
    return get({**graph, **given}, [key])[0]


def do_all(compute: Callable[[Graph, Hashable], object], jobs: Sequence[Callable[[], None]]) -> None:
    """Run jobs that return nothing, each as a task."""
    name = unique_key("job")
    graph: Graph = {(name, index): Task((name, index), Call(job, ())) for index, job in enumerate(jobs)}
    compute(graph, tree(graph, list(graph), _nothing))


def _nothing(*_: object) -> None:
    pass


def _spread(function: Callable[..., T], arguments: list[object]) -> T:
    return function(*arguments)
