import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest
import zmq

import cluster_pdlp as cp
from cluster_pdlp.exchange import links
from cluster_pdlp.exchange.links import Endpoint
from cluster_pdlp.exchange.sockets import SocketTransport
from cluster_pdlp.exchange.transport import CancelledError


@pytest.fixture
def transport():
    with ExitStack() as stack:

        def make(rank, size=2, secret=b"right", deadline=20.0, **network):
            made = SocketTransport(rank, size, "127.0.0.1", secret, deadline, **network)
            return stack.enter_context(closing(made))

        yield make


def test_every_pair_exchanges(transport):
    group = [transport(rank, 3) for rank in range(3)]
    for rank, member in enumerate(group):
        member.connect({lower: group[lower].endpoints[rank] for lower in range(rank)})

    def exchange(member):
        return member.all_to_all([np.full(peer, member.rank) for peer in range(3)])

    with ThreadPoolExecutor(3) as threads:
        received = list(threads.map(exchange, group))
    for rank, messages in enumerate(received):
        assert [list(message) for message in messages] == [[sender] * rank for sender in range(3)]


def test_a_peer_without_the_secret_is_refused_and_the_true_one_still_gets_in(transport):
    listener = transport(0, deadline=1.0)
    stranger = transport(1, secret=b"wrong")
    stranger.connect({0: listener.endpoints[1]})
    with suppress(cp.EngineError):  # the refusal may come before the send returns
        stranger.send(0, np.array([666.0]))
    with zmq.Context() as context, context.socket(zmq.DEALER) as anonymous:
        anonymous.linger = 0
        anonymous.connect(listener.endpoints[1].url)
        anonymous.send(np.array([667.0]).tobytes())
        with pytest.raises(cp.EngineError, match="could not reach shard 1"):
            listener.receive(1, float)

        peer = transport(1)
        peer.connect({0: listener.endpoints[1]})
        peer.send(0, np.array([1.0]))
        assert list(listener.receive(1, float)) == [1.0]
        listener.send(1, np.array([2.0]))
        assert list(peer.receive(0, float)) == [2.0]
        assert anonymous.poll(100) == 0


@pytest.mark.parametrize(("backlog", "fault"), [(None, "refused"), (1, "no answer within")])
def test_a_port_that_is_closed_or_silent_is_named_at_once(transport, monkeypatch, backlog, fault):
    monkeypatch.setattr(links, "KNOCK_SECONDS", 0.2)
    with socket.socket() as other:
        other.bind(("127.0.0.2", 0))
        if backlog:
            other.listen(backlog)
        host, port = other.getsockname()
        with pytest.raises(cp.EngineError, match=f"127.0.0.1 .* {host}, port {port}: .*{fault}"):
            transport(1).connect({0: Endpoint(host, port)})


def test_a_broken_connection_ends_a_wait_long_before_the_deadline(transport):
    with closing(SocketTransport(0, 2, "127.0.0.2", b"right")) as listener:
        peer = transport(1, deadline=100.0)
        peer.connect({0: listener.endpoints[1]})
        peer.send(0, np.zeros(1))
        listener.receive(1, float)
    where = f"127.0.0.2, port {listener.endpoints[1].port}"
    with pytest.raises(cp.EngineError, match=f"127.0.0.1 lost its connection .* {where}"):
        peer.receive(0, float)


def test_shards_share_a_range_of_ports_and_say_if_it_is_too_small(transport):
    ports = range(29_170, 29_173)
    group = [transport(rank, 3, ports=ports) for rank in range(3)]
    assert sorted(at.port for member in group for at in member.endpoints.values()) == list(ports)
    with pytest.raises(cp.InputError, match="too few of the ports"):
        transport(0, ports=ports)


def test_several_peers_have_several_threads(transport):
    assert transport(0, 5)._context.get(zmq.IO_THREADS) == 4


def test_a_wait_can_be_cancelled(transport):
    listener = transport(0, deadline=200.0)
    threading.Timer(0.1, listener.cancel).start()
    with pytest.raises(CancelledError):
        listener.receive(1, float)


def test_a_message_of_the_wrong_length_is_an_error(transport):
    listener, peer = transport(0), transport(1)
    peer.connect({0: listener.endpoints[1]})
    peer.send(0, np.zeros(3))
    with pytest.raises(cp.EngineError, match="24 bytes where 16 were due"):
        listener.receive_into(1, np.empty(2))
