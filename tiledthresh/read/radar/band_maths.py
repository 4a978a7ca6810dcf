"""SNAP's band maths, in which virtual bands and valid-pixel masks are written: a parser, and a raster that computes it.

The part of the language that is known here has numbers, bands, arithmetic, comparisons, logic, `a ? b : c`,
`if a then b else c`, and the functions below. A condition is the number 0 or 1.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from tiledthresh.block import Array, both_valid
from tiledthresh.read.rasters.raster import READ_BYTES, Piece, Raster, Request, read_parts

_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|[A-Za-z_][\w.]*|'[^']*'|[<>=!]=|&&|\|\||\S")
_CONSTANTS = {"pi": math.pi, "e": math.e, "nan": math.nan, "true": 1.0, "false": 0.0}
# From the loosest to the tightest.
_OPERATORS: tuple[dict[str, np.ufunc], ...] = (
    {"||": np.logical_or, "or": np.logical_or},
    {"&&": np.logical_and, "and": np.logical_and},
    {"==": np.equal, "!=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, "/": np.divide, "%": np.fmod},
)
_PREFIXES: dict[str, np.ufunc] = {"-": np.negative, "+": np.positive, "!": np.logical_not, "not": np.logical_not}
_FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.absolute, "sqrt": np.sqrt, "sq": np.square, "pow": np.power, "exp": np.exp, "log": np.log,
    "log10": np.log10, "min": np.minimum, "max": np.maximum, "floor": np.floor, "ceil": np.ceil, "sign": np.sign,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "atan2": np.arctan2, "ampl": np.hypot, "rad": np.radians, "deg": np.degrees, "nan": np.isnan, "inf": np.isinf,
}  # fmt: skip


class Call(NamedTuple):
    function: Callable[..., Any]
    arguments: "tuple[Term, ...]"


Term: TypeAlias = float | str | Call  # a number, a band's name, or a function of other terms


class UnsupportedError(ValueError):
    """An expression uses something that cannot be computed here. The message says what."""


def parse(text: str) -> Term:
    """Return the term of an expression, or raise `UnsupportedError`."""
    parser = _Parser(text)
    term = parser.conditional()
    parser.expect("")
    return term


def bands_in(term: Term) -> set[str]:
    """Return the names of the bands that a term uses."""
    if isinstance(term, Call):
        return {name for argument in term.arguments for name in bands_in(argument)}
    return {term} if isinstance(term, str) else set()


class _Parser:
    """A parser by recursive descent. Each method takes one term from the tokens that are left."""

    def __init__(self, text: str) -> None:
        self.tokens = ["", *reversed(_TOKEN.findall(text))]  # the next one is last, and "" marks the end

    def accept(self, token: str) -> bool:
        """Take the next token if it is this one."""
        if found := self.tokens[-1].lower() == token:
            self.tokens.pop()
        return found

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise self.unexpected()

    def unexpected(self) -> UnsupportedError:
        return UnsupportedError(f"'{self.tokens[-1]}' is not understood" if self.tokens[-1] else "it ends too soon")

    def conditional(self) -> Term:
        in_words = self.accept("if")
        condition = self.binary(0)
        if in_words:
            self.expect("then")
        elif not self.accept("?"):
            return condition
        chosen = self.conditional()
        self.expect("else" if in_words else ":")
        return Call(np.where, (condition, chosen, self.conditional()))

    def binary(self, level: int) -> Term:
        if level == len(_OPERATORS):
            return self.operand()
        term = self.binary(level + 1)
        while function := _OPERATORS[level].get(self.tokens[-1].lower()):
            self.tokens.pop()
            term = Call(function, (term, self.binary(level + 1)))
        return term

    def operand(self) -> Term:
        if self.accept("("):
            term = self.conditional()
            self.expect(")")
            return term
        if not (self.tokens[-1] in _PREFIXES or re.match(r"\w|\.\d|'.", self.tokens[-1])):
            raise self.unexpected()
        token = self.tokens.pop()
        if prefix := _PREFIXES.get(token.lower()):
            return Call(prefix, (self.operand(),))
        if token[0] in "0123456789.":
            return float(token)
        return self.call(token) if self.accept("(") else _CONSTANTS.get(token.lower(), token.strip("'"))

    def call(self, name: str) -> Term:
        arguments = [self.conditional()]
        while self.accept(","):
            arguments.append(self.conditional())
        self.expect(")")
        if name not in _FUNCTIONS or _FUNCTIONS[name].nin != len(arguments):
            raise UnsupportedError(f"the function {name} is not known")
        return Call(_FUNCTIONS[name], tuple(arguments))


def _evaluate(term: Term, bands: Mapping[str, Array]) -> Array:
    if isinstance(term, Call):
        return np.asarray(term.function(*(_evaluate(each, bands) for each in term.arguments)), float)
    return np.asarray(bands[term] if isinstance(term, str) else term, float)


class ComputedBand(Raster):
    """A term of one or more `bands` on the same grid. It is computed in doubles, and is valid where all of them are."""

    def __init__(self, term: Term, bands: Mapping[str, Raster], dtype: np.dtype[Any]) -> None:
        self.term, self.bands, self.dtype = term, bands, dtype
        first = next(iter(bands.values()))
        self.shape = first.shape
        buffer = max(each.storage.buffer for each in bands.values()) + (len(bands) + 6) * READ_BYTES
        self.storage = replace(first.storage, buffer=buffer, may_be_invalid=True)

    def pieces(self, request: Request) -> Iterator[Piece]:
        for part in read_parts(request._replace(bands=(0,)), self.storage.unit, np.dtype(float).itemsize):
            values, valid = {}, None
            for name, band in self.bands.items():
                values[name], present = band.gather(part)
                valid = both_valid(valid, present)
            with np.errstate(all="ignore"):
                result = _evaluate(self.term, values).astype(self.dtype)
            yield Piece(0, 0, part.region, np.broadcast_to(result, (len(request.bands), *part.shape[1:])), valid)
