"""Calling a library in a process of its own.

HiGHS's crossover keeps the GIL, which would silence a job's heartbeat and its Ctrl-C.
"""

import pickle
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from cluster_pdlp.model.errors import DeclinedError
from cluster_pdlp.processes import run_python

T = TypeVar("T")


def in_child_process(
    stopped: Callable[[], object], function: Callable[..., T], *arguments: Any
) -> T:
    """Return `function(*arguments)`, computed in a new Python process.

    Raises DeclinedError if the function does, if the process fails, or once `stopped()` is true.
    """
    write_call = partial(pickle.dump, (function, arguments))
    reply = run_python("its process", ["-m", __name__], write_call, DeclinedError, stopped)
    if isinstance(answer := pickle.loads(reply), DeclinedError):
        raise answer
    return answer


if __name__ == "__main__":
    requested_function, requested_arguments = pickle.load(sys.stdin.buffer)
    try:
        outcome = requested_function(*requested_arguments)
    except DeclinedError as error:
        outcome = error
    pickle.dump(outcome, sys.stdout.buffer)
