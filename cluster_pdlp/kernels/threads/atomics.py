"""Atomic operations on counters that threads or processes share."""

from typing import Any

from numba import types
from numba.extending import intrinsic

yield_processor = types.ExternalFunction("sched_yield", types.int32())


def _first_element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.make_array(signature.args[0])(context, builder, arguments[0]).data


@intrinsic
def load(typing: Any, counter: Any) -> Any:
    """Read counter[0] atomically."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _first_element(context, builder, signature, arguments)
        return builder.load_atomic(address, "acquire", 8)

    return types.int64(counter), generate


@intrinsic
def add(typing: Any, counter: Any, amount: Any) -> Any:
    """Add `amount` to counter[0] atomically."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _first_element(context, builder, signature, arguments)
        return builder.atomic_rmw("add", address, arguments[1], "acq_rel")

    return types.int64(counter, types.int64), generate


@intrinsic
def compare_and_swap(typing: Any, counter: Any, expected: Any, new: Any) -> Any:
    """Set counter[0] to `new` atomically if it is `expected`, and return whether it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _first_element(context, builder, signature, arguments)
        outcome = builder.cmpxchg(address, arguments[1], arguments[2], "acq_rel", "acquire")
        return builder.extract_value(outcome, 1)

    return types.boolean(counter, types.int64, types.int64), generate
