"""A running sum in LLVM's portable vector instructions, since LLVM does not vectorise that loop by itself."""

from collections.abc import Callable, Sequence

LANES = 16


def running_sum() -> Callable[..., None]:
    """A numba intrinsic `f(added, removed, out, groups)` for contiguous integer arrays.

    The first two have the type of `out`, or a narrower unsigned one.

    It writes the running sum of `added - removed` to `out`, for `groups` x LANES terms. Adding the stream to
    itself delayed by 1, 2, 4 and 8 gives the sum of the last 16 terms, and each vector of results is then the
    one before plus that.
    """
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils
    from numba.core.base import BaseContext
    from numba.core.typing import Context, Signature
    from numba.extending import intrinsic

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        arrays = [context.make_array(signature.args[i])(context, builder, arguments[i]).data for i in range(3)]
        vectors = [ir.VectorType(context.get_data_type(signature.args[i].dtype), LANES) for i in range(3)]
        *delays, total = (cgutils.alloca_once_value(builder, ir.Constant(vectors[2], None)) for _ in range(5))
        with cgutils.for_range(builder, arguments[3]) as loop:
            *terms, target = (
                builder.gep(builder.bitcast(data, vector.as_pointer()), [loop.index])
                for data, vector in zip(arrays, vectors, strict=True)
            )
            sums = builder.sub(*(builder.zext(builder.load(each, align=1), vectors[2]) for each in terms))
            for delay, before in zip((1, 2, 4, 8), delays, strict=True):
                order = ir.Constant(ir.VectorType(ir.IntType(32), LANES), list(range(LANES - delay, 2 * LANES - delay)))
                delayed = builder.shuffle_vector(builder.load(before), sums, order)
                builder.store(sums, before)
                sums = builder.add(sums, delayed)
            sums = builder.add(sums, builder.load(total))
            builder.store(sums, total)
            builder.store(sums, target, align=1)
        return context.get_dummy_value()

    def typed(
        context: Context, added: types.Array, removed: types.Array, out: types.Array, groups: types.Integer
    ) -> tuple[Signature, Callable[..., ir.Value]]:
        return types.void(added, removed, out, types.intp), generate

    return intrinsic(typed)
