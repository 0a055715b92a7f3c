"""What Numba cannot vectorise by itself: products across lines or of blocks, sums and maxima."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from cluster_pdlp.kernels.threads.foreign import emit_vector

LANES = 8
BLOCK_COLUMNS = 4  # with which a block's sums still fit the registers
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

        sums = cgutils.alloca_once_value(builder, ir.Constant(lanes, None))
        with cgutils.for_range_slice(builder, first, stop, _INDEX(LANES)) as (k, _):
            for array in (indices, values):
                _prefetch(builder, builder.gep(array, [builder.add(k, _INDEX(_PREFETCH_ENTRIES))]))
            # Separate loads, as the gather instructions took twice as long. Loads limit the rate,
            # so each reads two indices. Which comes first assumes a little-endian processor.
            elements = ir.Constant(lanes, None)
            pairs = builder.bitcast(builder.gep(indices, [k]), _INDEX.as_pointer())
            for lane in range(0, LANES, 2):
                pair = builder.load(builder.gep(pairs, [_INDEX(lane // 2)]), align=4)
                low, high = builder.and_(pair, _INDEX(2**32 - 1)), builder.lshr(pair, _INDEX(32))
                for place, index in enumerate((low, high), lane):
                    element = builder.load(builder.gep(vector, [index]))
                    elements = builder.insert_element(elements, element, _LANE(place))
            factors = builder.load(_lanes_at(builder, values, k), align=4)
            if magnitudes.literal_value:
                factors = _call(builder, "fabs", factors)
            builder.store(_call(builder, "fmuladd", factors, elements, builder.load(sums)), sums)
        builder.store(builder.load(sums), _lanes_at(builder, out, arguments[6]), align=4)

    return types.void(magnitudes, indices, values, entries, vector, out, types.uint64), generate


@intrinsic
def multiply_block(typing: Any, columns: Any, stride: Any, depth: Any, rows: Any, out: Any) -> Any:
    """Set `out` to a block of L D Lᵀ, of LANES rows and BLOCK_COLUMNS columns, by columns.

    L has `depth` `columns`, which begin `stride` apart. `rows` has the block's first row and first
    column, and the row in which L's first column has its entry of D. The next has it a row lower.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        columns, out = (
            context.make_array(signature.args[k])(context, builder, arguments[k]).data
            for k in (0, 4)
        )
        row, node, diagonal = cgutils.unpack_tuple(builder, arguments[3])
        lanes = ir.VectorType(columns.type.pointee, LANES)

        def in_all_lanes(array: Any, position: Any) -> Any:
            number, blank = builder.load(builder.gep(array, [position])), ir.Constant(lanes, None)
            first = builder.insert_element(blank, number, _LANE(0))
            return builder.shuffle_vector(first, blank, ir.VectorType(_LANE, LANES)(None))

        totals = [cgutils.alloca_once_value(builder, lanes(None)) for _ in range(BLOCK_COLUMNS)]
        with cgutils.for_range(builder, arguments[2]) as loop:
            column = builder.gep(columns, [builder.mul(loop.index, arguments[1])])
            pivot = in_all_lanes(column, builder.add(diagonal, loop.index))
            left = builder.fmul(pivot, builder.load(_lanes_at(builder, column, row), align=8))
            for j, total in enumerate(totals):
                right = in_all_lanes(column, builder.add(node, _INDEX(j)))
                builder.store(_call(builder, "fmuladd", left, right, builder.load(total)), total)
        for j, total in enumerate(totals):
            builder.store(builder.load(total), _lanes_at(builder, out, _INDEX(j * LANES)), align=8)

    return types.void(
        columns, types.int64, types.int64, types.UniTuple(types.int64, 3), out
    ), generate


@intrinsic(prefer_literal=True)
def stack_vector(typing: Any, like: Any, size: Any) -> Any:
    """Make an uninitialised vector of `like`'s dtype and a constant `size` on the stack."""
    kind, count = like.dtype[::1], size.literal_value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = cgutils.alloca_once(builder, context.get_data_type(like.dtype), size=count)
        return emit_vector(context, builder, like.dtype, data, _INDEX(count))

    return kind(like, size), generate


@intrinsic
def prefetch(typing: Any, vectors: Any, at: Any) -> Any:
    """Start to bring entry `at` of each in a tuple of `vectors` into the caches. Skip a None."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for kind, vector in zip(vectors, cgutils.unpack_tuple(builder, arguments[0]), strict=True):
            if kind != types.none:
                data = context.make_array(kind)(context, builder, vector).data
                _prefetch(builder, builder.gep(data, [arguments[1]]))

    return types.void(vectors, types.uint64), generate


@intrinsic
def plus(typing: Any, total: Any, term: Any) -> Any:
    """Add `term` to a loop's `total`, and let the compiler keep a partial sum in each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments, flags=("reassoc",))

    return types.float64(types.float64, types.float64), generate


@intrinsic
def larger(typing: Any, largest: Any, size: Any) -> Any:
    """The larger of a loop's `largest` and `size`, in a form that vectorises. A NaN is ignored."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        largest, size = arguments
        size = builder.select(builder.fcmp_ordered("ord", size, size), size, size.type(0.0))
        kind = ir.FunctionType(size.type, [size.type] * 2)
        maximum = cgutils.get_or_insert_function(builder.module, kind, "llvm.maxnum.f64")
        return builder.call(maximum, [largest, size], fastmath=("nnan", "nsz"))

    return types.float64(types.float64, types.float64), generate


def _lanes_at(builder: Any, array: Any, position: Any) -> Any:
    """Emit the address of the LANES numbers from `position` on."""
    lanes = ir.VectorType(array.type.pointee, LANES)
    return builder.bitcast(builder.gep(array, [position]), lanes.as_pointer())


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
