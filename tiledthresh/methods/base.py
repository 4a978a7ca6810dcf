"""What a method is: a frozen dataclass of checked parameters that declares what it needs of an image."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, field, fields
from types import NoneType
from typing import Any, ClassVar, Protocol, TypeVar, get_args

import numpy as np

from tiledthresh.block import ImageInfo, Section
from tiledthresh.errors import UsageError, unknown
from tiledthresh.limits import MAX_CLASSES
from tiledthresh.measure.histogram import MAX_BINS, Histogram
from tiledthresh.methods.catalogue import ours_for
from tiledthresh.methods.estimate import Estimate
from tiledthresh.methods.levels import Levels
from tiledthresh.methods.rules import Rule

T = TypeVar("T")
REGISTRY: dict[str, type["Method"]] = {}
MAX_SLOW_BINS = 4096  # for the methods whose time grows with the square of the bins, or faster
_WORDS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def param(
    default: T,
    help: str,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    odd: bool = False,
    open: bool = False,
    choices: Sequence[str] = (),
    later: bool = False,
) -> T:
    """Declare a parameter. `open` excludes `low` itself.

    `later` marks one that joins a method already released. It is recorded only where it is set, so that other runs
    keep their provenance and still resume.
    """
    rules = {"low": low, "high": high, "odd": odd, "open": open, "choices": choices}
    return field(default=default, metadata={"help": help, "later": later, **rules})


def bins_param(default: T, most: int = MAX_BINS) -> T:
    usual = "" if default else "; one for each integer, or 256 for floats"
    return param(default, f"the most bins to read the histogram in{usual}", 4, most)


def classes_param() -> int:
    return param(2, "the number of classes", 2, MAX_CLASSES)


@dataclass(frozen=True)
class Measurements:
    """What the passes so far have measured: the histogram, and a statistic for each survey."""

    histogram: Histogram = field(default_factory=Histogram)
    statistics: tuple[Any, ...] = ()
    brief: bool = False  # whether the estimate's curve will be dropped
    _levels: list[Levels] = field(default_factory=list, init=False, repr=False, compare=False)

    @property
    def levels(self) -> Levels:
        """Made once. On Python 3.11 a `cached_property` would have every thread wait for one lock."""
        if not self._levels:
            self._levels.append(Levels.of(self.histogram))
        return self._levels[0]


class Survey(Protocol):
    """What a method measures in each block, besides the histogram."""

    @property
    def halo(self) -> int: ...

    def given(self, measurements: Measurements) -> "Survey":
        """The survey with what it needs from earlier passes filled in."""

    def __call__(self, section: Section) -> object: ...


@dataclass(frozen=True)
class Method:
    """The base of all methods. Their constructors and parameters are public; the rest serves the engine."""

    name: ClassVar[str]
    family: ClassVar[str]
    threshold_is_given: ClassVar[bool] = False  # its survey maps one image, and has no bearing on the threshold
    has_seeds: ClassVar[bool] = False  # only those of its objects stay that hold one of its `seeds`

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            REGISTRY[cls.name] = cls

    def __post_init__(self) -> None:
        for declared in fields(self):
            value = _checked(self.name, declared, getattr(self, declared.name))
            object.__setattr__(self, declared.name, value)

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        """An entry for each pass before the mask can be made. The first also fills the histogram."""
        return ()

    def halo(self, info: ImageInfo) -> int:
        """How far the rule looks around a pixel."""
        return 0

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        raise NotImplementedError

    def loosened(self, estimate: Estimate, by: float, info: ImageInfo) -> Rule:
        """For a method that `has_one_threshold`: the rule with it moved that far into the background."""
        raise NotImplementedError

    def seeds(self, measurements: Measurements, info: ImageInfo) -> Rule:
        """For a method that `has_seeds`: the part of its rule's foreground that keeps an object."""
        raise NotImplementedError

    def work(self, info: ImageInfo) -> float:
        """The most bytes that a task allocates for each pixel of its block."""
        return 2 + info.dtype.itemsize

    def held(self, info: ImageInfo) -> int:
        """The bytes of findings that are kept for each plane."""
        return 0

    def deciding(self, info: ImageInfo) -> int:
        """The bytes that `decide` needs besides, for one plane at a time."""
        return 0

    @property
    def class_count(self) -> int:
        return int(getattr(self, "classes", 2))

    @property
    def has_one_threshold(self) -> bool:
        """Whether a single value parts the whole image into foreground and background."""
        return False

    @property
    def magnitude_cut(self) -> float | None:
        """Given if all that the rule asks of a pixel is whether its magnitude is above this."""
        return None

    @property
    def zoom(self) -> int:
        """The mask's size over the image's."""
        return 1


def parameters(method: Method, defaults: bool = True) -> dict[str, Any]:
    """A method's parameters as the command line takes them; a base's are named `base.NAME`."""
    found: dict[str, Any] = {}
    for declared in fields(method):
        value = getattr(method, declared.name)
        inner = parameters(value, defaults) if isinstance(value, Method) else {}
        value = value.name if isinstance(value, Method) else value
        if value != declared.default or (defaults and not declared.metadata["later"]):
            found[declared.name] = value
        found.update({f"{declared.name}.{key}": item for key, item in inner.items()})
    return found


def method_class(name: object) -> type[Method]:
    key = str(name).strip().lower().replace("_", "-")
    if key not in REGISTRY:
        if ours := ours_for(str(name)):
            raise UsageError(
                f"'{name}' is another tool's name; here it is -m {ours}, and methods.md lists the differences"
            )
        raise unknown("method", str(name), REGISTRY)
    return REGISTRY[key]


def build(method: object, params: Mapping[str, object] | None = None) -> Method:
    """The method with this name, or a copy of this instance, with `params` set."""
    if isinstance(method, type) and issubclass(method, Method):
        method = method.name
    cls = type(method) if isinstance(method, Method) else method_class(method)
    given: dict[str, Any] = {**(vars(method) if isinstance(method, Method) else {}), **(params or {})}
    declared = {each.name: each for each in fields(cls)}
    if "base" in declared:
        inner = {key.removeprefix("base."): given.pop(key) for key in list(given) if key.startswith("base.")}
        given["base"] = build(given.get("base", declared["base"].default), inner)
    for key in given.keys() - declared.keys():
        raise unknown(f"{cls.name} parameter", key, declared)
    for key in declared.keys() - given.keys():
        if declared[key].default is MISSING:
            raise UsageError(f"{cls.name} needs its parameter '{key}', as in -p {key}=NUMBER")
    return cls(**given)


def _checked(method: str, declared: Field[object], value: object) -> object:
    """A parameter's value, or its text, as the declared type and within the declared limits."""
    kinds, rules = get_args(declared.type) or (declared.type,), declared.metadata

    def wrong(expected: str) -> UsageError:
        return UsageError(f"{method}: {declared.name} must be {expected}, not {value}")

    if declared.name == "base":
        base = build(value)
        if base.family != "histogram" or base.name == "band":
            raise UsageError(f"{method}: base must be a method that chooses from the histogram, not {base.name}")
        return base
    if NoneType in kinds and str(value).lower() == "none":
        return None
    if bool in kinds:
        if str(value).lower() not in _WORDS:
            raise wrong("true or false")
        return _WORDS[str(value).lower()]
    if rules["choices"]:
        if value not in rules["choices"]:
            raise wrong(" or ".join(rules["choices"]))
        return value
    number = _number(value)
    if number is None or (int in kinds and number != int(number)):
        raise wrong("a whole number" if int in kinds else "a finite number")
    if not rules["low"] <= number <= rules["high"] or (rules["open"] and number == rules["low"]):
        upper = f" and at most {rules['high']}" if rules["high"] < math.inf else ""
        raise wrong(f"{'above' if rules['open'] else 'at least'} {rules['low']}{upper}")
    if rules["odd"] and number % 2 == 0:
        raise wrong("odd, so that it has a centre")
    return int(number) if int in kinds else number


def _number(value: object) -> float | None:
    """Whole numbers stay integers, which matters beyond 2^53."""
    if isinstance(value, bool | np.bool_):
        return None
    for kind in (int, float) if isinstance(value, str | numbers.Integral) else (float,):
        try:
            number: float = kind(value)  # type: ignore[call-overload, arg-type]
            return number if math.isfinite(number) else None
        except (TypeError, ValueError, OverflowError):
            continue
    return None
