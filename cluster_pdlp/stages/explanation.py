"""What a result's message says beyond its status: the worst lines, or why there is no solution."""

import math
from contextlib import suppress
from itertools import chain

from cluster_pdlp.loaded.run import LoadedRun
from cluster_pdlp.model.errors import Error
from cluster_pdlp.model.instance import Kind
from cluster_pdlp.model.names import named_label
from cluster_pdlp.model.result import INFEASIBLE, Status
from cluster_pdlp.shard.certificates.rays import Ray
from cluster_pdlp.shard.culprits import (
    Culprit,
    Culprits,
    carrying_bounds,
    carrying_lines,
    worst_line,
)
from cluster_pdlp.solver.budget import StageName
from cluster_pdlp.solver.outcome import Outcome
from cluster_pdlp.stages.context import SolveContext

_NAMED = 6  # the most lines of a certificate, and the most bounds
_LASTING_STALL = 4.0  # the growth of the iterations, without progress, that the user is told of


def explanation(context: SolveContext, outcome: Outcome) -> list[str]:
    """The sentences about the point or the certificate that the shards hold at the end."""
    if ray := outcome.certificate:
        return [_radius(ray), _support(context, ray)]
    if outcome.status in INFEASIBLE:
        return []
    if outcome.status is Status.OPTIMAL:
        return _worst(context, "row")
    stall = stall_report(context, context.run)
    sentences = [stall] if stall else [context.suspicion, *_worst(context, "row")]
    return list(filter(None, sentences))


def stall_report(context: SolveContext, run: LoadedRun) -> str | None:
    """If a run has long stalled, say so, with the worst lines and what to try."""
    state = run.state
    if not (state and state.convergence.stalled(state.main.iterations, _LASTING_STALL)):
        return None
    idle = state.main.iterations - state.convergence.last_progress
    remedies = ["a looser tol", "rescaling or removing the worst lines"]
    if not context.header.is_quadratic:
        remedies.append("another method")
    tried = context.ledger.spent.includes(StageName.COLD_INTERIOR_POINT)
    if context.whole.spare_memory > 0 and not tried:
        remedies.append("finish='ipm'")
    sentences = [f"The iterations have stalled: the last {idle:,} have not halved the error."]
    sentences += filter(None, [context.suspicion])
    if run is context.run:
        sentences += _worst(context, "row") + _worst(context, "column")
    return " ".join([*sentences, f"Try {', '.join(remedies[:-1])} or {remedies[-1]}."])


def _worst(context: SolveContext, kind: Kind) -> list[str]:
    """A sentence about the line with the largest relative residual, if any line has a residual."""
    lines = _merged(context.run.shards.call(worst_line, kind), 1).heaviest
    fault = "misses its bound by" if kind == "row" else "has a dual residual of"
    return [
        f"The worst {kind} is {label}, which {fault} {line.value:.2g}."
        for line, label in zip(lines, _labels(context, kind, lines), strict=True)
    ]


def _radius(ray: Ray) -> str:
    if ray.radius == math.inf:
        return "The proof has an unlimited radius."
    ruled_out = "solution" if ray.kind == "row" else "dual solution"
    return f"The proof has a radius of {ray.radius:.1e}: no {ruled_out} has a 1-norm below that."


def _support(context: SolveContext, ray: Ray) -> str:
    """A sentence that names the rows and bounds of a ray y, or the columns of a ray x."""
    lines = _merged(context.run.shards.call(carrying_lines, ray, _NAMED), _NAMED)
    listed = _listed(_labels(context, ray.kind, lines.heaviest), lines.total, ray.kind)
    if ray.kind == "column":
        return f"The ray moves {listed}."
    bounds = _merged(context.run.shards.call(carrying_bounds, ray, _NAMED), _NAMED)
    labels = _labels(context, "column", bounds.heaviest)
    sides = [
        f"the {'lower' if bound.value > 0 else 'upper'} bound of {label}"
        for bound, label in zip(bounds.heaviest, labels, strict=True)
    ]
    together = f", together with {_listed(sides, bounds.total, 'bound')}" if sides else ""
    return f"The conflict lies in {listed}{together}."


def _merged(by_shard: list[Culprits], count: int) -> Culprits:
    lines = chain.from_iterable(shard.heaviest for shard in by_shard)
    ranked = sorted(lines, key=lambda line: (-line.weight, line.number))
    return Culprits(sum(shard.total for shard in by_shard), ranked[:count])


def _labels(context: SolveContext, kind: Kind, lines: list[Culprit]) -> list[str]:
    """Describe each line by its number and name. Reading the names is worth no failure."""
    numbers, names = [line.number for line in lines], {}
    with suppress(Error):
        names = context.loaded.instance.some_names(kind, numbers) if numbers else {}
    return [named_label(kind, number, names.get(number) or None) for number in numbers]


def _listed(labels: list[str], total: int, noun: str) -> str:
    if more := total - len(labels):
        labels = [*labels, f"{more:,} lighter {noun}{'s' * (more > 1)}"]
    return " and ".join(filter(None, [", ".join(labels[:-1]), *labels[-1:]]))
