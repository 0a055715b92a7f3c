"""One set of tests for all engines, and failures of real processes on those with actors."""

import logging
import os
import shutil
import signal
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import psutil
import pytest
import ray

import cluster_pdlp as cp
from cluster_pdlp import engines, jit
from cluster_pdlp.engines import actors
from cluster_pdlp.engines.calls import ActorShards
from cluster_pdlp.engines.cluster import ClusterEngine
from cluster_pdlp.formats.inputs import open_instance
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs.monitor import JobMonitor
from cluster_pdlp.jobs.runs.records import latest_run
from cluster_pdlp.model.instance import Header
from cluster_pdlp.model.options import Options
from cluster_pdlp.solver.budget import Budget, Spent
from cluster_pdlp.tools.doctor import diagnose
from tests import instances, lps, qps
from tests.engines.conftest import remove_node
from tests.jobs.folders import COMMAND, assert_verified_optimum, events, until
from tests.jobs.test_edits import assert_fresh, changes, kept

PROBLEM = lps.solvable(1, 40, 60)
ENDLESS = ["--tol", "1e-300", "--time-limit", "120"]
UNDER_WAY = 60  # iterations before a fault

every_engine = pytest.mark.parametrize("on", ["local", "ray", "dask"], indirect=True)
clusters = pytest.mark.parametrize("on", ["ray", "dask"], indirect=True)


@pytest.fixture
def groups(monkeypatch):
    """The process ids of each group of actors that is started."""
    start, found = engines.start, []

    @contextmanager
    def spying(*arguments, **keywords):
        with start(*arguments, **keywords) as engine:
            shards = engine.shards.call(lambda _: os.getpid())
            driver = engine.drive(lambda *_: os.getpid(), JobMonitor())
            found.append(SimpleNamespace(shards=shards, driver=driver))
            yield engine

    monkeypatch.setattr(engines, "start", spying)
    return found


def once_under_way(fault):
    pending = [fault]
    return lambda progress: progress.iteration > UNDER_WAY and pending and pending.pop()()


def solve_through(fault, job, problem=PROBLEM, **options):
    """Solve with a `fault` under way, for which the driver waits, as its reports come late."""
    drive, struck = ClusterEngine.drive, job.with_name(f"{job.name}-struck")

    def drive_and_wait(engine, task, monitor):
        def waiting(shards, remote):
            def report(news):
                remote.report(news)
                if isinstance(news, cp.Progress) and news.iteration > UNDER_WAY:
                    until(struck.exists)

            return task(shards, SimpleNamespace(report=report, interrupted=remote.interrupted))

        return drive(engine, waiting, monitor)

    def strike():
        try:
            fault()
        finally:
            struck.touch()

    options |= {"threads": 1, "checkpoint_every": 0, "progress": once_under_way(strike)}
    with patch.object(ClusterEngine, "drive", drive_and_wait):
        result = cp.solve(problem, out=job, **options)
    assert events(job, "recovery")
    assert events(job, "resume")[0]["iteration"] > 0
    assert_verified_optimum(problem, job)
    return result


@every_engine
def test_a_job_moves_between_engines_and_keeps_its_bits(on, tmp_path):
    source, job = instances.save(PROBLEM, tmp_path / "lp"), tmp_path / "job"
    shape, seen = {"shards": 3, "threads": 1}, []
    cp.solve(source, out=job, iteration_limit=50, **shape)
    result = cp.solve(source, out=job, progress=seen.append, **shape, **on)
    lps.assert_optimal(PROBLEM, result, 1e-6)
    assert lps.bits(result) == lps.bits(cp.solve(PROBLEM, **shape))
    assert (seen[0].iteration, seen[-1].iteration) == (50, result.iterations)
    assert not ray.is_initialized()


@every_engine
def test_adaptive_steps_and_several_stages(on):
    problem, options = lps.solvable(2, 60, 80, 0.06), {"shards": 2, "threads": 1, "presolve": "on"}
    options |= {"online_preconditioning": True, "polish": True, "finish": "ipm", "tol": 1e-9}
    result = cp.solve(problem, **options, **on)
    lps.assert_optimal(problem, result, 1e-9)
    assert lps.bits(result) == lps.bits(cp.solve(problem, **options))


@every_engine
def test_certificate(on):
    problem = cp.Problem([2, -1], [[1, -1], [1, -1]], [None, 2], [1, None])
    lps.assert_certificate(problem, cp.solve(problem, shards=2, **on))


@every_engine
def test_ctrl_c(on):
    interrupt = once_under_way(lambda: signal.raise_signal(signal.SIGINT))
    result = cp.solve(PROBLEM, tol=1e-300, shards=2, progress=interrupt, **on)
    assert result.status == "interrupted"
    assert lps.errors(PROBLEM, result).max() < 0.2


@every_engine
def test_one_shards_bad_input_is_reported_and_not_retried(on, tmp_path):
    def missing_row(table):
        return table.take([1, *range(1, len(table))])

    source = instances.save(PROBLEM, tmp_path / "lp", change={"rows": missing_row})
    with pytest.raises(cp.InputError, match=r"row [01] is (repeated|missing)"):
        cp.solve(source, shards=2, **on)


@clusters
def test_a_large_problem_takes_all_nodes(on):
    with engines.start(Options.of(on), Header("large", 1, 1, 10**8)) as engine:
        assert (engine.shards.size, engine.threads) == (2, 2)
        parents = engine.shards.call(lambda _: os.getppid())
        shards = engine.shards.call(lambda _: os.getpid())
        driver = engine.drive(lambda *_: os.getpid(), JobMonitor())
    assert len(set(shards)) == 2
    assert os.getpid() not in (*shards, driver)
    if on.get("engine") == "ray":
        assert len(set(parents)) == 2


@clusters
@pytest.mark.parametrize("victim", ["shard", "driver"])
def test_a_killed_actor_changes_no_bit(on, victim, groups, tmp_path):
    def kill():
        os.kill(groups[0].shards[1] if victim == "shard" else groups[0].driver, signal.SIGKILL)

    result = solve_through(kill, tmp_path, shards=3, **on)
    assert lps.bits(result) == lps.bits(cp.solve(PROBLEM, shards=3, threads=1))


@clusters
def test_a_stored_quadratic_program_loses_a_shard_and_no_bit(on, groups, tmp_path):
    def kill():
        os.kill(groups[0].shards[1], signal.SIGKILL)

    source = qps.save(qps.solvable(1, "all", 40, 60, 0.1)[0], tmp_path / "qp")
    result = solve_through(kill, tmp_path / "job", source, shards=2, **on)
    assert lps.bits(result) == lps.bits(cp.solve(source, shards=2, threads=1))


@clusters
def test_a_shard_on_each_gpu_and_the_loss_of_one(on, groups, tmp_path):
    def kill():
        os.kill(groups[0].shards[1], signal.SIGKILL)

    solve_through(kill, tmp_path, shards=2, device="cuda", **on)
    with pytest.raises(cp.InputError, match=r"3 shards need a GPU each.* has 2"):
        cp.solve(PROBLEM, shards=3, device="cuda", startup_timeout=2, **on)


@clusters
def test_more_shards_than_gpus(on):
    options = {"device": "cuda", "shards_per_gpu": 2, "iteration_limit": 15}
    shared = cp.solve(PROBLEM, shards=4, **options, **on)  # before either device's first check
    assert shared.x == pytest.approx(cp.solve(PROBLEM, shards=4, iteration_limit=15).x, abs=1e-4)
    assert not np.array_equal(shared.x, cp.solve(PROBLEM, iteration_limit=0).x)
    assert "NCCL" not in shared.message
    with pytest.raises(cp.InputError, match=r"5 shards need a GPU for every 2.* has 2"):
        cp.solve(PROBLEM, shards=5, startup_timeout=2, **options, **on)


@clusters
def test_doctor(on, tmp_path):
    source = instances.save(PROBLEM, tmp_path / "lp")
    found = diagnose(Options.of({**on, "out": tmp_path / "job"}), source)
    assert [link.latency > 0 and link.bandwidth > 0 for link in found.links] == [True] * 2
    assert [access.error for access in found.storage] == [None] * 4
    assert not any((tmp_path / "job").iterdir())
    assert [(node.cpus, node.gpus) for node in found.nodes] == [(2, 1)] * 2
    assert [device.exchange for device in found.devices[-2:]] == [None, "host memory"]
    assert all(device.passed for device in found.devices)


@clusters
def test_a_frozen_shard(on, groups, tmp_path):
    try:
        freeze = lambda: os.kill(groups[0].shards[1], signal.SIGSTOP)  # noqa: E731
        solve_through(freeze, tmp_path, shards=3, failure_timeout=6, **on)
        assert "has not answered" in events(tmp_path, "recovery")[0]["message"]
        if on.get("engine") == "ray":
            until(lambda: not psutil.pid_exists(groups[0].shards[1]), 30)
    finally:
        with suppress(ProcessLookupError):
            os.kill(groups[0].shards[1], signal.SIGCONT)


@pytest.mark.parametrize("on", ["ray"], indirect=True)
def test_recoveries_share_one_connection_to_ray(on, groups, tmp_path, monkeypatch):
    def kill():
        os.kill(groups[0].shards[1], signal.SIGKILL)

    init, calls = ray.init, []
    monkeypatch.setattr(ray, "init", lambda *a, **k: calls.append(a) or init(*a, **k))
    solve_through(kill, tmp_path, shards=2, **on)
    assert len(calls) == 1


@clusters
def test_retries_are_bounded(on, groups):
    kill = once_under_way(lambda: os.kill(groups[0].shards[0], signal.SIGKILL))
    with pytest.raises(cp.EngineError, match=r"lost an actor.*Gave up after 0 retries") as loss:
        cp.solve(PROBLEM, tol=1e-300, time_limit=60, shards=2, retries=0, progress=kill, **on)
    assert len(str(loss.value)) < 300


@every_engine
def test_the_drivers_clock_stands_still_while_a_shard_compiles(on, monkeypatch, caplog):
    def compile_on_last_shard(shard):
        if shard.transport.rank == 1:
            jit.kernel(eval("lambda: 0"))()  # without a file, it is in no cache

    def task(shards, monitor):
        started, before = time.perf_counter(), shards.compile_seconds()
        budget = Budget(Options(), monitor.interrupted, Spent(), shards.compile_seconds)
        shards.call(compile_on_last_shard)
        return shards.compile_seconds() - before, budget.seconds, time.perf_counter() - started

    monkeypatch.setattr(jit.COMPILE_TIMER, "announce", type(jit.COMPILE_TIMER)().announce)
    caplog.set_level(logging.INFO, "cluster_pdlp")
    options, remote = (
        Options.of({"shards": 2, "threads": 1, **on}),
        jit.COMPILE_TIMER.remote_seconds,
    )
    with engines.start(options, open_instance(PROBLEM).header) as engine:
        compiling, solving, wall = engine.drive(task, JobMonitor())
    assert 0 < compiling < compiling + solving <= wall
    assert jit.COMPILE_TIMER.remote_seconds - remote == pytest.approx(compiling if on else 0)
    assert caplog.messages.count(jit.NOTICE) == 1


def test_shards_that_compile_at_once_or_in_turn_count_each_second_once():
    replies = [("a", [(0, 2), (5, 6)]), ("b", [(1, 3)]), ("c", [(1, 2)]), ("d", [])]
    shards = ActorShards([SimpleNamespace(call=lambda *_: None)] * 4, lambda _: replies)
    assert shards.call(print) == ["a", "b", "c", "d"]
    assert shards.compile_seconds() == 4


@clusters
def test_too_many_shards(on):
    with pytest.raises(cp.EngineError, match="did not place 9 shards"):
        cp.solve(PROBLEM, shards=9, startup_timeout=1, **on)


def test_a_shard_that_answers_but_is_blocked_is_noticed(monkeypatch):
    monkeypatch.setattr(actors, "STUCK_SECONDS", 0.2)
    role, stuck = actors.ShardService("127.0.0.1"), threading.Event()
    role.listen(0, 1, b"secret", 1, None, 60.0)
    order = threading.Thread(target=role.execute, args=([(lambda _: stuck.wait(60), ())],))
    order.start()
    assert "blocked" in str(until(lambda: role.call("ping")).error)
    stuck.set()
    order.join()
    assert role.call("ping") is False
    role.close()


def test_dask_keeps_nothing_of_a_killed_client(dask_cluster, tmp_path):
    def held(dask_worker):
        ours = [thread for thread in threading.enumerate() if "cluster-pdlp" in thread.name]
        return len(ours) + len(dask_worker.state.actors)

    source, job = instances.save(PROBLEM, tmp_path / "lp"), tmp_path / "job"
    flags = ["--address", dask_cluster.scheduler_address, "--shards", "2", "--out", job, *ENDLESS]
    with subprocess.Popen([*COMMAND, "solve", source, *flags, "--quiet"]) as solver:
        until(lambda: any(job.glob("log/*.jsonl")) and events(job, "progress"))
        solver.kill()
    with dask_cluster.get_client() as client:
        until(lambda: not any(client.run(held).values()), 30)


def test_a_job_submitted_to_dask_outlives_the_client_and_its_worker(dask_cluster, tmp_path):
    source, job = instances.save(PROBLEM, tmp_path / "lp"), tmp_path / "job"
    flags = ["--address", dask_cluster.scheduler_address, "--shards", "2", "--out", job]
    submit = [*COMMAND, "submit", source, *flags, *ENDLESS, "--checkpoint-every", "0.2"]
    subprocess.run(submit, check=True, capture_output=True)
    until(lambda: events(job, "checkpoint"))
    os.kill(latest_run(StoragePath.of(job)).process.pid, signal.SIGKILL)
    until(lambda: events(job, "resume"))
    assert cp.Job(job).cancel().result.status == "interrupted"
    cp.submit(source, job, address=dask_cluster.scheduler_address).wait()
    assert_verified_optimum(source, job)


def test_the_users_own_ray_connection_is_used_and_left_with_all_its_cpus(cluster):
    with ray.init(cluster.address):
        assert cp.solve(PROBLEM, engine="ray", shards=2, tol=1e-3).status == "optimal"
        until(lambda: ray.available_resources().get("CPU") == 4, 30)
        port = cluster.address.rpartition(":")[2]
        assert cp.solve(PROBLEM, address=f"localhost:{port}", tol=1e-2).status == "optimal"
        with pytest.raises(cp.InputError, match="is connected to the Ray cluster at"):
            cp.solve(PROBLEM, address=f"192.0.2.1:{port}")  # which is only compared


def test_a_removed_ray_node_leaves_fewer_shards(cluster, tmp_path):
    def remove():
        (node,) = cluster.worker_nodes
        remove_node(cluster, node, allow_graceful=False)

    solve_through(remove, tmp_path, shards=3, address=cluster.address, failure_timeout=6)
    assert [line["shards"] for line in events(tmp_path, "start")] == [3, 2]


@pytest.mark.parametrize("engine", ["ray", "dask"])
def test_an_address_where_nothing_listens(engine, monkeypatch):
    monkeypatch.setattr("cluster_pdlp.engines.dask_connection.CONNECT_SECONDS", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(cp.EngineError, match=r"no (Ray cluster|Dask scheduler) answers"):
            cp.solve(PROBLEM, engine=engine, address=f"127.0.0.1:{reserved.getsockname()[1]}")


@clusters
def test_edits_reach_loaded_shards_and_outlive_a_killed_one(on, groups, tmp_path):
    shape = {"shards": 2, "threads": 1, "finish": "none"}
    source, away = instances.save(PROBLEM, tmp_path / "lp"), tmp_path / "away"
    (first, once), results = changes(PROBLEM, 0), []
    second, twice = changes(once, 1)
    with kept(source, **shape, **on) as solver:
        solver.solve()
        source.rename(away)  # so that no shard can read the matrix
        solver.edit(**first)
        results.append(solver.solve())
        assert len(groups) == 1

        away.rename(source)
        os.kill(groups[0].shards[1], signal.SIGKILL)
        solver.edit(**second)
        results.append(solver.solve())
        assert len(groups) == 2

        shutil.rmtree(source)
        solver.edit(c=once.c)
        results.append(solver.solve())
    for result, problem in zip(results, (once, twice, lps.changed(twice, c=once.c)), strict=True):
        assert_fresh(result, problem, **shape)
