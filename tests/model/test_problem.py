import pickle

import numpy as np
import pytest
import scipy.sparse

import cluster_pdlp as cp

inf, nan = np.inf, np.nan
GOOD = {"c": [1, 2], "A": [[1, 1]], "row_lower": 1, "row_upper": inf}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": [1, nan]}, "c is nan at column 1"),
        ({"c": [inf, 1], "col_names": ["a", "b"]}, r"c is inf at column 0 \('a'\)"),
        ({"c": [[1, 2]]}, r"c has shape \(1, 2\)"),
        ({"c": ["x", 1]}, "c must hold real numbers"),
        ({"c": [1j, 1]}, "c must hold real numbers"),
        ({"A": [[0, 0], [1, nan]]}, "A is nan at row 1, column 1"),
        ({"A": [[1, 2, 3]]}, r"A has shape \(1, 3\); expected \(rows, 2\)"),
        ({"A": [1, 2]}, r"A has shape \(2,\)"),
        ({"A": [[1, 2], [3]]}, "A must hold real numbers"),
        ({"row_lower": [1, 2]}, r"row_lower has shape \(2,\); expected \(1,\)"),
        ({"row_upper": nan}, "row_upper is nan at row 0"),
        ({"col_lower": [0, 1e20]}, "col_lower is inf at column 1"),
        ({"offset": nan}, "offset is nan"),
        ({"maximize": "no"}, "maximize is 'no'"),
        ({"row_names": ["a", "b"]}, "row_names has 2 names; expected 1"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(change, message):
    with pytest.raises(cp.InputError, match=message):
        cp.Problem(**{**GOOD, **change})


def test_huge_and_missing_bounds_are_infinite():
    problem = cp.Problem([1, 1, 1], None, [], [], [-1e20, None, -9e19], None)
    assert list(problem.col_lower) == [-inf, -inf, -9e19]
    assert list(problem.col_upper) == [inf] * 3


def test_repeated_entries_add_up_without_touching_the_argument():
    values = np.array([100, 100, 0], np.int8)
    A = scipy.sparse.coo_matrix((values, ([0, 0, 0], [1, 1, 0])), shape=(1, 2))
    problem = cp.Problem([1, 1], A, 0, 1)
    assert problem.A.toarray().tolist() == [[0, 200]]
    assert (problem.A.nnz, A.nnz) == (1, 3)


def test_edits_after_construction_are_used_and_checked():
    problem = cp.Problem(**GOOD)
    problem.row_lower[0], problem.row_upper[0] = 5, 1e20
    assert cp.solve(problem).objective == pytest.approx(5, rel=1e-5)
    problem.c[1] = nan
    with pytest.raises(cp.InputError, match="c is nan"):
        cp.solve(problem)


def test_problems_and_results_can_go_to_other_processes():
    problem = pickle.loads(pickle.dumps(cp.Problem(**GOOD, col_names=["é", "b"])))
    assert problem.col_names == ["é", "b"]
    result = pickle.loads(pickle.dumps(cp.solve(problem)))
    assert result.x == pytest.approx([1, 0], abs=1e-5)


BLOCKS = {"c": [1, 2], "G": [[1, 1], [0, 1]], "h": [3, 0], "A": [[1, -1]], "b": [1], "u": [9, 9]}


def assert_blocks(problem):
    assert problem.A.toarray().tolist() == [[1, 1], [0, 1], [1, -1]]
    assert (list(problem.row_lower), list(problem.row_upper)) == ([3, 0, 1], [np.inf, np.inf, 1])
    assert cp.solve(problem, tol=1e-8).x == pytest.approx([2, 1], abs=1e-6)


def test_from_blocks():
    assert_blocks(cp.Problem.from_blocks(**BLOCKS))
    assert_blocks(cp.Problem.from_blocks(**BLOCKS | {"G": scipy.sparse.csc_array(BLOCKS["G"])}))
    assert cp.Problem.from_blocks([1, 2], A=[[1, 1]], b=[1]).A.shape == (1, 2)
    with pytest.raises(cp.InputError, match="G is given without h"):
        cp.Problem.from_blocks([1, 2], G=[[1, 1]])
    with pytest.raises(cp.InputError, match=r"G has shape \(1, 3\)"):
        cp.Problem.from_blocks([1, 2], [[1, 1, 1]], [1])


@pytest.mark.parametrize("layout", ["to_dense", "to_sparse_coo", "to_sparse_csr", "to_sparse_csc"])
@pytest.mark.filterwarnings("ignore:Sparse")
def test_from_torch(layout):
    torch = pytest.importorskip("torch", reason="torch is too large for the dev extra")
    tensors = {
        name: torch.tensor(values, dtype=torch.float32, requires_grad=True)
        for name, values in BLOCKS.items()
    }
    matrices = {name: getattr(tensors[name], layout)() for name in "GA"}
    assert_blocks(cp.Problem.from_blocks(**tensors | matrices))


@pytest.mark.parametrize("Q", [2, [2, 2], [[2, 0], [0, 2]], scipy.sparse.eye_array(2) * 2])
def test_a_diagonal_term_may_be_a_scalar_a_vector_or_a_matrix(Q):
    assert cp.Problem([1, 1], None, None, None, Q=Q).Q.toarray().tolist() == [[2, 0], [0, 2]]


def test_a_term_of_zeros_is_none_and_rounding_is_evened_out():
    linear = cp.Problem([1, 1], None, None, None, Q=[0, 0], F=np.zeros((3, 2)))
    assert linear.Q is linear.F is None
    Q = cp.Problem([1, 1], None, None, None, Q=[[1, 0.3], [0.1 + 0.2, 1]]).Q
    assert Q[0, 1] == Q[1, 0] == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ({"Q": [[2, 1], [0, 2]]}, r"not symmetric: Q\[0, 1\] is 1.0 and Q\[1, 0\] is 0.0"),
        ({"Q": [1, 2, 3]}, r"Q has shape \(3,\); expected \(2, 2\)"),
        ({"Q": [[1, 2]]}, r"Q has shape \(1, 2\)"),
        ({"Q": [1, np.nan]}, "Q is nan at row 1, column 1"),
        ({"Q": [1j, 1]}, "real numbers"),
        ({"F": [[1, 2, 3]]}, r"F has shape \(1, 3\)"),
        ({"F": [[1, np.inf]]}, "F is inf at row 0, column 1"),
    ],
)
def test_a_bad_quadratic_term(term, message):
    with pytest.raises(cp.InputError, match=message):
        cp.Problem([1, 1], None, None, None, **term)
