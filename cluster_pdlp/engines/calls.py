"""Calls to actors, and a group of shards made of them."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Protocol

from cluster_pdlp.engines.engine import T
from cluster_pdlp.model.errors import EngineError
from cluster_pdlp.solver.group import ShardGroup

Call = Future[Any]
# Gives all answers, or raises the first failure: the others may be waiting for the failed shard.
Gather = Callable[[Sequence[Call]], list[Any]]


class Actor(Protocol):
    """A handle on a `Role` in another process. It can be sent to the driver."""

    def call(self, method: str, *arguments: Any) -> Call: ...


@dataclass(frozen=True)
class Raised:
    """An error as an answer. Whatever the cluster itself raises then means a lost actor."""

    error: Exception


def answer_of(call: Call) -> Any:
    try:
        answer = call.result()
    except Exception as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise EngineError(f"the cluster lost an actor of this job: {cause}") from error
    if isinstance(answer, Raised):
        raise answer.error
    return answer


class ActorShards(ShardGroup):
    def __init__(self, actors: Sequence[Actor], gather: Gather) -> None:
        self.size = len(actors)
        self._actors = actors
        self._gather = gather

    def scatter(self, operation: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> list[T]:
        pairs = zip(self._actors, arguments, strict=True)
        return self._gather([actor.call("execute", operation, own) for actor, own in pairs])
