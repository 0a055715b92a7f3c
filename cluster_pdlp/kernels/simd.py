"""The innermost loop, in LLVM's vector types: Numba cannot vectorise across lines by itself."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from cluster_pdlp.kernels.sparse import LARGEST, PRODUCT, SMALLEST

LANES = 8

_INDEX, _LANE = ir.IntType(64), ir.IntType(32)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)


@intrinsic(prefer_literal=True)
def fold_slice(
    typing: Any,
    how: Any,
    where: Any,
    indices: Any,
    values: Any,
    vector: Any,
    targets: Any,
    out: Any,
) -> Any:
    """Fold LANES interleaved lines with `vector`, and combine the results into out[targets].

    `how` must be a constant. `where` is the slice's number, its first entry and its end.
    Entries of zero are padding.
    """
    kind = how.literal_value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        indices, values, vector, targets, out = (
            context.make_array(array)(context, builder, argument)
            for array, argument in zip(signature.args[2:], arguments[2:], strict=True)
        )
        number, first, stop = cgutils.unpack_tuple(builder, arguments[1])

        def indirect(array: Any, positions: Any, at: Any) -> Any:
            position = builder.load(builder.gep(positions.data, [at]))
            return builder.gep(array.data, [builder.zext(position, _INDEX)])

        folded = cgutils.alloca_once_value(builder, _splat(np.inf if kind == SMALLEST else 0.0))
        with cgutils.for_range_slice(builder, first, stop, _INDEX(LANES)) as (k, _):
            # Separate loads, as the gather instructions are slower on many processors.
            elements = ir.Constant(_DOUBLES, None)
            for lane in range(LANES):
                element = builder.load(indirect(vector, indices, builder.add(k, _INDEX(lane))))
                elements = builder.insert_element(elements, element, _LANE(lane))
            entries = _load_lanes(builder, builder.gep(values.data, [k]))
            builder.store(_fold(builder, kind, builder.load(folded), entries, elements), folded)
        slot = builder.mul(number, _INDEX(LANES))
        for lane in range(LANES):
            target = indirect(out, targets, builder.add(slot, _INDEX(lane)))
            result = builder.extract_element(builder.load(folded), _LANE(lane))
            builder.store(_combine(builder, kind, builder.load(target), result), target)

    return types.void(how, where, indices, values, vector, targets, out), generate


@intrinsic(prefer_literal=True)
def stack_vector(typing: Any, size: Any) -> Any:
    """An uninitialised vector of constant size on the calling kernel's stack."""
    kind, count = types.float64[::1], size.literal_value

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.make_array(kind)(context, builder)
        data = cgutils.alloca_once(builder, ir.DoubleType(), size=count)
        layout = {"shape": [_INDEX(count)], "strides": [_INDEX(8)], "itemsize": _INDEX(8)}
        context.populate_array(vector, data=data, meminfo=None, **layout)
        return vector._getvalue()

    return kind(size), generate


def _splat(value: float) -> Any:
    return ir.Constant(_DOUBLES, [value] * LANES)


def _load_lanes(builder: Any, first: Any) -> Any:
    stored = ir.VectorType(first.type.pointee, LANES)
    loaded = builder.load(builder.bitcast(first, stored.as_pointer()), align=4)
    return loaded if stored == _DOUBLES else builder.fpext(loaded, _DOUBLES)


def _call(builder: Any, name: str, *operands: Any) -> Any:
    signature = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, operands)


def _fold(builder: Any, how: int, so_far: Any, entries: Any, elements: Any) -> Any:
    if how == PRODUCT:
        return _call(builder, "fmuladd", entries, elements, so_far)
    terms = builder.fmul(_call(builder, "fabs", entries), elements)
    if how == SMALLEST:
        terms = builder.select(builder.fcmp_ordered("==", entries, _splat(0.0)), so_far, terms)
    return _combine(builder, how, so_far, terms)


def _combine(builder: Any, how: int, a: Any, b: Any) -> Any:
    if how in (LARGEST, SMALLEST):
        return builder.select(builder.fcmp_ordered(">" if how == LARGEST else "<", a, b), a, b)
    return builder.fadd(a, b)
