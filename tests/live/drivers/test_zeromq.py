"""A node's sockets, against a peer written with plain pyzmq."""

import struct
import time
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
import zmq

from baseband.live.drivers.addresses import Addresses, free_addresses
from baseband.live.drivers.stream import StallError
from baseband.live.drivers.zeromq import ZmqStream
from phy.errors import CmirError

LATENCY = 1000


class Peer:
    """The other end of a one-antenna node. It runs the node while it waits."""

    def __init__(self, context, timeout_s=20.0):
        (self.addresses,) = free_addresses([1])
        self.rep, self.req = context.socket(zmq.REP), context.socket(zmq.REQ)
        self.rep.bind(self.addresses.rx[0])
        self.stream, self.received = ZmqStream(self.addresses, timeout_s, LATENCY), []
        self.req.connect(self.addresses.tx[0])

    def run_until(self, done):
        deadline = time.monotonic() + 20
        while not done():
            self.received.append(self.stream.receive()[0])
            assert time.monotonic() < deadline

    def give(self, *frames):
        self.run_until(lambda: self.rep.poll(0))
        request = self.rep.recv()
        self.rep.send_multipart(frames)
        return request

    def take(self, request):
        self.req.send(request)
        self.run_until(lambda: self.req.poll(0))
        return np.frombuffer(self.req.recv(), np.complex64)


@pytest.fixture
def context():
    context = zmq.Context()
    yield context
    context.destroy(0)


@pytest.fixture
def peer(context):
    peer = Peer(context)
    with closing(peer.stream):
        yield peer


def ramp(count):
    return (np.arange(1, count + 1) * (1 + 2j)).astype(np.complex64)


def test_bursts_go_out_at_their_times_among_zeros(peer):
    assert peer.stream.send(5, ramp(10)[None])
    assert peer.stream.send(17, ramp(3)[None])
    gnu_radio = [peer.take(struct.pack("=I", count)) for count in (7, 0, 11)]
    assert [len(reply) for reply in gnu_radio] == [7, 0, 11]
    expected = np.zeros(LATENCY, np.complex64)
    expected[5:15], expected[17:20] = ramp(10), ramp(3)
    assert np.array_equal(np.concatenate([*gnu_radio, peer.take(b"\xff")]), expected)


def test_a_node_offers_as_far_as_it_has_heard_and_refuses_the_past(peer):
    assert len(peer.take(b"\xff")) == LATENCY
    peer.give(ramp(300))
    assert len(peer.take(b"\xff")) == 300
    assert not peer.stream.send(LATENCY + 299, ramp(1)[None])
    assert peer.stream.send(LATENCY + 300, ramp(1)[None])
    assert peer.stream.faults["late_bursts"] == 1


def test_replies_of_any_length_up_to_the_limit(peer):
    sent = [ramp(count) for count in (0, 1, 2**20, 0, 12345)]
    for reply in sent:
        assert len(peer.give(reply)) == 4
    peer.run_until(lambda: peer.stream.received == sum(map(len, sent)))
    assert np.array_equal(np.concatenate(peer.received), np.concatenate(sent))


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        ([bytes(8 * 2**20 + 8)], "more than 1048576 samples"),
        ([bytes(19)], "of 19 bytes"),
        ([bytes(8), bytes(8)], "in several parts"),
    ],
    ids=["long", "ragged", "parts"],
)
def test_a_bad_reply_is_named(peer, frames, words):
    peer.give(*frames)
    with pytest.raises(CmirError, match=f"{peer.addresses.rx[0]} sent a reply .*{words}") as error:
        peer.run_until(lambda: False)
    assert not isinstance(error.value, StallError)


def test_a_flood_from_a_peer_that_takes_nothing_stalls_in_bounded_memory(context):
    peer, reply = Peer(context, timeout_s=0.5), ramp(2**20)
    peer.received = type("Sink", (), {"append": lambda *_: None})()
    tracemalloc.start()
    with closing(peer.stream), pytest.raises(StallError, match="nothing takes samples from"):
        [peer.give(reply) for _ in range(50)]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 3 * reply.nbytes


def test_a_stalled_peer_is_named(context):
    peer = Peer(context, timeout_s=0.5)
    peer.take(b"\xff")
    with closing(peer.stream), pytest.raises(StallError, match=f"{peer.addresses.rx[0]} stalled"):
        peer.run_until(lambda: False)


def test_a_vanished_peer_is_named(peer):
    peer.give(ramp(5))
    peer.run_until(lambda: peer.stream.received)
    peer.rep.close(0)
    with pytest.raises(StallError, match=f"{peer.addresses.rx[0]} has vanished"):
        peer.run_until(lambda: False)


def test_a_peer_that_never_comes_and_a_port_in_use_are_named():
    (addresses,) = free_addresses([2])
    with closing(ZmqStream(addresses, 0.1)) as stream:
        with pytest.raises(CmirError, match=f"Cannot send on {addresses.tx[0]}: Address"):
            ZmqStream(addresses, 0.1)
        with pytest.raises(StallError, match=f"Nothing came up at {addresses.rx[0]}"):
            [stream.receive() for _ in range(10)]


def test_the_default_ports_are_srsrans():
    ports = [int(a.split(":")[2]) for a in (*Addresses.of_station(2).tx, *Addresses.of_user(3).rx)]
    assert ports == [2000, 2002, 2300]


@pytest.mark.parametrize(
    ("tx", "words"),
    [
        ("2000,2002", "not an address"),
        ("tcp://127.0.0.1:70000,tcp://127.0.0.1:2", "not an address"),
        ("tcp://127.0.0.1:2000", "for each antenna: 2, not 1"),
        ("tcp://127.0.0.1:2001, tcp://127.0.0.1:2002,", "2001 is given twice"),
    ],
)
def test_bad_addresses(tx, words):
    with pytest.raises(CmirError, match=words):
        Addresses.of_station(2, tx)
