"""The channel of `air.py` without a start or an end: both directions at once, a chunk at a time.

The air's time is counted in the base station's samples. It moves on only as far as every node
that is present has sent, so each must keep `LEAD` samples ahead of what it has heard.
"""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from phy.arrays import Complex
from phy.channel.air import BASE, CHUNK, DOWNLINK, UPLINK, Air
from phy.channel.filters import TAPS, reach, resample, tone
from phy.channel.front_end import RxChain, TxChain
from phy.errors import CmirError

__all__ = ["BASE", "LEAD", "QUEUE", "AirStream"]

LEAD = 1024
QUEUE = 1 << 17
"""The samples that may wait at a node in each direction."""


class _Queue:
    """The samples of a stream from number `first` up to `end`. All others read as zeros."""

    def __init__(self, channels: int) -> None:
        self.first = self.end = self._offset = 0
        self._buffer = np.empty((channels, 0), np.complex64)

    def append(self, samples: Complex) -> None:
        end = self.end + samples.shape[1]
        if end - self._offset > self._buffer.shape[1]:
            kept = self._buffer[:, self.first - self._offset : self.end - self._offset]
            self._buffer = np.empty((len(kept), 2 * (end - self.first)), np.complex64)
            self._buffer[:, : kept.shape[1]], self._offset = kept, self.first
        self._buffer[:, self.end - self._offset : end - self._offset] = samples
        self.end = end

    def read(self, start: int, count: int) -> Complex:
        if self.first <= start <= self.end - count:
            return self._buffer[:, start - self._offset :][:, :count].copy()
        samples = np.zeros((len(self._buffer), count), np.complex64)
        low, high = max(start, self.first), min(start + count, self.end)
        if low < high:
            inside = self._buffer[:, low - self._offset : high - self._offset]
            samples[:, low - start : high - start] = inside
        return samples

    def forget(self, before: int) -> None:
        self.first = min(max(self.first, before), self.end)


@dataclass(frozen=True)
class _Oscillator:
    """At the air's `time` a node is at its own `sample`, and its carrier leads by `phase` turns."""

    time: float
    sample: float = 0.0
    phase: float = 0.0
    ratio: float = 1.0
    """Its samples to one of the base station's."""
    offset: float = 0.0
    """Its carrier over the base station's, in turns to one of its samples."""

    def sample_at(self, time: float) -> float:
        return self.sample + (time - self.time) * self.ratio

    def time_of(self, sample: float) -> float:
        return self.time + (sample - self.sample) / self.ratio

    def phase_at(self, sample: float) -> float:
        return self.phase + (sample - self.sample) * self.offset


@dataclass
class _Node:
    oscillator: _Oscillator
    transmitter: TxChain
    receiver: RxChain
    sent: _Queue
    received: _Queue
    present: bool = True
    listened: int = 0
    """How many samples have gone into its receiver."""
    quiet_from: int = 0
    """Only zeros have left its antennas from this sample on."""
    has_spoken: bool = False
    steps_at: float = math.inf
    """The time of its oscillator's step, if that is known and still to come."""

    def unless_silent(self, start: int, count: int) -> Complex | None:
        """These of the samples that it has sent, or None if they are all zero."""
        if start >= self.quiet_from or _silent(samples := self.sent.read(start, count)):
            return None
        return samples


class AirStream:
    """Nodes join, send and receive. A node is `BASE` or a user, counted from 0.

    The base station hears the users, and they hear it. A node that is absent is silent, and
    nobody waits for it. A user's oscillator takes its `drift_hz` step when it first transmits.

    >>> from phy.channel.fading import draw_channel
    >>> from phy.channel.settings import Fading, Impairments
    >>> channel = draw_channel(Fading(), 2, 3, np.random.default_rng(0))
    >>> air = Air(channel, Impairments(), 30, 30, 10e6, 2.45e9, np.random.SeedSequence(0))
    >>> stream = AirStream(air)
    >>> stream.join(BASE)
    >>> stream.send(BASE, np.zeros((2, 1000 + LEAD), np.complex64))
    >>> stream.receive(BASE, 1000).shape
    (2, 1000)
    """

    def __init__(self, air: Air) -> None:
        self._air, self._time = air, 0
        self._nodes: dict[int, _Node] = {}
        self._joins: Counter[int] = Counter()
        hops = [air.taps(hop, (0,)) for hop in (UPLINK, DOWNLINK)]
        # An interpolator looks both ways, and a measured path may come before time zero.
        self._ahead = 2 * TAPS + max(0, *(-taps.delay for taps in hops))
        longest = max(0, *(taps.delay + taps.memory for taps in hops))
        self._behind = 2 * TAPS + longest + math.ceil(air.nodes.delays.max())

    @property
    def time_s(self) -> float:
        """How long the air has run."""
        return self._time / self._air.sample_rate_hz

    def join(self, node: int) -> None:
        """The node's sample 0 is now, in sending and in receiving. It may have been here before."""
        air, key = self._air, self._joins[node]
        if node not in range(BASE, air.channel.users):
            raise CmirError(f"The air has users 0 to {air.channel.users - 1}, and no node {node}.")
        self._joins[node] += 1
        if node == BASE:
            oscillator, sender = _Oscillator(self._time), air.transmitter(DOWNLINK, key, BASE)
            receiver = air.base_receiver(range(air.channel.users), key)
        else:
            oscillator = _Oscillator(self._time, 0.0, 0.0, *self._rates(node, beacon=True))
            sender = air.transmitter(UPLINK, key, node)
            receiver = air.user_receiver(node, DOWNLINK, key)
        queues = _Queue(self._antennas(node)), _Queue(self._antennas(node))
        self._nodes[node] = _Node(oscillator, sender, receiver, *queues)

    def leave(self, node: int) -> None:
        """Nobody waits for the node any more. What it has sent still goes out."""
        if node in self._nodes:
            self._nodes[node].present = False

    def send(self, node: int, samples: Complex) -> None:
        """The node's next samples, (antennas, n). Full power is 1, summed over the antennas."""
        radio = self._radio(node)
        if samples.ndim != 2 or len(samples) != self._antennas(node):
            raise CmirError(f"Node {node} sends ({self._antennas(node)}, n), not {samples.shape}.")
        if not samples.size:
            return
        samples, start = np.array(samples, np.complex64, order="C"), radio.sent.end
        if loud := not _silent(samples):
            if not np.isfinite(samples.view(np.float32)).all():
                samples[~np.isfinite(samples)] = 0
            if node != BASE and not radio.has_spoken and samples.any():
                first = start + int(samples[0].nonzero()[0][0])
                radio.has_spoken, radio.steps_at = True, math.ceil(radio.oscillator.time_of(first))
        radio.sent.append(radio.transmitter(samples, start, start + samples.shape[1]))
        if loud or self._air.impairments.leak_db is not None:
            radio.quiet_from = radio.sent.end

    def wants(self, node: int) -> bool:
        """Whether to ask the node for more. Memory is bounded if nothing is sent while not."""
        radio = self._radio(node)
        return radio.sent.end - radio.oscillator.sample_at(self._time) < QUEUE

    def receive(self, node: int, most: int) -> Complex:
        """The node's next samples, (antennas, n): `most` of them, or as many as there can be."""
        received = self._radio(node).received
        while received.end - received.first < most and self._step():
            pass
        samples = received.read(received.first, min(most, received.end - received.first))
        received.forget(received.first + samples.shape[1])
        return samples

    def waiting_for(self) -> list[int]:
        """The nodes that stop the air: they must send more, or take what they have heard."""
        while self._step():
            pass
        return [node for node, limit in sorted(self._limits().items()) if limit <= self._time]

    def _limits(self) -> dict[int, int]:
        """The time up to which each node that is present lets the air run."""
        return {
            node: self._time
            if radio.received.end - radio.received.first >= QUEUE
            else math.floor(radio.oscillator.time_of(radio.sent.end)) - self._ahead
            for node, radio in self._nodes.items()
            if radio.present
        }

    def _step(self) -> bool:
        """Runs the air for up to one chunk. False if it cannot run."""
        for node, radio in self._nodes.items():
            if radio.steps_at <= self._time:
                sample = radio.oscillator.sample_at(self._time)
                state = self._time, sample, radio.oscillator.phase_at(sample)
                radio.oscillator = _Oscillator(*state, *self._rates(node, beacon=False))
                radio.steps_at = math.inf
        steps = (radio.steps_at for radio in self._nodes.values())
        end = int(min([min(self._limits().values(), default=0), self._time + CHUNK, *steps]))
        if end <= self._time:
            return False
        for node, radio in self._nodes.items():
            count = math.floor(radio.oscillator.sample_at(end)) - radio.listened
            if radio.present and count > 0:
                arrived = self._uplink(count) if node == BASE else self._downlink(node, count)
                radio.received.append(radio.receiver(arrived))
                radio.listened += count
        self._time = end
        for node, radio in list(self._nodes.items()):
            radio.sent.forget(math.floor(radio.oscillator.sample_at(end - self._behind)))
            if not radio.present and radio.sent.first == radio.sent.end:
                del self._nodes[node]
        return True

    def _uplink(self, count: int) -> Complex:
        """What reaches the base station's antennas next: (antennas, count)."""
        taps, arrivals = self._air.taps(UPLINK, (0,)), {}
        start, length = self._time - taps.delay - taps.memory, count + taps.memory
        for user in sorted(self._nodes.keys() - {BASE}):
            radio = self._nodes[user]
            oscillator = radio.oscillator
            position = oscillator.sample_at(start - float(self._air.nodes.delays[user]))
            first, needed = reach(position, oscillator.ratio, length)
            if (sent := radio.unless_silent(first, needed)) is not None:
                sent *= tone(oscillator.phase_at(first), oscillator.offset, needed)
                arrivals[user] = resample(sent[0], position, oscillator.ratio, length)
        if not arrivals:
            return np.zeros((self._antennas(BASE), count), np.complex64)
        return self._air.taps(UPLINK, [*arrivals])(np.stack([*arrivals.values()]), self._time)

    def _downlink(self, user: int, count: int) -> Complex:
        """What reaches the user's antenna next: (1, count)."""
        base, radio = self._nodes.get(BASE), self._nodes[user]
        if base is None:
            return np.zeros((1, count), np.complex64)
        taps, oscillator = self._air.taps(DOWNLINK, (user,)), radio.oscillator
        position = oscillator.time_of(radio.listened) - float(self._air.nodes.delays[user])
        first, needed = reach(position, 1 / oscillator.ratio, count)
        start = round(base.oscillator.sample_at(first)) - taps.delay - taps.memory
        if (sent := base.unless_silent(start, needed + taps.memory)) is None:
            return np.zeros((1, count), np.complex64)
        samples = resample(taps(sent, first)[0], position, 1 / oscillator.ratio, count)
        samples *= tone(-oscillator.phase_at(radio.listened), -oscillator.offset, count)
        return samples[None]

    def _rates(self, user: int, beacon: bool) -> tuple[float, float]:
        offset = self._air.offset_hz(user, beacon) / self._air.rate_hz(user, beacon)
        return self._air.clock_ratio(user, beacon), offset

    def _antennas(self, node: int) -> int:
        return self._air.channel.antennas if node == BASE else 1

    def _radio(self, node: int) -> _Node:
        if node not in self._nodes or not self._nodes[node].present:
            raise CmirError(f"Node {node} has not joined the air.")
        return self._nodes[node]


def _silent(samples: Complex) -> bool:
    return not (samples.view(np.float32) != 0).any()
