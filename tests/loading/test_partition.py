import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp
from cluster_pdlp.engines.local import start_local
from cluster_pdlp.generators import FAMILIES
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.model.options import Options
from cluster_pdlp.stages.load import load
from cluster_pdlp.tools.inspection import estimate_shards
from tests.generators.building import as_problem

STRUCTURED = {
    "supply-chain": FAMILIES["supply-chain"].of("small"),
    "heat-source": FAMILIES["heat-source"].of("small"),
    "design-match": FAMILIES["design-match"].of("small"),
}


@pytest.mark.parametrize(
    ("name", "most_sent"), [("supply-chain", 0.05), ("heat-source", 0.05), ("design-match", 0.3)]
)
def test_nonzeros_are_even_and_few_values_travel(name, most_sent):
    problem = as_problem(STRUCTURED[name])
    instance, options = MemoryInstance(problem), Options(shards=4)
    with start_local(options) as engine:
        load(engine, instance, options)
        sent = engine.shards.call(
            lambda s: s.block.rows.halo.traffic + s.block.columns.halo.traffic
        )
    estimates = estimate_shards(instance, 4)
    assert max(sent) <= most_sent * sum(problem.A.shape)
    assert all(found <= shard.values_sent for found, shard in zip(sent, estimates, strict=True))
    assert [shard.nonzeros for shard in estimates] == pytest.approx(
        [problem.A.nnz / 4] * 4, rel=0.1
    )


def test_a_coupling_row_does_not_make_every_column_shared():
    size = 200_000
    A = scipy.sparse.vstack([scipy.sparse.eye_array(size), np.ones((1, size))])
    estimates = estimate_shards(MemoryInstance(cp.Problem(np.ones(size), A, 0, 1)), 4)
    assert max(shard.values_sent for shard in estimates) < 0.01 * size
