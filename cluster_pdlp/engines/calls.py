"""Calls to actors, and a group of shards made of them."""

import re
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from itertools import chain
from textwrap import shorten
from typing import Any, Protocol

from cluster_pdlp.engines.engine import T
from cluster_pdlp.jit import Period
from cluster_pdlp.model.errors import EngineError
from cluster_pdlp.solver.group import ShardGroup

Call = Future[Any]
Order = tuple[Callable[..., Any], tuple[Any, ...]]  # an operation on a shard, with its arguments
# Waits for calls and returns their answers. It raises at the first failure, as the other shards may
# be waiting for the one that failed.
Gather = Callable[[Sequence[Call]], list[Any]]

_RAY_CAUSES = {
    "running low on memory": "Ray killed it, as its node ran low on memory",
    "node has died|node was terminated|node died": "its node died",
    "worker process has died": "its process died, as when it is killed for lack of memory",
    "is unavailable": "it cannot be reached",
}


class Actor(Protocol):
    """A handle on a `Service` in another process. It can be sent to the driver."""

    def call(self, method: str, *arguments: Any) -> Call: ...


@dataclass(frozen=True)
class Raised:
    """An actor's error, returned as its answer so that a call raises only if the actor is lost."""

    error: Exception


def answer_of(call: Call) -> Any:
    """Wait for a call's answer. Raises the actor's error, or EngineError if the actor is lost."""
    try:
        answer = call.result()
    except Exception as error:
        raise EngineError(_loss(error)) from error
    if isinstance(answer, Raised):
        raise answer.error
    return answer


def _loss(error: Exception) -> str:
    """Say in one line how an actor was lost, of which Ray writes a page."""
    text = " ".join(str(error).split()) or type(error).__name__
    causes = (cause for words, cause in _RAY_CAUSES.items() if re.search(words, text))
    host = re.search(r"\b(?:ip|IP): ([\w.:]+\w)", text)
    where = f" on {host[1]}" if host else ""
    return f"the cluster lost an actor of this job{where}: {next(causes, shorten(text, 200))}"


class ActorShards(ShardGroup):
    """A group of shards in actors, which tells `on_compiled` how long each compiling took."""

    def __init__(
        self,
        actors: Sequence[Actor],
        gather: Gather,
        on_compiled: Callable[[float], None] = lambda seconds: None,
    ) -> None:
        self.size = len(actors)
        self._actors = actors
        self._gather = gather
        self._on_compiled = on_compiled
        self._compile_seconds = 0.0
        self._posted: list[Order] = []

    def post(self, operation: Callable[..., object], *args: Any, **kwargs: Any) -> None:
        assert not kwargs, "operations take positional arguments"
        self._posted.append((operation, args))

    def flush(self) -> None:
        """Run the operations that have been posted."""
        if self._posted:
            operation, arguments = self._posted.pop()
            self.call(operation, *arguments)

    def scatter(self, operation: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> list[T]:
        pairs = zip(self._actors, arguments, strict=True)
        posted, self._posted = self._posted, []
        calls = [actor.call("execute", [*posted, (operation, args)]) for actor, args in pairs]
        replies = self._gather(calls)
        # Shards compile at once, or in turn if one waits for another, so no sum or maximum will do.
        if seconds := _covered(chain.from_iterable(periods for _, periods in replies)):
            self._compile_seconds += seconds
            self._on_compiled(seconds)
        return [answer for answer, _ in replies]

    def compile_seconds(self) -> float:
        return self._compile_seconds


def _covered(periods: Iterable[Period]) -> float:
    """The seconds that lie within at least one of `periods`."""
    seconds = reached = 0.0
    for start, end in sorted(periods):
        seconds += max(0.0, end - max(start, reached))
        reached = max(reached, end)
    return seconds
