"""The test that a loaded problem's objective is convex."""

from operator import attrgetter

from cluster_pdlp.engines.machine import usable_memory
from cluster_pdlp.formats.inputs import AnyInstance
from cluster_pdlp.loading.block import Block
from cluster_pdlp.loading.coupling import Defect, Definiteness
from cluster_pdlp.model.errors import DeclinedError, NotConvexError
from cluster_pdlp.model.in_memory import MemoryInstance, gathered
from cluster_pdlp.model.instance import BATCH_SIZE, Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.model.problem import mirrored
from cluster_pdlp.shard.curvature import lanczos_definiteness
from cluster_pdlp.solver.group import Part

_BYTES_PER_NONZERO = 150  # of the lower triangle, while Q is gathered and scaled


def require_convex(blocks: Part[Block], instance: AnyInstance, options: Options) -> Definiteness:
    """Refuse the loaded `instance` if it is not convex, or say how exactly it is.

    Where the shards' rows of Q cannot tell, this process factorises Q if it has the memory.
    If it cannot either, the shards run Lanczos's method.
    """
    if not (header := instance.header).is_quadratic:
        return Definiteness.SEMIDEFINITE
    from cluster_pdlp.direct.convexity import definiteness  # slow to import

    found, memory = blocks.call(attrgetter("operator.convexity")), usable_memory()
    if defect := min(filter(None, (each.defect for each in found)), default=None):
        raise _not_convex(header, _describe(instance, defect))
    if all(each.dominant for each in found):
        return Definiteness.SEMIDEFINITE
    try:
        nonzeros, stored = header.quadratic_nonzeros, not isinstance(instance, MemoryInstance)
        if options.presolve == "off" and stored and nonzeros > BATCH_SIZE:
            raise DeclinedError("presolve is off, so no process may hold all of it")
        if nonzeros > min(options.tuning.most_factorized_nonzeros, memory // _BYTES_PER_NONZERO):
            raise DeclinedError("it is too large for one process")
        (share,) = instance.shares(1)
        Q = mirrored(gathered(share.quadratic_entries(), header.columns, header.columns))
        verdict = definiteness(-Q if header.maximize else Q, memory - _BYTES_PER_NONZERO * nonzeros)
    except (DeclinedError, MemoryError):
        verdict = blocks.call(lanczos_definiteness)[0]
    if verdict is Definiteness.INDEFINITE:
        raise _not_convex(header, "it has eigenvalues of both signs")
    return verdict


def _not_convex(header: Header, reason: str) -> NotConvexError:
    sense, sign = ("maximise", "negative") if header.maximize else ("minimise", "positive")
    return NotConvexError(
        f"{header.source} is not convex: to {sense}, Q must be {sign} semidefinite, but {reason}"
    )


def _describe(instance: AnyInstance, defect: Defect) -> str:
    row, column = (instance.label("column", index) for index in defect[:2])
    value = -defect.value if instance.header.maximize else defect.value
    if defect.row == defect.column:
        return f"its diagonal entry for {row} is {value:g}"
    return f"its entry {value:g} for {row} and {column} is too large for their diagonal entries"
