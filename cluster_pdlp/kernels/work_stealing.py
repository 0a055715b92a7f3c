"""How threads share out the phases of a burst, its half steps, without returning to Python.

Each phase is cut into chunks, and each thread has a queue of them, called its lane. A thread takes
chunks from its own lane, which keeps them in its cache, and then from the others, which covers for
a slow thread. A phase starts when all chunks of the one before are finished. No result depends on
who did what.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from cluster_pdlp.jit import inlined

# Row `lane` counts the chunks taken from that lane, and the last row counts all that are finished.
Counters = NDArray[np.int64]

_ROW_WIDTH = 16  # two cache lines, which the processor fetches as a pair
_SPINS_BEFORE_YIELDING = 20_000
_yield_processor = types.ExternalFunction("sched_yield", types.int32())


def new_counters(lanes: int) -> Counters:
    return np.zeros((lanes + 1, _ROW_WIDTH), np.int64)


@inlined
def claim(counters: Counters, lane: int, phase: int, chunks: int) -> int:
    """Take a chunk of `phase` for the thread of `lane`. Returns it, or -1 if none is left."""
    lanes = len(counters) - 1
    per_lane = chunks // lanes
    for offset in range(lanes):
        source = (lane + offset) % lanes
        while True:
            taken = _load(counters[source])
            if taken >= (phase + 1) * per_lane:
                break
            if _compare_and_swap(counters[source], taken, taken + 1):
                return source * per_lane + taken - phase * per_lane
    return -1


@inlined
def finish(counters: Counters) -> None:
    """Count one more chunk as finished."""
    _increment(counters[-1])


@inlined
def wait_for(counters: Counters, phase: int, chunks: int) -> None:
    """Spin until all `chunks` chunks of `phase` are finished."""
    spins = 0
    while _load(counters[-1]) < (phase + 1) * chunks:
        spins += 1
        if spins > _SPINS_BEFORE_YIELDING:
            _yield_processor()


def _first_element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.make_array(signature.args[0])(context, builder, arguments[0]).data


@intrinsic
def _load(typing: Any, counter: Any) -> Any:
    """Read counter[0] atomically."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _first_element(context, builder, signature, arguments)
        return builder.load_atomic(address, "acquire", 8)

    return types.int64(counter), generate


@intrinsic
def _increment(typing: Any, counter: Any) -> Any:
    """Add 1 to counter[0] atomically."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _first_element(context, builder, signature, arguments)
        return builder.atomic_rmw("add", address, context.get_constant(types.int64, 1), "acq_rel")

    return types.int64(counter), generate


@intrinsic
def _compare_and_swap(typing: Any, counter: Any, expected: Any, new: Any) -> Any:
    """Set counter[0] to `new` atomically if it is `expected`, and return whether it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _first_element(context, builder, signature, arguments)
        outcome = builder.cmpxchg(address, arguments[1], arguments[2], "acq_rel", "acquire")
        return builder.extract_value(outcome, 1)

    return types.boolean(counter, types.int64, types.int64), generate
