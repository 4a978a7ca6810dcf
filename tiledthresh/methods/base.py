"""The base class of the methods, and how their parameters are declared, checked and read from the command line.

A method never reads an image itself. The engine asks it what to measure (`Method.passes`), measures that in every
block, and hands it the merged `Measurements`. The method then returns its thresholds and a rule (`Method.decide`), and
the engine applies the rule to every block. The package's docstring lists the steps for adding a method.
"""

import inspect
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
from tiledthresh.methods.catalogue import translate_method_name
from tiledthresh.methods.estimate import Estimate
from tiledthresh.methods.levels import Levels
from tiledthresh.methods.rules import Rule

T = TypeVar("T")
REGISTRY: dict[str, type["Method"]] = {}  # every method by its name; defining a class with a `name` adds it
MAX_SLOW_BINS = 4096  # for the methods whose time grows with the square of the bins, or faster
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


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
    """Declare a method's parameter, as a dataclass field that is checked when the method is made.

    Args:
        default: Its default, or `dataclasses.MISSING` if it is required.
        help: What it means, for `tiledthresh methods` and for the class's docstring.
        low: The lowest value allowed.
        high: The highest value allowed.
        odd: Whether it must be odd.
        open: Whether `low` itself is excluded.
        choices: The words that it may be, if it is not a number.
        later: Whether it joins a method that is already released. It is then recorded only where it is set, so that
            other runs keep their provenance and still resume.
    """
    rules = {"low": low, "high": high, "odd": odd, "open": open, "choices": choices}
    return field(default=default, metadata={"help": help, "later": later, **rules})


def bins_param(default: T, most: int = MAX_BINS) -> T:
    """Declare the parameter `bins` of a method that reads the histogram's shape."""
    usual = "" if default else "; one for each integer, or 256 for floats"
    return param(default, f"the most bins to read the histogram in{usual}", 4, most)


def classes_param() -> int:
    """Declare the parameter `classes` of a method that can find several thresholds."""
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
        """The histogram with its running sums, made on first use."""
        # Not a `cached_property`, which on Python 3.11 would have every thread wait for one lock.
        if not self._levels:
            self._levels.append(Levels.of(self.histogram))
        return self._levels[0]


class Survey(Protocol):
    """What a method measures in each block, besides the histogram."""

    @property
    def halo(self) -> int:
        """How many pixels around a block it needs."""

    def given(self, measurements: Measurements) -> "Survey":
        """Return the survey with what it needs from earlier passes filled in."""

    def __call__(self, section: Section) -> object:
        """Measure the core of one plane of a block, and return a statistic that `measure.merging` can merge."""


@dataclass(frozen=True)
class Method:
    """The base class of all thresholding methods.

    A method is an immutable set of parameters, such as `Sauvola(window=31)`. Pass one as the method of `threshold`,
    `estimate` or `run`. Its constructor raises `UsageError` for a parameter of the wrong type or out of range. The
    constructors and parameters are public; the rest serves the engine.

    A subclass sets `name` and `family`, declares its parameters with `param`, and writes `decide`. It overrides
    `passes` if it must measure the image first, and `halo` and `work` if its rule looks at a pixel's neighbours.
    """

    name: ClassVar[str]  # as it is written after -m
    family: ClassVar[str]  # a key of `catalogue.FAMILIES`
    threshold_is_given: ClassVar[bool] = False  # whether its survey only maps one image, and leaves the threshold alone
    has_seeds: ClassVar[bool] = False  # whether it keeps only the objects that hold a pixel of its `seeds`

    def __init_subclass__(cls) -> None:
        """Register a subclass that has a `name`, and add its parameters to its docstring."""
        if "name" in vars(cls):
            REGISTRY[cls.name] = cls
            cls.__doc__ = f"{inspect.cleandoc(cls.__doc__ or '')}\n\n{_usage(cls)}"

    def __post_init__(self) -> None:
        for declared in fields(self):
            value = _check_parameter(self.name, declared, getattr(self, declared.name))
            object.__setattr__(self, declared.name, value)

    def passes(self, info: ImageInfo) -> tuple[Survey | None, ...]:
        """Return the survey of each pass that must precede the mask, or None for a pass without one.

        The first pass also fills the histogram, so `(None,)` asks for the histogram alone.
        """
        return ()

    def halo(self, info: ImageInfo) -> int:
        """Return how many pixels around a block the rule needs."""
        return 0

    def decide(self, measurements: Measurements, info: ImageInfo) -> tuple[Estimate, Rule]:
        """Return the estimate to report and the rule that makes the mask, from what the passes measured."""
        raise NotImplementedError

    def hysteresis_rule(self, estimate: Estimate, by: float, info: ImageInfo) -> Rule:
        """Return the rule with its threshold moved `by` into the background, for hysteresis.

        Only a method that `has_one_threshold` is asked.
        """
        raise NotImplementedError

    def seeds(self, measurements: Measurements, info: ImageInfo) -> Rule:
        """Return the rule that marks the pixels which keep an object. Only a method that `has_seeds` is asked."""
        raise NotImplementedError

    def work(self, info: ImageInfo) -> float:
        """Return the most bytes that a task allocates for each pixel of its block."""
        return 2 + info.dtype.itemsize

    def held(self, info: ImageInfo) -> int:
        """Return the bytes of measurements that are kept for each plane."""
        return 0

    def decide_bytes(self, info: ImageInfo) -> int:
        """Return the bytes that `decide` needs besides, for one plane at a time."""
        return 0

    @property
    def class_count(self) -> int:
        """The number of classes in the mask, the background included."""
        return int(getattr(self, "classes", 2))

    @property
    def has_one_threshold(self) -> bool:
        """Whether a single value parts the whole image into foreground and background."""
        return False

    @property
    def magnitude_cut(self) -> float | None:
        """The value that the rule compares each pixel's magnitude with, if that is all it asks of a pixel."""
        return None

    @property
    def zoom(self) -> int:
        """The mask's size over the image's."""
        return 1


def _usage(cls: type[Method]) -> str:
    """Return the end of a method's docstring: how it is used, its parameters and its errors."""
    # `dataclass` has not seen this class yet, so `fields` gives only those that it inherits.
    inherited = {each.name: each for each in fields(cls)}
    declared = inherited | {name: each for name, each in vars(cls).items() if isinstance(each, Field)}
    lines = [f'Pass an instance, or the name "{cls.name}", as the method of `threshold`, `estimate` or `run`.']
    if declared:
        lines += ["", "Args:"]
        for name, each in declared.items():
            default = "required" if each.default is MISSING else f"default {each.default!r}"
            lines.append(f"    {name} ({default}): {each.metadata['help']}")
        lines += ["", "Raises:", "    UsageError: If a parameter has the wrong type or is out of range."]
    return "\n".join(lines)


def parameters(method: Method, defaults: bool = True) -> dict[str, Any]:
    """Return a method's parameters as the command line takes them. Those of its base are named `base.NAME`.

    Without `defaults`, those that have their default value are left out.
    """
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
    """Return the class of the method with this name, or raise a UsageError that suggests another."""
    key = str(name).strip().lower().replace("_", "-")
    if key not in REGISTRY:
        if ours := translate_method_name(str(name)):
            raise UsageError(
                f"'{name}' is another tool's name; here it is -m {ours}, and methods.md lists the differences"
            )
        raise unknown("method", str(name), REGISTRY)
    return REGISTRY[key]


def build(method: object, params: Mapping[str, object] | None = None) -> Method:
    """Return the method with this name, or a copy of this instance, with `params` set."""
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


def _check_parameter(method: str, declared: Field[object], value: object) -> object:
    """Return a parameter's value, or its text, as the declared type. Raise UsageError if it breaks a limit."""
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
        if str(value).lower() not in _BOOLEANS:
            raise wrong("true or false")
        return _BOOLEANS[str(value).lower()]
    if rules["choices"]:
        if value not in rules["choices"]:
            raise wrong(" or ".join(rules["choices"]))
        return value
    number = _parse_number(value)
    if number is None or (int in kinds and number != int(number)):
        raise wrong("a whole number" if int in kinds else "a finite number")
    if not rules["low"] <= number <= rules["high"] or (rules["open"] and number == rules["low"]):
        upper = f" and at most {rules['high']}" if rules["high"] < math.inf else ""
        raise wrong(f"{'above' if rules['open'] else 'at least'} {rules['low']}{upper}")
    if rules["odd"] and number % 2 == 0:
        raise wrong("odd, so that it has a centre")
    return int(number) if int in kinds else number


def _parse_number(value: object) -> float | None:
    """Return a value as a finite number, or None. Whole numbers stay integers, which matters beyond 2^53."""
    if isinstance(value, bool | np.bool_):
        return None
    for kind in (int, float) if isinstance(value, str | numbers.Integral) else (float,):
        try:
            number: float = kind(value)  # type: ignore[call-overload, arg-type]
            return number if math.isfinite(number) else None
        except (TypeError, ValueError, OverflowError):
            continue
    return None
