"""Vector instructions that turn 64 pixels into the 64 bits of a word, and back. Bit i is pixel `at + i`.

Each public function returns a numba intrinsic, written in LLVM's portable vector instructions, which a file of kernels
takes in with `jit.built`. They work on contiguous arrays of one dimension, and check no bounds.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from llvmlite.ir import IRBuilder, Value
    from numba.core.base import BaseContext
    from numba.core.typing import Context, Signature
    from numba.types import Array, Type

    Generate = Callable[[BaseContext, IRBuilder, Signature, Sequence[Value]], Value]
    Typed = tuple[Signature, Generate]

WORD = 64


def above() -> Callable[..., int]:
    """Make `f(values, at, limit)`, which returns the bits of the pixels that are above the limit."""

    def test(builder: IRBuilder, kind: Type, pixels: Value, limit: Value) -> Value:
        signed = getattr(kind, "signed", None)
        compare = {None: builder.fcmp_ordered, True: builder.icmp_signed, False: builder.icmp_unsigned}[signed]
        return compare(">", pixels, limit)

    return _comparison_intrinsic(test)


def unequal() -> Callable[..., int]:
    """Make `f(values, at, other)`, which returns the bits of the integers that differ from a value or another array."""
    return _comparison_intrinsic(lambda builder, kind, pixels, other: builder.icmp_unsigned("!=", pixels, other))


def sharing() -> Callable[..., int]:
    """Make `f(values, at, bits)`, which returns the bits of the integers that have one of `bits` set."""
    return _comparison_intrinsic(
        lambda builder, kind, pixels, bits: builder.icmp_unsigned("!=", builder.and_(pixels, bits), bits.type(None))
    )


def spread() -> Callable[..., None]:
    """Make `f(out, at, word, off, on)`, which gives each pixel one of two values, by its bit in the word."""
    from llvmlite import ir
    from numba import types
    from numba.extending import intrinsic

    def generate(context: BaseContext, builder: IRBuilder, signature: Signature, given: Sequence[Value]) -> Value:
        out, at, word, off, on = given
        bits = builder.bitcast(word, ir.VectorType(ir.IntType(1), WORD))
        pixels = builder.select(bits, _repeated(builder, on), _repeated(builder, off))
        builder.store(pixels, _address(context, builder, signature.args[0], out, at), align=1)
        return context.get_dummy_value()

    def typed(context: Context, out: Array, at: Type, word: Type, off: Type, on: Type) -> Typed:
        return types.void(out, types.intp, types.uint64, out.dtype, out.dtype), generate

    return intrinsic(typed)


def lowest() -> Callable[..., int]:
    """Make `f(word)`, which returns the place of the lowest set bit, unsigned. There must be one."""
    from llvmlite import ir
    from numba import types
    from numba.extending import intrinsic

    def generate(context: BaseContext, builder: IRBuilder, signature: Signature, given: Sequence[Value]) -> Value:
        return builder.cttz(given[0], ir.IntType(1)(1))

    def typed(context: Context, word: Type) -> Typed:
        return types.uint64(types.uint64), generate

    return intrinsic(typed)


def _comparison_intrinsic(test: Callable[[IRBuilder, Type, Value, Value], Value]) -> Callable[..., int]:
    """Make an intrinsic that applies `test` to 64 pixels at once, and returns the results as a word."""
    from llvmlite import ir
    from numba import types
    from numba.extending import intrinsic

    def generate(context: BaseContext, builder: IRBuilder, signature: Signature, given: Sequence[Value]) -> Value:
        def lanes(index: int) -> Value:
            if isinstance(signature.args[index], types.Array):
                return builder.load(_address(context, builder, signature.args[index], given[index], given[1]), align=1)
            return _repeated(builder, given[index])

        return builder.bitcast(test(builder, signature.args[0].dtype, lanes(0), lanes(2)), ir.IntType(WORD))

    def typed(context: Context, values: Array, at: Type, other: Type) -> Typed:
        return types.uint64(values, types.intp, other if isinstance(other, types.Array) else values.dtype), generate

    return intrinsic(typed)


def _address(context: BaseContext, builder: IRBuilder, kind: Array, array: Value, at: Value) -> Value:
    """Return a pointer to the vector of 64 pixels that starts at index `at`."""
    from llvmlite import ir

    assert kind.ndim == 1
    assert kind.is_c_contig
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    return builder.bitcast(first, ir.VectorType(context.get_data_type(kind.dtype), WORD).as_pointer())


def _repeated(builder: IRBuilder, value: Value) -> Value:
    """Return a vector of 64 copies of a value."""
    from llvmlite import ir

    one = builder.insert_element(ir.VectorType(value.type, WORD)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WORD)(None))
