"""Jobs on storage that fails. SOAK_FAULTS sets the length of the soak, and SOAK_SEED its faults."""

import json
import os
import random
import re
import secrets
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

import pytest
from moto.s3.models import s3_backends

import cluster_pdlp as cp
from cluster_pdlp.formats import retries
from cluster_pdlp.formats.storage import StoragePath
from cluster_pdlp.jobs import recovery
from cluster_pdlp.jobs.monitor import LOGGER
from cluster_pdlp.jobs.runs.lease import Lease
from cluster_pdlp.model.errors import UnreadableError
from tests import lps
from tests.cli.test_commands import run
from tests.jobs.folders import events, until
from tests.s3 import BUCKET, MISHAPS, REFUSALS, serving, uri
from tests.tunings import FINE_CUT

PROBLEM = lps.solvable(1, 40, 60)
DENIALS = [name for name, status in REFUSALS.items() if status < 500]


@pytest.fixture(scope="module")
def server():
    with pytest.MonkeyPatch.context() as patch, serving(patch) as s3:
        patch.setattr(retries, "PAUSES", (0.01,))
        patch.setattr(recovery, "LONGEST_PAUSE", 0.0)
        yield s3


@pytest.fixture
def job():
    return uri(secrets.token_hex(4))


@pytest.fixture
def notices(monkeypatch):
    found = []
    monkeypatch.setattr(LOGGER, "log", lambda level, message: found.append(message))
    return found


def committed(job):
    """The iterations of a job's checkpoints, from the server's own memory."""
    (account,) = s3_backends.values()
    objects, prefix = account["aws"].buckets[BUCKET].keys, StoragePath.of(job).path[1:]
    keys = [key for key in list(objects) if re.match(f"{prefix}/checkpoints/.*manifest", key)]
    return sorted(json.loads(objects[key].value)["spent"]["iterations"] for key in keys)


def failing(fault, pattern):
    return lambda method, path: fault if re.search(pattern, f"{method} {path}") else None


@pytest.mark.parametrize(
    ("denial", "request_"),
    [*((denial, "GET .*checkpoints.*parquet") for denial in DENIALS)]
    + [("ExpiredToken", f"{method} .*checkpoints.*manifest") for method in ("HEAD", "GET")],
)
def test_a_refusal_is_no_damage(s3, job, denial, request_):
    for limit in (50, 100):
        cp.solve(PROBLEM, out=job, iteration_limit=limit)
    s3.fault = failing(denial, request_)
    with pytest.raises(cp.Error, match="checkpoints/000002"):
        cp.solve(PROBLEM, out=job, checkpoint_every=0, retries=1)
    assert committed(job) == [50, 100]
    s3.fault = lambda method, path: None
    assert lps.bits(cp.solve(PROBLEM, out=job)) == lps.bits(cp.solve(PROBLEM))


@pytest.mark.parametrize("request_", ["PUT .*checkpoints", "GET .*prefix=.*checkpoints"])
def test_a_token_that_expires_in_mid_solve_only_puts_checkpoints_off(s3, job, notices, request_):
    def fault(method, path):
        written, skipped = (
            any(words in notice for notice in notices) for words in ("holds", "going on without")
        )
        return (written and not skipped and failing("ExpiredToken", request_)(method, path)) or None

    s3.fault = fault
    cp.solve(PROBLEM, out=job, checkpoint_every=0, iteration_limit=200, retries=0)
    assert s3.injected
    assert committed(job)[-1] == 200


def test_a_cut_that_cannot_be_read_is_not_replaced(s3, job):
    cp.solve(PROBLEM, out=job, shards=2, tuning=FINE_CUT, iteration_limit=50)
    for part in ("manifest", "labels"):
        s3.fault = failing("ExpiredToken", f"/cut/{part}")
        with pytest.raises(cp.Error, match=f"cut/{part}"):
            cp.solve(PROBLEM, out=job, shards=2, tuning=FINE_CUT, retries=0)


def test_shards_that_may_not_write_are_found_out_before_the_first_iteration(s3, job):
    s3.fault, seen = failing("AccessDenied", r"PUT .*/runs/\."), []
    with pytest.raises(cp.StorageError, match="access is denied"):
        cp.solve(PROBLEM, out=job, retries=0, progress=seen.append)
    assert not seen


def test_a_heartbeat_that_is_replaced_while_it_is_read(s3, job):
    def replace_before_get(method, path):
        if method == "GET" and path.endswith(".json") and next(reads) % 3 < 2:
            lease.run.error = "x" * (len(lease.run.error or "") + 7)
            lease.beat()

    lease, reads = Lease(StoragePath.of(job), "0" * 8), count()
    s3.fault = replace_before_get
    assert cp.Job(job).status().state == "running"
    with pytest.raises(cp.InputError, match="is in use"):
        Lease(StoragePath.of(job), "1" * 8)
    with pytest.raises(TimeoutError):
        cp.Job(job).wait(timeout=0.5)


@pytest.mark.parametrize("file", ["result.json", "job.json", "/runs/0", "manifest.json"])
def test_what_cannot_be_read_is_an_error_and_not_a_state(s3, file):
    job = uri(f"states/{file.strip('/')[:3]}")
    cp.solve(PROBLEM, out=job, tol=1e-2)
    s3.fault = failing("ExpiredToken", f"GET .*{file}")
    with pytest.raises(cp.InputError, match="may have expired"):
        cp.Job(job).status()
    assert run("status", job).exit_code == 2
    listed = json.loads(run("status", uri("states"), "--json").stdout)["jobs"]
    assert {each["state"] for each in listed} == {"unknown"}


def test_wait_outlasts_a_refusal_and_the_run_insists_on_recording_its_end(s3, job):
    cp.solve(PROBLEM, out=job, tol=1e-2)
    lease, heads = Lease(StoragePath.of(job), "0" * 8), count()
    s3.fault = lambda method, path: next(heads) and None
    with ThreadPoolExecutor(2) as threads:
        waiting = threads.submit(cp.Job(job).wait, 60)
        until(lambda: next(heads) > 40)
        s3.fault = failing("ExpiredToken", "")
        threads.submit(lease.release, None)
        until(lambda: s3.injected > 12)
        s3.fault = lambda method, path: None
        assert waiting.result().status == "optimal"


def test_a_log_that_cannot_be_written_holds_up_no_heartbeat(s3, job, monkeypatch):
    def fault(method, path):
        if method == "PUT" and "/log/" in path and not stuck.is_set():
            stuck.set()
            until(lambda: len(beats) >= 2)
        elif method == "PUT" and "/runs/0" in path and stuck.is_set():
            beats.append(time.monotonic())

    stuck, beats, s3.fault = threading.Event(), [], fault
    cp.solve(PROBLEM, out=job, tol=1e-2, progress=lambda _: until(lambda: len(beats) >= 2, 20))
    assert beats[1] - beats[0] >= 1, "more than Google Cloud Storage allows"


class Weather:
    """Seeded faults, each a burst on one kind of request. A rare kind gets more than its share."""

    def __init__(self, seed):
        self.faults = Counter()
        self._seed, self._requests, self._bursts = seed, Counter(), {}

    def __call__(self, method, path):
        place = re.search(r"runs|log|manifest|checkpoints|primal|dual|result|job\.json|lp/", path)
        kind = "LIST" if "list-type" in path else method, place and place[0]
        self._requests[kind] += 1
        rng = random.Random(f"{self._seed} {kind} {self._requests[kind]}")
        if not self._bursts.get(kind) and rng.random() < 0.15 / self._requests[kind] ** 0.5:
            fault = rng.choice([*REFUSALS, *MISHAPS])
            if fault == "resized" and kind not in [("HEAD", "runs"), ("HEAD", "log")]:
                fault = "torn"  # no other file is replaced while it is read
            # The longest outlast the retries of the AWS SDK and ours together.
            (length,) = rng.choices([1, 2, 4, 8, 70], [8, 8, 8, 4, 1])
            self._bursts[kind] = [fault] * (
                min(length, 4) if fault in ("slow", "resized") else length
            )
            self.faults[kind, fault] += 1
        with suppress(KeyError, IndexError):
            return self._bursts[kind].pop()


class KilledError(Exception):
    pass


def solve_as_a_scheduler_would(source, job):
    """Run a job again after each error, end it now and then, and check its state as it runs."""

    def progress(check):
        nonlocal newest
        assert committed(job)[-1:] >= newest, "a checkpoint was lost"
        newest = committed(job)[-1:]
        assert [check.iteration] >= newest, "a checkpoint was passed over"
        with suppress(cp.Error):
            states.append(cp.Job(job).status().state)
        with suppress(TimeoutError, cp.StorageError, UnreadableError):
            states.append(cp.Job(job).wait(timeout=0))
        if check.iteration > 100 * (len(kills) + 1):
            kills.append(check.iteration)
            raise KilledError

    newest, states, kills = [], [], []
    for _ in range(300):
        with suppress(KilledError, cp.StorageError, UnreadableError):
            result = cp.solve(source, out=job, shards=2, checkpoint_every=0, progress=progress)
            assert set(states) == {"running"}
            return result
    raise AssertionError("the job never finished")


@pytest.mark.timeout(3600)
def test_soak(s3, job, notices):
    source, weather = uri("lp/soak"), Weather(os.environ.get("SOAK_SEED", 0))
    with cp.InstanceWriter(source, maximize=PROBLEM.maximize) as writer:
        writer.add_rows(PROBLEM.row_lower, PROBLEM.row_upper)
        writer.add_columns(PROBLEM.c, PROBLEM.col_lower, PROBLEM.col_upper)
        writer.add_entries(*PROBLEM.A.tocoo().coords, PROBLEM.A.tocoo().data)
    unharmed = lps.bits(cp.solve(source, shards=2))
    for number in count():
        s3.fault, folder = weather, job.replace("?", f"/{number}?")
        result = solve_as_a_scheduler_would(source, folder)
        s3.fault = lambda method, path: None
        assert lps.bits(result) == lps.bits(cp.Job(folder).wait()) == unharmed
        assert events(folder, "start")
        if weather.faults.total() >= int(os.environ.get("SOAK_FAULTS", 20)):
            break
    assert not [notice for notice in notices if "damaged" in notice]
    kinds, faults = map(set, zip(*weather.faults, strict=True))
    print(
        f"{weather.faults.total()} faults of {len(faults)} types struck {s3.injected} requests of "
        f"{len(kinds)} kinds in {number + 1} jobs"
    )
