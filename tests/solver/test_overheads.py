"""That the rules weigh a GPU's costs, and not a CPU's."""

from types import SimpleNamespace

import pytest

from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.halpern.working_set import WorkingSetSize
from cluster_pdlp.solver.halpern.checks import CheckCosts
from cluster_pdlp.solver.halpern.working_set import WorkingSetRule
from cluster_pdlp.solver.overheads import Overheads, gpu_speedup
from cluster_pdlp.stages.rounds import first_round

MILLION = Header("", 100_000, 200_000, 1_000_000)


def rule_on(device):
    rule = WorkingSetRule.of(Options(), MILLION)
    rule.overheads = Overheads.of(Options(device=device), 1)
    return rule


def test_a_check_and_a_packing_cost_a_gpu_many_steps():
    rule = rule_on("cuda")
    assert 30 < CheckCosts.of(rule.step_work, rule.work, rule.overheads.check).check < 80
    assert 600 < rule.overheads.packing / rule.step_work < 1200


@pytest.mark.parametrize(
    ("device", "iterations", "adopted"),
    [("cpu", 500, True), ("cuda", 500, False), ("cuda", 20_000, True)],
)
def test_a_gpu_halves_its_working_set_only_once_that_pays(device, iterations, adopted):
    half = WorkingSetSize(100_000, 200_000, 100_000, 100_000)
    shards = SimpleNamespace(steps=SimpleNamespace(reduce=lambda *_: half, post=lambda _: None))
    assert rule_on(device).revise(shards, 0.0, {}, True, iterations) == adopted


@pytest.mark.parametrize(
    ("device", "header", "least", "most"),
    [
        ("cpu", MILLION, 10_000, 10_000),
        ("cuda", Header("", 10, 20, 100), 10_000, 10_000),
        ("cuda", MILLION, 150_000, 250_000),
    ],
)
def test_presolve_waits_for_as_long_as_it_would_take(device, header, least, most):
    options = Options(device=device)
    assert least <= first_round(options.tuning.first_round, gpu_speedup(options, header, 1)) <= most
