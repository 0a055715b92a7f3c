"""Reaching memory and C functions by their addresses, which cached code must take as arguments."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_INDEX, _INT = ir.IntType(64), ir.IntType(32)


@intrinsic
def vector_at(typing: Any, address: Any, like: Any, length: Any) -> Any:
    """View the memory at `address` as a vector of `like`'s dtype."""
    kind = like.dtype[::1]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.make_array(kind)(context, builder)
        data = builder.inttoptr(arguments[0], context.get_data_type(like.dtype).as_pointer())
        width = _INDEX(like.dtype.bitwidth // 8)
        layout = {"shape": [arguments[2]], "strides": [width], "itemsize": width}
        context.populate_array(vector, data=data, meminfo=None, **layout)
        return vector._getvalue()

    return kind(types.int64, like, types.int64), generate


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
