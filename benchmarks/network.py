"""What a job survives on three hosts, which are network namespaces around a bridge.

Run this as root within `unshare --net`, with the loopback interface up.
"""

import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import click
import psutil

import cluster_pdlp as cp

COMMAND = [sys.executable, "-m", "cluster_pdlp"]
HOSTS = [f"10.77.0.{number}" for number in (1, 2, 3)]  # the first has the head, and is this one
PORTS = "29100-29199"
PATIENCE_SECONDS = 400

engine_argument = click.argument("engine", type=click.Choice(["ray", "dask"]))


class Cluster:
    """A Ray or Dask cluster with one CPU on each host, until `stack` closes."""

    def __init__(self, engine: str, stack: ExitStack) -> None:
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.address = f"{HOSTS[0]}:6379" if engine == "ray" else f"tcp://{HOSTS[0]}:6379"
        self._engine, self._stack, self._nodes = engine, stack, {}
        (self.folder / "ray_bootstrap_config.yaml").write_text("{}")
        self.environment = os.environ | {
            "HOME": str(self.folder),
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "off",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1",
        }
        self._inside: list[list[str]] = [[]]  # the prefix that runs a command on each host
        self.run(0, "ip link add hub type bridge")
        self.run(0, f"ip address add {HOSTS[0]}/24 dev hub")
        self.run(0, "ip link set hub up")
        self.run(0, f"ip route add default via {HOSTS[1]}")  # by which Ray finds its address
        self._inside += map(self._new_host, (1, 2))
        if engine == "dask":
            self.spawn(
                0, f"{_program('dask')} scheduler --host {HOSTS[0]} --port 6379 --no-dashboard"
            )
        for host in range(3):
            self.start_node(host)
            _until(lambda: self.run(0, f"bash -c :</dev/tcp/{HOSTS[0]}/6379", check=False))
            time.sleep(10)  # a Ray node that joins a head which is still starting gives up

    def run(self, host: int, command: str, check: bool = True) -> bool:
        done = subprocess.run(
            [*self._inside[host], *command.split()], capture_output=not check, check=check
        )
        return not done.returncode

    def spawn(self, host: int, command: str) -> psutil.Popen:
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = psutil.Popen(
            [*self._inside[host], *command.split()], env=self.environment, **quiet
        )
        self._stack.callback(_kill_tree, process)
        return process

    def start_node(self, host: int) -> None:
        """Start the host's node, unless that is running."""
        if host in self._nodes and self._nodes[host].poll() is None:
            return
        if self._engine == "dask":
            flags = f"--host {HOSTS[host]} --nthreads 1 --no-dashboard"
            command = f"{_program('dask')} worker {self.address} {flags}"
        else:
            head = f"--head --include-dashboard=false --temp-dir={self.folder}/ray"
            flags = f"--node-ip-address={HOSTS[host]} --object-store-memory=200000000"
            role = f"--address={self.address}" if host else head
            command = f"{_program('ray')} start --block --num-cpus=1 {flags} {role}"
        self._nodes[host] = self.spawn(host, command)

    def kill_node(self, host: int) -> None:
        _kill_tree(self._nodes.pop(host))

    def _new_host(self, host: int) -> list[str]:
        holder = self.spawn(0, "unshare --net sleep 1h")
        _until(lambda: holder.name() == "sleep")
        inside = f"nsenter --target {holder.pid} --net"
        for command in (
            f"ip link add wire{host} type veth peer name wire netns {holder.pid}",
            f"ip link set wire{host} master hub up",
            f"{inside} ip link set lo up",
            f"{inside} ip address add {HOSTS[host]}/24 dev wire",
            f"{inside} ip link set wire up",
            f"{inside} ip route add default via {HOSTS[0]}",
        ):
            self.run(0, command)
        return inside.split()


@contextmanager
def _cluster(engine: str) -> Iterator[Cluster]:
    if subprocess.check_output(["ip", "route"]).strip():
        raise click.UsageError("this changes the network, so run it within `unshare --net`")
    with ExitStack() as stack:
        yield Cluster(engine, stack)


def _program(name: str) -> Path:
    return Path(sys.executable).with_name(name)


def _kill_tree(root: psutil.Popen) -> None:
    with suppress(psutil.NoSuchProcess):
        for process in [root, *root.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
    root.wait()


def _until(condition: Callable[[], object]) -> None:
    give_up = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > give_up:
            raise click.ClickException("waited in vain")
        time.sleep(0.5)


@click.group()
def main() -> None:
    pass


@main.command()
@engine_argument
@click.argument("source", type=Path)
@click.option("--failure-timeout", default=60.0, show_default=True)
def faults(engine: str, source: Path, failure_timeout: float) -> None:
    """Take one solve through a lost node, its return and a partition of 30 s, and verify it."""

    def log() -> list[dict]:
        if solver.poll():
            raise click.ClickException(f"the job failed: {cp.Job(job).status().error}")
        return list(cp.Job(job).logs()) if any(job.glob("log/*")) else []

    def checkpoints_on(shards: int, what: str) -> None:
        def saved() -> bool:
            lines = [line for line in log() if line["event"] in ("start", "checkpoint")]
            starts = [line["shards"] for line in lines if line["event"] == "start"]
            return starts[-1:] == [shards] and lines[-1]["time"] > since and "name" in lines[-1]

        since = time.time()
        _until(saved)
        print(
            f"{what}: a checkpoint on {shards} shards after {time.time() - since:.0f} s", flush=True
        )

    with _cluster(engine) as cluster:
        job, slow = cluster.folder / "job", "tc qdisc {} dev wire1 root"
        cluster.run(0, slow.format("add") + " tbf rate 6mbit burst 16k latency 400ms")
        flags = f"--address {cluster.address} --shards 3 --threads 1 --presolve off --ports {PORTS}"
        flags += f" --out {job} --checkpoint-every 2 --failure-timeout {failure_timeout}"
        solver = cluster.spawn(0, f"{' '.join(COMMAND)} solve {source} {flags}")
        try:
            checkpoints_on(3, "start")
            cluster.kill_node(2)
            checkpoints_on(2, "a node is lost")
            cluster.start_node(2)
            checkpoints_on(3, "it returns")
            cluster.run(0, "ip link set wire2 nomaster")
            time.sleep(30)
            cluster.run(0, "ip link set wire2 master hub")
            time.sleep(10)
            cluster.start_node(2)  # as its operator would, if the cluster has shut it out
            checkpoints_on(3, "10 s after a partition")
            cluster.run(0, slow.format("delete"))
            solver.wait(PATIENCE_SECONDS)
        finally:
            for line in cp.Job(job).logs():
                if line["event"] in ("start", "recovery", "growth", "resume", "result", "error"):
                    print(f"  {line['message']}")
        subprocess.run([*COMMAND, "verify", source, job], check=True)


@main.command()
@engine_argument
@click.argument("source", type=Path)
def firewall(engine: str, source: Path) -> None:
    """Run `doctor` across a link of 300 Mbit/s, and then it and a solve behind a firewall."""
    with _cluster(engine) as cluster:
        cluster.run(0, "tc qdisc add dev wire1 root tbf rate 300mbit burst 256k latency 50ms")
        flags = ["--address", cluster.address, "--ports", PORTS]
        doctor = ["doctor", *flags, "--input", source, "--out", cluster.folder / "job"]
        subprocess.run([*COMMAND, *doctor], env=cluster.environment, check=True)
        for host in range(3):
            cluster.run(host, f"ip rule add ipproto tcp sport {PORTS} blackhole")
        for command in (doctor, ["solve", source, *flags, "--shards", "3"]):
            started = time.monotonic()
            code = subprocess.run([*COMMAND, *command], env=cluster.environment).returncode
            print(
                f"{command[0]}: exit code {code} after {time.monotonic() - started:.0f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
