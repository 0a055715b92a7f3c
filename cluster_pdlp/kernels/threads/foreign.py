"""Reaching memory and C functions by their addresses, which cached code must take as arguments."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_INDEX, _INT = ir.IntType(64), ir.IntType(32)


def emit_vector(context: Any, builder: Any, dtype: Any, data: Any, length: Any) -> Any:
    """Emit a contiguous vector of `dtype` over the memory that `data` points to."""
    vector, width = context.make_array(dtype[::1])(context, builder), _INDEX(dtype.bitwidth // 8)
    layout = {"shape": [length], "strides": [width], "itemsize": width}
    context.populate_array(vector, data=data, meminfo=None, **layout)
    return vector._getvalue()


@intrinsic
def vector_at(typing: Any, address: Any, like: Any, length: Any) -> Any:
    """View the memory at `address` as a vector of `like`'s dtype."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = builder.inttoptr(arguments[0], context.get_data_type(like.dtype).as_pointer())
        return emit_vector(context, builder, like.dtype, data, arguments[2])

    return like.dtype[::1](types.int64, like, types.int64), generate


@intrinsic
def call_socket(typing: Any, function: Any, socket: Any, buffer: Any, size: Any) -> Any:
    """Call `int function(void *socket, void *buffer, size_t size, int flags)` with no flags."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(_INT, [pointer, pointer, _INDEX, _INT])
        pointers = [builder.inttoptr(address, pointer) for address in arguments[1:3]]
        callee = builder.inttoptr(arguments[0], kind.as_pointer())
        return builder.call(callee, [*pointers, arguments[3], _INT(0)])

    return types.int32(*[types.int64] * 4), generate
