"""Compiled exchanges on every kind of link, against sums and copies by hand."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np
import pytest

import cluster_pdlp as cp
from cluster_pdlp.engines import local
from cluster_pdlp.exchange import shared_memory, sockets
from cluster_pdlp.exchange.compiled_halo import CompiledHalo
from cluster_pdlp.exchange.halo import Halo
from cluster_pdlp.exchange.sockets import SocketTransport
from cluster_pdlp.exchange.transport import CancelledError
from cluster_pdlp.model.options import Options
from cluster_pdlp.shard.halpern.move import StepSizes
from cluster_pdlp.shard.halpern.steps import HalpernSteps
from cluster_pdlp.tools.bare_steps import bare_run
from tests import lps

# Shards share memory only if they have the same address.
HOSTS = {
    "one host": ["127.0.0.1"] * 3,
    "three hosts": ["127.0.0.1", "127.0.0.2", "127.0.0.3"],
    "both": ["127.0.0.1", "127.0.0.1", "127.0.0.2"],
}
everywhere = pytest.mark.parametrize("hosts", HOSTS.values(), ids=HOSTS)


@pytest.fixture
def group():
    with ExitStack() as stack:

        def connected(hosts, deadline=60.0):
            made = [
                stack.enter_context(
                    closing(SocketTransport(rank, len(hosts), host, b"s", deadline))
                )
                for rank, host in enumerate(hosts)
            ]
            for member in made:
                lower = range(member.rank)
                member.connect({rank: made[rank].endpoints[member.rank] for rank in lower})
            return made

        yield connected


def on_each(function, members):
    with ThreadPoolExecutor(len(members)) as threads:
        return list(threads.map(function, members))


def halo_of(transport):
    """Of a vector whose entries 2r and 2r + 1 are owned by rank r, and mirrored by all others."""
    ghosts = {peer: 2 * peer + np.arange(2) for peer in transport.peers}
    shared = dict.fromkeys(transport.peers, 2 * transport.rank + np.arange(2))
    return CompiledHalo(Halo(transport, ghosts, shared))


@everywhere
@pytest.mark.parametrize("combine", [np.add, np.maximum, np.minimum])
def test_partial_results_reach_the_owner_and_its_values_the_ghosts(group, hosts, combine):
    vectors = np.random.default_rng(0).normal(size=(50, 3, 6))
    expected = combine.reduce(vectors, axis=1)

    def exchange(halo):
        for vector in vectors[:, halo.transport.rank]:
            halo.reduce(vector, combine)
        for vector in vectors[:, halo.transport.rank]:
            halo.broadcast(vector)

    halos = on_each(halo_of, group(hosts))
    before = halos[0].transport.bytes_sent
    on_each(exchange, halos)
    assert vectors == pytest.approx(np.stack([expected] * 3, axis=1))
    assert halos[0].transport.bytes_sent - before == 50 * 8 * halos[0].traffic
    assert (halos[0].ghosts.sockets == 0).tolist() == [host == hosts[0] for host in hosts[1:]]


@everywhere
@pytest.mark.parametrize("threads", [1, 3])
def test_a_solve_has_the_same_bits_over_any_link(group, hosts, threads, monkeypatch):
    problem = lps.scattered_grid(120)
    options = {"shards": 3, "threads": threads, "iteration_limit": 150}
    expected = cp.solve(problem, **options)
    monkeypatch.setattr(local.QueueTransport, "connected", lambda size: group(hosts))
    assert lps.bits(cp.solve(problem, **options)) == lps.bits(expected)


@everywhere
def test_a_wait_ends_on_cancel_or_at_the_deadline(group, hosts):
    first, second, _ = on_each(halo_of, group(hosts, deadline=2.0))
    threading.Timer(0.1, first.transport.cancel).start()
    with pytest.raises(CancelledError):
        first.reduce(np.zeros(6))
    with pytest.raises(cp.EngineError, match="shard 1 could not reach shard 2 for 2 s"):
        second.reduce(np.zeros(6))


def test_a_burst_on_many_threads_ends_when_a_peer_stops():
    def stop_one(run):
        transport = run.operator.transport
        if transport.rank:
            return None
        threading.Timer(0.1, transport.cancel).start()
        return run.steps.advance(10**9, StepSizes(1.0, 1.0))

    problem, options = lps.scattered_grid(150), Options(shards=2, threads=3)
    with local.start_local(options) as engine, bare_run(engine, problem, options) as shards:
        shards.steps.call(HalpernSteps.advance, 2, StepSizes(1.0, 1.0))
        with pytest.raises(CancelledError):
            shards.call(stop_one)


def test_a_ticket_opens_only_the_memory_that_it_names():
    with shared_memory.offering(4096, "here") as (memory, ticket):
        shared_memory.accept(ticket, "here")[7] = 9
        assert memory[7] == 9
        assert shared_memory.accept(ticket, "elsewhere") is None
    with shared_memory.offering(4096, "here"):  # which gets the same file number
        assert shared_memory.accept(ticket, "here") is None


@pytest.mark.parametrize("length", [0, 3, 4, 8, 9])
def test_a_long_message_goes_in_pieces(group, length, monkeypatch):
    monkeypatch.setattr(sockets, "PIECE_BYTES", 32)
    first, second = group(["127.0.0.1"] * 2)
    for start in (0.0, 100.0):
        second.send(0, start + np.arange(length))
    assert first.receive(1, float).tolist() == list(range(length))
    assert first.receive(1, float).tolist() == list(range(100, 100 + length))


def test_shards_connect_only_to_their_neighbours_and_a_few_more(group):
    def pass_on(member):
        outgoing = [np.ones(int(peer == (member.rank + 3) % 32)) for peer in range(32)]
        return np.flatnonzero([len(part) for part in member.all_to_all(outgoing)]).tolist()

    members = group(["127.0.0.1"] * 32)
    assert on_each(pass_on, members) == [[(rank - 3) % 32] for rank in range(32)]
    assert len(members[-1]._sockets) <= 2 + 2 * 5
