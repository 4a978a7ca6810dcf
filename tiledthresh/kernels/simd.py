"""The one loop that LLVM does not vectorise by itself, written in its portable vector instructions."""

from typing import Any

LANES = 16


def running_sum() -> Any:
    """A numba intrinsic `f(terms, out, start, groups)` for contiguous integer arrays of one type.

    It writes the running sum of the first `groups` x LANES terms to `out[start:]`. Within a group, adding the
    vector to itself shifted by 1, 2, 4 and 8 lanes gives the sums, and only the carry is serial.
    """
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils
    from numba.extending import intrinsic

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms, out = (context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in (0, 1))
        start, groups = arguments[2:]
        vector = ir.VectorType(context.get_data_type(signature.args[0].dtype), LANES)
        zero, align = ir.Constant(vector, None), signature.args[0].dtype.bitwidth // 8

        def lanes(first: Any, second: Any, order: Any) -> Any:
            return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), LANES), list(order)))

        def at(data: Any, index: Any) -> Any:
            return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())

        carry = cgutils.alloca_once_value(builder, zero)
        with cgutils.for_range(builder, groups) as loop:
            index = builder.mul(loop.index, loop.index.type(LANES))
            sums = builder.load(at(terms, index), align=align)
            for shift in (1, 2, 4, 8):
                sums = builder.add(sums, lanes(zero, sums, range(LANES - shift, 2 * LANES - shift)))
            before = builder.load(carry)
            builder.store(builder.add(sums, before), at(out, builder.add(start, index)), align=align)
            builder.store(builder.add(before, lanes(sums, zero, [LANES - 1] * LANES)), carry)
        return context.get_dummy_value()

    def typed(context: Any, terms: Any, out: Any, start: Any, groups: Any) -> Any:
        return types.void(terms, out, types.intp, types.intp), generate

    return intrinsic(typed)
