"""A weighted sum of rows that stays in the processor's registers.

numba vectorises only innermost loops, whose partial sums would go to memory for every weight.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from poisson_deconv.numerics.arrays import Array
from poisson_deconv.numerics.compiled import DISABLED, inline

RUN = 32  # single-precision numbers that are summed at once


@intrinsic
def _compiled_run(_: Any, target: Any, source: Any, weights: Any, stride: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, given: Any) -> None:
        pairs = zip(signature.args[:3], given, strict=False)
        out, rows, taps = (context.make_array(kind)(context, builder, one) for kind, one in pairs)
        run, lane = ir.VectorType(ir.FloatType(), RUN), ir.IntType(32)
        total = cgutils.alloca_once_value(builder, run(None))
        with cgutils.for_range(builder, taps.nitems) as loop:
            tap = builder.fptrunc(builder.load(builder.gep(taps.data, [loop.index])), run.element)
            tap = builder.insert_element(run(None), tap, lane(0))
            tap = builder.shuffle_vector(tap, tap, ir.VectorType(lane, RUN)(None))
            row = builder.gep(rows.data, [builder.mul(loop.index, given[3])])
            values = builder.load(builder.bitcast(row, run.as_pointer()), align=4)
            term = builder.fmul(tap, values, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), builder.bitcast(out.data, run.as_pointer()), align=4)

    return types.void(*[types.float32[::1]] * 2, types.float64[::1], types.intp), write


def _plain_run(target: Array, source: Array, weights: Array, stride: int) -> None:
    target[:RUN] = weights @ [source[k * stride :][:RUN] for k in range(len(weights))]


_run: Any = _plain_run if DISABLED else _compiled_run


@inline
def combine(target: Array, source: Array, weights: Array, stride: int, count: int) -> None:
    """target[i] = Σ weights[k] · source[i + k · stride], up to the next multiple of `RUN`."""
    for i in range(0, count, RUN):
        _run(target[i:], source[i:], weights, stride)
