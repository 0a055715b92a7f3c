import os
import signal
import socket
import time

import pytest
import ray

import cluster_pdlp as cp
from cluster_pdlp import engines
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from tests import lps

PROBLEM = lps.solvable(1, 40, 60)


@pytest.fixture
def on_ray(cluster):
    return {"engine": "ray", "address": cluster.address}


def test_two_nodes_give_the_bits_of_the_local_engine(on_ray):
    seen = []
    result = cp.solve(PROBLEM, shards=3, threads=1, progress=seen.append, **on_ray)
    lps.assert_optimal(PROBLEM, result, 1e-6)
    assert lps.bits(result) == lps.bits(cp.solve(PROBLEM, shards=3, threads=1))
    assert (seen[0].iteration, seen[-1].iteration) == (0, result.iterations)
    assert not ray.is_initialized()


def test_a_large_problem_takes_both_nodes_and_the_driver_is_a_process_of_its_own(on_ray):
    class Silent:
        report = interrupted = staticmethod(lambda *_: False)

    with engines.start(Options(**on_ray), Header("large", 1, 1, 10**8)) as engine:
        assert (engine.shards.size, engine.threads) == (2, 2)
        nodes = engine.shards.run(lambda _: ray.get_runtime_context().get_node_id())
        shards = engine.shards.run(lambda _: os.getpid())
        driver = engine.drive(lambda *_: os.getpid(), Silent())
    assert len(set(nodes)) == 2
    assert len({*shards, driver, os.getpid()}) == 4


def test_certificate(on_ray):
    problem = cp.Problem([2, -1], [[1, -1], [1, -1]], [None, 2], [1, None])
    lps.assert_certificate(problem, cp.solve(problem, shards=2, **on_ray))


def test_ctrl_c(on_ray):
    pending = [signal.SIGINT]

    def interrupt(progress):
        if progress.iteration > 100 and pending:
            signal.raise_signal(pending.pop())

    result = cp.solve(PROBLEM, tol=1e-300, shards=2, progress=interrupt, **on_ray)
    assert result.status == "interrupted"
    assert lps.errors(PROBLEM, result).max() < 0.1


def test_a_lost_shard_is_an_error_and_not_a_hang(on_ray):
    def die_while_awaited(shard):
        if shard.transport.rank == 1:
            os._exit(1)
        shard.transport.receive(1, float)

    started = engines.start(Options(shards=2, **on_ray), Header("", 1, 1, 1))
    with started as engine, pytest.raises(cp.EngineError, match="lost an actor"):
        engine.shards.run(die_while_awaited)


def test_the_users_own_connection_is_used_and_left_with_all_its_cpus(cluster):
    with ray.init(cluster.address):
        assert cp.solve(PROBLEM, engine="ray", shards=2, tol=1e-3).status == "optimal"
        with pytest.raises(cp.EngineError, match="did not place 9 shards"):
            cp.solve(PROBLEM, engine="ray", shards=9, startup_timeout=1)
        deadline = time.monotonic() + 30
        while ray.available_resources().get("CPU") != 4:
            assert time.monotonic() < deadline
            time.sleep(0.1)


def test_an_address_where_nothing_listens():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(cp.EngineError, match="no Ray cluster answers"):
            cp.solve(PROBLEM, engine="ray", address=f"127.0.0.1:{reserved.getsockname()[1]}")
