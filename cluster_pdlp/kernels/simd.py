"""The innermost loop, in LLVM's vector types: Numba cannot vectorise across lines by itself."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from cluster_pdlp.kernels.foreign import emit_vector

LANES = 8
_PREFETCH_ENTRIES = 256  # the processor's own prefetching leaves a tenth of the bandwidth unused

_INDEX, _LANE = ir.IntType(64), ir.IntType(32)


@intrinsic(prefer_literal=True)
def multiply_slice(
    typing: Any,
    magnitudes: Any,
    indices: Any,
    values: Any,
    entries: Any,
    vector: Any,
    out: Any,
    at: Any,
) -> Any:
    """Multiply LANES interleaved lines by `vector`, into out[at : at + LANES].

    `entries` is the slice's first entry and its end. With `magnitudes`, which must be a constant,
    the lines' entries are taken by their absolute values.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        indices, values, vector, out = (
            context.make_array(signature.args[k])(context, builder, arguments[k]).data
            for k in (1, 2, 4, 5)
        )
        first, stop = cgutils.unpack_tuple(builder, arguments[3])
        lanes = ir.VectorType(values.type.pointee, LANES)

        def lanes_at(array: Any, position: Any) -> Any:
            return builder.bitcast(builder.gep(array, [position]), lanes.as_pointer())

        sums = cgutils.alloca_once_value(builder, ir.Constant(lanes, None))
        with cgutils.for_range_slice(builder, first, stop, _INDEX(LANES)) as (k, _):
            for array in (indices, values):
                _prefetch(builder, builder.gep(array, [builder.add(k, _INDEX(_PREFETCH_ENTRIES))]))
            # Separate loads, as the gather instructions took twice as long.
            elements = ir.Constant(lanes, None)
            for lane in range(LANES):
                index = builder.load(builder.gep(indices, [builder.add(k, _INDEX(lane))]))
                element = builder.load(builder.gep(vector, [builder.zext(index, _INDEX)]))
                elements = builder.insert_element(elements, element, _LANE(lane))
            factors = builder.load(lanes_at(values, k), align=4)
            if magnitudes.literal_value:
                factors = _call(builder, "fabs", factors)
            builder.store(_call(builder, "fmuladd", factors, elements, builder.load(sums)), sums)
        builder.store(builder.load(sums), lanes_at(out, arguments[6]), align=4)

    return types.void(magnitudes, indices, values, entries, vector, out, types.uint64), generate


@intrinsic(prefer_literal=True)
def stack_vector(typing: Any, like: Any, size: Any) -> Any:
    """Make an uninitialised vector of `like`'s dtype and a constant `size` on the stack."""
    kind, count = like.dtype[::1], size.literal_value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = cgutils.alloca_once(builder, context.get_data_type(like.dtype), size=count)
        return emit_vector(context, builder, like.dtype, data, _INDEX(count))

    return kind(like, size), generate


def _call(builder: Any, operation: str, *operands: Any) -> Any:
    """Emit a call to the LLVM intrinsic `operation` on vectors of LANES numbers."""
    lanes = operands[0].type
    name = f"llvm.{operation}.v{LANES}{lanes.element.intrinsic_name}"
    signature = ir.FunctionType(lanes, [lanes] * len(operands))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


def _prefetch(builder: Any, address: Any) -> None:
    """Emit a prefetch of `address` for reading, into all caches. Any address is allowed."""
    byte = ir.IntType(8).as_pointer()
    signature = ir.FunctionType(ir.VoidType(), [byte, _LANE, _LANE, _LANE])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(address, byte), _LANE(0), _LANE(3), _LANE(1)])
