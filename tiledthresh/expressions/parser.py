"""Parsing an expression by recursive descent. From the loosest to the tightest, the operators are:

    |    &    ~    < <= > >= == !=    + -    * /    unary - and +    **

Unlike in Python, comparisons bind tighter than `~`, `&` and `|`, so `a > 1 & b < 2` needs no brackets.
"""

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from tiledthresh.errors import unknown
from tiledthresh.expressions.program import COMPARISONS, Program, Step
from tiledthresh.expressions.tokens import ExpressionError, Token, tokens

MAX_LENGTH = 4000  # characters
MAX_NESTING = 32
# How each function is written.
FUNCTIONS = {
    "abs": "abs(a)",
    "sqrt": "sqrt(a)",
    "log10": "log10(a)",
    "min": "min(a, b, ...)",
    "max": "max(a, b, ...)",
    "where": "where(condition, a, b)",
    "nd": "nd(a, b)",
    "db": "db(a)",
    "bit": "bit(a, n)",
}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "**": operator.pow}
# What to write in place of the operators of other languages.
_INSTEAD = {
    **dict.fromkeys(("and", "&&"), "&"),
    **dict.fromkeys(("or", "||"), "|"),
    **dict.fromkeys(("not", "!"), "~"),
    **dict.fromkeys(("<<", ">>"), "bit(a, n), which tests a bit,"),
    "=": "==",
    "<>": "!=",
    "^": "** for a power",
}


class Reference(NamedTuple):
    """A name as it was written: `nir`, `pre.nir`, `pre[0]` or `pre["x y"]`."""

    name: Token
    member: Token | None = None  # a name after a dot, or a whole number or quoted text in square brackets


class Resolved(NamedTuple):
    """What a name stands for."""

    operand: int
    may_be_condition: bool = False  # whether it may stand where a condition is needed, and then means "is not 0"


class Parsed(NamedTuple):
    program: Program
    is_condition: bool


class _Term(NamedTuple):
    """What is known of a part of the expression, whose steps are the last ones written."""

    at: int
    is_condition: bool = False
    may_be_condition: bool = False


def parse(text: str, resolve: Callable[[Reference], Resolved], as_condition: bool = False) -> Parsed:
    """Parse a text, or raise an `ExpressionError`. `resolve` looks up each name, and may raise one too."""
    if len(text) > MAX_LENGTH:
        raise ExpressionError(f"an expression may have up to {MAX_LENGTH} characters", MAX_LENGTH)
    parser = _Parser(text, resolve)
    term = parser.either()
    if parser.next.kind != "end":
        raise parser.unexpected("an operator")
    if as_condition:
        term = parser.condition(term)
    if not any(step.operation == "operand" for step in parser.steps):
        raise ExpressionError("the expression uses no band, so it is the same for every pixel", 0)
    return Parsed(tuple(parser.steps), term.is_condition)


class _Parser:
    """Each rule of the grammar is a method that reads its tokens and appends its steps."""

    def __init__(self, text: str, resolve: Callable[[Reference], Resolved]) -> None:
        self.tokens, self.resolve = tokens(text), resolve
        self.next = next(self.tokens)
        self.steps: list[Step] = []
        self.depth = 0

    def take(self) -> Token:
        taken, self.next = self.next, next(self.tokens, self.next)
        return taken

    def accept(self, *symbols: str) -> Token | None:
        return self.take() if self.next.text in symbols else None

    def expect(self, symbol: str, advice: str = "") -> None:
        if not self.accept(symbol):
            raise self.unexpected(f"'{symbol}'", advice)

    def unexpected(self, wanted: str, advice: str = "") -> ExpressionError:
        """Return the error for a next token that is not what is `wanted`."""
        kind, text, at = self.next
        if text.lower() in _INSTEAD:
            return ExpressionError(f"write {_INSTEAD[text.lower()]} in place of '{text}'", at)
        if text in ("'", '"'):
            return ExpressionError("this quote is never closed", at)
        if kind == "text":
            advice = f"a band of that name is band[{text}]"
        found = "the expression ends" if kind == "end" else f"found {text!r}"
        return ExpressionError(f"expected {wanted}, but {found}{advice and '; '}{advice}", at)

    @contextmanager
    def nested(self, token: Token) -> Iterator[None]:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise ExpressionError(f"an expression may be nested up to {MAX_NESTING} deep", token.at)
        yield
        self.depth -= 1

    def condition(self, term: _Term) -> _Term:
        """Return the term as a condition, or raise an error if it is a number."""
        if term.may_be_condition:
            self.steps += [Step("number", 0), Step("!=")]
        elif not term.is_condition:
            raise ExpressionError(
                "a condition is needed here, and this is a number; compare it, as in a > 0, or test a bit with "
                "bit(a, n), as bit(qa, 3) does for qa & 8",
                term.at,
            )
        return _Term(term.at, is_condition=True)

    def either(self) -> _Term:
        return self.joined("|", self.both)

    def both(self) -> _Term:
        return self.joined("&", self.negation)

    def joined(self, symbol: str, part: Callable[[], _Term]) -> _Term:
        term = part()
        while self.accept(symbol):
            term = self.condition(term)
            self.condition(part())
            self.steps.append(Step(symbol))
        return term

    def negation(self) -> _Term:
        if not (sign := self.accept("~")):
            return self.comparison()
        with self.nested(sign):
            self.condition(self.negation())
        self.steps.append(Step("~"))
        return _Term(sign.at, is_condition=True)

    def comparison(self) -> _Term:
        term, count = self.sum(), 0
        while sign := self.accept(*COMPARISONS):
            self.sum()
            self.steps.append(Step(sign.text, self.next.text in COMPARISONS))
            count += 1
        self.steps += [Step("&")] * (count - 1)
        return _Term(term.at, is_condition=True) if count else term

    def sum(self) -> _Term:
        return self.arithmetic(("+", "-"), self.product)

    def product(self) -> _Term:
        return self.arithmetic(("*", "/"), self.signed)

    def arithmetic(self, symbols: tuple[str, ...], part: Callable[[], _Term]) -> _Term:
        term = part()
        while sign := self.accept(*symbols):
            part()
            self.calculate(sign.text)
            term = _Term(term.at)
        return term

    def calculate(self, symbol: str) -> None:
        """Append an arithmetic step, or its result if both sides are numbers."""
        left, right = self.steps[-2:]
        if left.operation == right.operation == "number":
            self.steps[-2:] = [Step("number", _calculated(symbol, left.value, right.value))]
        else:
            self.steps.append(Step(symbol))

    def signed(self) -> _Term:
        if not (sign := self.accept("-", "+")):
            return self.power()
        with self.nested(sign):
            self.signed()
        if self.steps[-1].operation == "number":
            value = self.steps.pop().value
            self.steps.append(Step("number", -value if sign.text == "-" else value))
        else:
            self.steps.append(Step("negative" if sign.text == "-" else "positive"))
        return _Term(sign.at)

    def power(self) -> _Term:
        term = self.atom()
        if not (sign := self.accept("**")):
            return term
        with self.nested(sign):
            self.signed()
        self.calculate("**")
        return _Term(term.at)

    def atom(self) -> _Term:
        if self.next.kind == "number":
            return self.number(self.take())
        if self.next.kind == "name" and self.next.text.lower() not in _INSTEAD:
            name = self.take()
            return self.call(name) if self.accept("(") else self.reference(name)
        if not (bracket := self.accept("(")):
            raise self.unexpected("a number, a name or '('")
        with self.nested(bracket):
            term = self.either()
        self.expect(")")
        return term._replace(at=bracket.at)

    def number(self, token: Token) -> _Term:
        if not math.isfinite(float(token.text)):
            raise ExpressionError("this number is too large", token.at)
        self.steps.append(Step("number", int(token.text) if token.text.isdecimal() else float(token.text)))
        return _Term(token.at)

    def reference(self, name: Token) -> _Term:
        member = None
        if self.accept("."):
            if self.next.kind != "name":
                raise self.unexpected("a band's name")
            member = self.take()
        elif self.accept("["):
            if not (self.next.kind == "text" or (self.next.kind == "number" and self.next.text.isdecimal())):
                raise self.unexpected("a band's number from 0, or its name in quotes")
            member = self.take()
            self.expect("]")
        resolved = self.resolve(Reference(name, member))
        self.steps.append(Step("operand", resolved.operand))
        return _Term(name.at, may_be_condition=resolved.may_be_condition)

    def call(self, name: Token) -> _Term:
        """Read a function's arguments and the closing bracket."""
        function = name.text.lower()
        if function not in FUNCTIONS:
            raise ExpressionError(str(unknown("function", name.text, FUNCTIONS)), name.at)
        usage = f"write it as {FUNCTIONS[function]}"

        def further() -> _Term:
            self.expect(",", usage)
            return self.either()

        step, is_condition = Step(function), False
        with self.nested(name):
            first = self.either()
            if function == "where":
                self.condition(first)
                is_condition = all([further().is_condition, further().is_condition])
            elif function == "bit":
                step, is_condition = Step(function, self.bit_number(further())), True
            elif function in ("nd", "min", "max"):
                further()
                while function != "nd" and self.next.text == ",":
                    self.steps.append(step)
                    further()
        self.expect(")", usage)
        self.steps.append(step)
        return _Term(name.at, is_condition)

    def bit_number(self, term: _Term) -> int:
        last = self.steps.pop()
        if last.operation != "number" or last.value not in range(64):
            raise ExpressionError("the n of bit(a, n) must be a whole number from 0 to 63", term.at)
        return int(last.value)


def _calculated(symbol: str, left: float, right: float) -> float:
    """Return the result of arithmetic on two numbers. Whole numbers stay exact as far as any band's values reach."""
    with np.errstate(all="ignore"):
        result = float(_ARITHMETIC[symbol](np.float64(left), np.float64(right)))
    is_whole = isinstance(left, int) and isinstance(right, int) and abs(result) <= 2**65
    return _ARITHMETIC[symbol](left, right) if is_whole and symbol != "/" else result
