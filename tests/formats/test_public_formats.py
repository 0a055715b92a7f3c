"""Other solvers' test files give the status and the objective that the index has from HiGHS.

A quadratic program, of which the index has neither, gives the Q that HiGHS reads.
"""

import csv
import shutil
import warnings

import pytest

import cluster_pdlp as cp
from tests.formats.test_mps_against_highs import REFUSED as REFUSED_MPS
from tests.formats.test_mps_against_highs import hessian, quiet_highs

STATUSES = {
    "Optimal": "optimal",
    "Empty": "optimal",
    "Infeasible": "primal_infeasible",
    "Unbounded": "dual_infeasible",
}
# With our status and objective. docs/internals/mps.md has each rule.
READ_DIFFERENTLY = {
    "cuopt_empty-problem-obj.mps": ("optimal", 81),  # the objective's constant
    "cuopt_good-mps-1-comments.mps": ("optimal", 0),
    "highs_comment.mps": ("optimal", -4),
    "qpsreader_milp.mps": ("dual_infeasible", 0),  # a negative upper bound frees the lower
    "qpsreader_rim_obj.qps": ("optimal", -2.2),  # HiGHS refuses the extension
}
REFUSED = REFUSED_MPS | {
    "highs_qcqp.lp": "quadratic constraints",
    "highs_semi-continuous.lp": "semi-continuous",
    "highs_semi-integer.lp": "semi-continuous",
    "moi_model1.lp": "special ordered sets",
    "qpsreader_rim_rhs.qps": "sets of RHS conflict",
    "scip_circle.lp": "quadratic constraints",
    "scip_meanvarxsc.lp": "quadratic constraints",
}


def test_each_file(data, tmp_path):
    with open(data / "INDEX.tsv") as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["set"] == "formats"]
    assert len(rows) == len(list((data / "formats").iterdir()))
    for row in rows:
        name, path = row["file"], data / "formats" / row["file"]
        with warnings.catch_warnings(action="ignore", category=cp.InputWarning):
            if name in REFUSED:
                highs_guesses = REFUSED[name] == "earlier entry"
                assert row["status"] in ("rejected", "not_lp") or highs_guesses, name
                with pytest.raises(cp.InputError, match=REFUSED[name]):
                    cp.read(path, integers="relax")
                continue
            if (Q := cp.read(path, integers="relax").Q) is not None:
                highs = quiet_highs()
                highs.readModel(str(shutil.copy(path, tmp_path / name.replace(".qps", ".mps"))))
                assert (hessian(highs) != Q).nnz == 0, name
                continue
            result = cp.solve(path, tol=1e-9, integers="relax")
        indexed = STATUSES.get(row["status"]), float(row["objective"] or 0)
        status, objective = READ_DIFFERENTLY.get(name, indexed)
        assert result.status == status, name
        assert (result.objective or 0) == pytest.approx(objective, rel=1e-6, abs=1e-6), name
