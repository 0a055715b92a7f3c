"""What a second shard pays on real models: against threads, and across a slow network."""

import os
import secrets
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from pathlib import Path
from unittest import mock

import click
import numpy as np
import scipy.sparse

import cluster_pdlp as cp
from benchmarks.scale import engine_flag
from cluster_pdlp.cutting.cost import Machines
from cluster_pdlp.model.in_memory import MemoryInstance
from cluster_pdlp.tools.inspection import inspect

_FIRST_ORDER = {"norm": "l2", "presolve": "off"}
_HEAD, _WORKER = "10.77.0.1", "10.77.0.2"

inputs_argument = click.argument("inputs", nargs=-1, type=Path, required=True)
iterations_flag = click.option("--iterations", default=3000, show_default=True)
repeats_flag = click.option("--repeats", default=3, show_default=True)


def shuffled(p: cp.Problem, seed: int = 0) -> cp.Problem:
    """The same LP with its rows and columns in no order."""
    rows, columns = map(np.random.default_rng(seed).permutation, p.A.shape)
    bounds = p.row_lower[rows], p.row_upper[rows], p.col_lower[columns], p.col_upper[columns]
    return cp.Problem(p.c[columns], p.A[rows][:, columns], *bounds, p.offset, p.maximize)


def milliseconds(problem: cp.Problem, iterations: int, **options) -> float:
    """The time of a solve for each of its iterations, with scaling, checks and any new cut."""
    result = cp.solve(problem, iteration_limit=iterations, **_FIRST_ORDER, **options)
    return 1000 * result.solve_seconds / result.iterations


@click.group()
def main() -> None:
    pass


@main.command("iterations")
@inputs_argument
@click.option("--shards", "counts", multiple=True, default=(1, 2, 8, 64), show_default=True)
@click.option("--shuffle", is_flag=True, help="Put the rows and the columns in a random order.")
@click.option("--time-limit", default=300.0, show_default=True)
def count_iterations(
    inputs: tuple[Path, ...], counts: tuple[int, ...], shuffle: bool, time_limit: float
) -> None:
    """The iterations of a solve at the default options, on several numbers of local shards."""
    for path in inputs:
        problem = cp.read(path, integers="relax")
        problem = shuffled(problem) if shuffle else problem
        results = (cp.solve(problem, shards=n, threads=1, time_limit=time_limit) for n in counts)
        cells = (f"{result.status.value:15} {result.iterations:6}" for result in results)
        print(f"{path.name:20}", *cells, sep=" | ", flush=True)


@main.command()
@inputs_argument
@iterations_flag
@repeats_flag
@engine_flag
def threads(inputs: tuple[Path, ...], iterations: int, repeats: int, engine: str) -> None:
    """The rate of two shards of one thread, over that of one local shard of two."""
    ratios, shapes = [], ({"threads": 2}, {"engine": engine, "shards": 2, "threads": 1})
    for path in inputs:
        problem = cp.read(path, integers="relax")
        runs = [[milliseconds(problem, iterations, **s) for s in shapes] for _ in range(repeats)]
        local, sharded = map(statistics.median, zip(*runs, strict=True))
        ratios.append(local / sharded)
        print(f"{path.name:20} {local:7.3f} ms {sharded:7.3f} ms {ratios[-1]:5.0%}", flush=True)
    print(f"{statistics.geometric_mean(ratios):.0%} in the geometric mean")


@main.command()
@inputs_argument
@iterations_flag
@repeats_flag
@click.option("--megabits", default=300, show_default=True)
@click.option("--time-limit", default=60.0, show_default=True)
def throttled(
    inputs: tuple[Path, ...], iterations: int, repeats: int, megabits: int, time_limit: float
) -> None:
    """The rate of two Ray nodes across a slow link, over that on loopback, with shuffled lines.

    Run this as root within `unshare --net`, with the loopback interface up.
    """
    problems = {path.name: shuffled(cp.read(path, integers="relax")) for path in inputs}
    shape = {"engine": "ray", "shards": 2, "threads": 1, "time_limit": time_limit}

    def medians(**where) -> np.ndarray:
        runs = [
            [milliseconds(problem, iterations, **shape, **where) for problem in problems.values()]
            for _ in range(repeats)
        ]
        return np.median(runs, axis=0)

    with _two_nodes(megabits) as address:  # first, as Ray reads its settings once
        far = medians(address=address)
    near = medians()
    for name, loopback, linked in zip(problems, near, far, strict=True):
        print(f"{name:20} {loopback:7.3f} ms {linked:7.3f} ms {loopback / linked:5.0%}")
    print(f"{statistics.geometric_mean(near / far):.0%} in the geometric mean")


@main.command()
@inputs_argument
@click.option("--megabits", default=300, show_default=True)
@click.option("--lines", default=200_000, show_default=True, help="Of the larger random matrix.")
def model(inputs: tuple[Path, ...], megabits: int, lines: int) -> None:
    """A step on all lines across a slow link, as modelled and as measured, with shuffled lines.

    Two random matrices come last, on which the link sets the pace. Run this as `throttled`.
    """
    problems = {path.name: shuffled(cp.read(path, integers="relax")) for path in inputs}
    for size, per_line in ((lines, 10), (lines // 4, 100)):
        A = scipy.sparse.random_array((size, size), density=per_line / size, rng=0)
        problems[f"random, {per_line} a line"] = cp.Problem(np.ones(size), A, 1, None)
    shape = {"engine": "ray", "shards": 2, "threads": 1, "working_set": False, **_FIRST_ORDER}
    with _two_nodes(megabits) as address:
        for name, problem in problems.items():
            found = inspect(MemoryInstance(problem), 2, machines=Machines(1, megabits / 1000))
            checks: list[cp.Progress] = []
            cp.solve(problem, address=address, iteration_limit=800, progress=checks.append, **shape)
            steps = [
                (later.seconds - check.seconds) / (later.iteration - check.iteration)
                for check, later in pairwise(checks)
                if later.iteration > check.iteration
            ]
            sent = max(shard.values_sent for shard in found.shards)
            times = 1000 * found.step_seconds, 1000 * statistics.median(steps)
            print(f"{name:20} {sent:7} values {times[0]:7.2f} ms {times[1]:7.2f} ms", flush=True)


@contextmanager
def _two_nodes(megabits: int) -> Iterator[str]:
    """Run a Ray head here and a worker in a new network namespace, and yield the head's address."""
    if subprocess.check_output(["ip", "route"]).strip():
        raise click.UsageError("this changes the network, so run it within `unshare --net`")
    with ExitStack() as stack:
        home = stack.enter_context(tempfile.TemporaryDirectory())
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        stack.enter_context(mock.patch.dict(os.environ))
        os.environ.update(
            HOME=home,
            RAY_AUTH_TOKEN=secrets.token_hex(32),
            RAY_USAGE_STATS_ENABLED="0",
            RAY_USAGE_STATS_REPORT_URL="off",
            RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="1",
        )

        def start(*command: str) -> subprocess.Popen:
            process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
            stack.callback(process.terminate)
            return process

        holder = start("unshare", "--net", "sleep", "1d").pid
        while os.readlink(f"/proc/{holder}/ns/net") == os.readlink("/proc/self/ns/net"):
            time.sleep(0.01)
        there = f"nsenter --target {holder} --net".split()
        subprocess.check_call(f"ip link add near type veth peer name far netns {holder}".split())
        for prefix, link, host, other in (
            ([], "near", _HEAD, _WORKER),
            (there, "far", _WORKER, _HEAD),
        ):
            for command in (
                "ip link set lo up",
                f"ip address add {host}/24 dev {link}",
                f"ip link set {link} up",
                f"ip route add default via {other}",  # by which Ray finds its own address
                f"tc qdisc add dev {link} root tbf rate {megabits}mbit burst 256k latency 50ms",
            ):
                subprocess.check_call([*prefix, *command.split()])
        node = [str(Path(sys.executable).with_name("ray")), "start", "--block", "--num-cpus=1"]
        start(
            *node,
            "--head",
            f"--node-ip-address={_HEAD}",
            "--include-dashboard=false",
            f"--temp-dir={home}/ray",
        )
        time.sleep(10)
        start(*there, *node, f"--address={_HEAD}:6379", f"--node-ip-address={_WORKER}")
        time.sleep(10)
        yield f"{_HEAD}:6379"


if __name__ == "__main__":
    main()
