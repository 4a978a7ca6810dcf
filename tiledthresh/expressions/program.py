"""A parsed expression: steps in postfix order. It is flat, so that neither running nor pickling it recurses."""

from typing import NamedTuple, TypeAlias

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class Step(NamedTuple):
    """An operation that takes its arguments from a stack, and puts its result there.

    The operation is an operator, a function's name, "negative", "positive", "number" or "operand". Some
    of them have a `value`:

    - "number": the number.
    - "operand": its index among the arrays that the expression is evaluated on.
    - "bit": which bit.
    - a comparison: true if its right side stays on the stack, for the next comparison of a chain.

    The step "water" takes two operands, green and infrared. It has no spelling in the language: `water-index` uses it.
    """

    operation: str
    value: float = 0


Program: TypeAlias = tuple[Step, ...]
