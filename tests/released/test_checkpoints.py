"""A checkpoint keeps what today's rules can use, and goes on from its core if that is nothing."""

import json

import pytest

import cluster_pdlp as cp
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs.checkpoints import format_2
from cluster_pdlp.jobs.checkpoints.manifest import Manifest
from cluster_pdlp.model.plain import to_plain, with_checksum
from tests import lps
from tests.conftest import ROOT
from tests.jobs.folders import assert_verified_optimum, events

JOBS = sorted(ROOT.glob("tests/fixtures/*/jobs/*"))
OF_DELETED_RULES = {"balance", "rebalanced_at", "metric"}  # today's metric is another rule


def scalars(value):
    """The values within a JSON value, in an order that does not depend on their keys."""
    if isinstance(value, dict):
        value = [item for key, item in value.items() if key not in OF_DELETED_RULES]
    return sorted(sum(map(scalars, value), [])) if isinstance(value, list) else [repr(value)]  # noqa: RUF017


def holds(whole, part):
    """Whether two JSON values are equal but for keys that `whole` adds."""
    if isinstance(part, dict):
        kept = part.keys() - OF_DELETED_RULES
        return all(key in whole and holds(whole[key], part[key]) for key in kept)
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize("job", JOBS, ids=lambda job: f"{job.parts[-3]}-{job.name}")
def test_every_scalar_of_a_checkpoint_is_read(job):
    for file in job.glob("checkpoints/*/manifest.json"):
        stored = json.loads(file.read_text())
        read = to_plain(Manifest.read(StoragePath.of(file.parent)))
        assert (read["spent"], read["checksums"]) == (stored["spent"], stored["checksums"])
        label = stored["label"]
        assert [*read["label"].values()] == [
            label["stage"],
            label["fingerprint"],
            label["tightening"],
        ]
        state = format_2.renamed(stored["state"])
        assert scalars(state) == scalars(stored["state"])
        assert holds(read["state"] | read["state"]["feasibility"], state)


@pytest.mark.parametrize("shards", [1, 2])
def test_a_state_of_unknown_rules_leaves_the_best_point_and_the_counts(tmp_path, shards):
    problem, seen = lps.solvable(1, 40, 60), []
    stopped = cp.solve(problem, out=tmp_path, iteration_limit=90)
    (tmp_path / "result.json").unlink()
    file = max(tmp_path.glob("checkpoints/*/manifest.json"))
    unknown = {"state": {"main": {"method": {"momentum": 0.9}}}}
    file.write_text(json.dumps(with_checksum(json.loads(file.read_text()) | unknown)))
    cp.solve(problem, out=tmp_path, shards=shards, progress=seen.append)
    assert (seen[0].iteration, seen[0].objective) == (
        90,
        pytest.approx(stopped.objective, rel=1e-12),
    )
    assert not events(tmp_path, "warning")
    assert_verified_optimum(problem, tmp_path)
