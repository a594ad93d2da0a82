"""The state machines joined by resource grids: no samples, files, sockets or wall clock."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from baseband.frames.header import HEAD_SYMBOLS, Kind
from baseband.frames.scan import Frame
from baseband.nodes.user import User
from baseband.radio.allocation import timed
from baseband.radio.polled_station import PolledStation
from baseband.radio.polled_terminal import PolledTerminal
from baseband.radio.polling import Now, poll_symbols, span
from baseband.radio.station import Station
from baseband.radio.terminal import Terminal
from baseband.relays.interface import Policy
from baseband.sim.report.record import Record
from phy.ofdm import Clock, FrameTiming
from phy.receiver.sync import Acquisition
from tests.support import rayleigh

RATE_HZ = 10e6


@dataclass(frozen=True, eq=False)
class GridFrame(Frame):
    """A frame that was never samples. Its `capture` is its grid as received, with unit noise."""

    def body(self, clock, reference=None):
        return self.capture[:, HEAD_SYMBOLS:].astype(np.complex64), True


class GridAir:
    """`lose(header, listener)` says which frames a node misses. The station is listener None.

    `log` has the header and the start of each frame on the air.
    """

    def __init__(self, placed, lose=lambda header, listener: False, rounds=8):
        self.placed, self.lose, self.log = placed, lose, []
        self.record = Record(placed.plan)
        policy = Policy(placed.settings.adapts, rounds)
        self.station = Station(placed.plan, "fast", policy, self.record)
        self.terminals = [Terminal(User(cache)) for cache in placed.caches]
        self.up, self.down = (30 * response for response in placed.channel.responses(RATE_HZ))
        self._rng = np.random.default_rng(0)

    def files(self):
        return [terminal.user.finish(None).data for terminal in self.terminals]

    def kinds(self):
        return [header.kind for header, _ in self.log]

    def run(self):
        """With a common trigger, as on the `radio` model."""
        now = 0
        while cycle := self.station.send(now):
            for frame in cycle.frames:
                for user, received in self.downlink(frame):
                    self.terminals[user].hear(received)
                now = frame.stop
            if cycle.trigger:
                answers = (terminal.answer(cycle.trigger) for terminal in self.terminals)
                for received, _ in self.uplink(dict(enumerate(answers))):
                    self.station.hear(received)
                now = cycle.trigger.stop
        return self

    def downlink(self, frame):
        self.log.append((frame.header, frame.start))
        for user in range(len(self.terminals)):
            if not self.lose(frame.header, user):
                grid = np.einsum("fl,lsf->sf", self.down[..., user], frame.grid)[None]
                yield user, self._arrive(frame, grid)

    def uplink(self, sent):
        """`sent` has each user's frames. Those with one header must arrive together."""
        together = defaultdict(dict)
        for user, frames in sent.items():
            for frame in frames:
                together[frame.header][user] = frame
        for header, frames in sorted(together.items(), key=lambda pair: _first(pair[1]).start):
            assert np.ptp([frame.start for frame in frames.values()]) < 1
            self.log.append((header, _first(frames).start))
            grids = np.concatenate([frame.grid for frame in frames.values()])
            grid = np.einsum("flk,ksf->lsf", self.up[..., list(frames)], grids)
            if not self.lose(header, None):
                yield self._arrive(_first(frames), grid), _first(frames)

    def _arrive(self, frame, grid):
        received = grid + rayleigh(self._rng, *grid.shape)
        timing = FrameTiming(frame.start, Clock(), 1.0, False)
        acquisition = Acquisition(timing, received[:, 0], 1.0, received[:, :0], received[:, :3])
        return GridFrame(received, frame.header, acquisition, None)


class PolledAir(GridAir):
    """Live nodes. Each user has a path of `delays` samples, and a radio with its own latency.

    Its clock reads `ZERO` times its number when the station's reads 0.
    """

    LATENCY, ZERO = 10_000, 1_000_000

    def __init__(self, *air, delays=(0, 0, 0), latencies=(LATENCY,) * 3, timeout_s=60.0):
        super().__init__(*air)
        self.delays, self.latencies, self.now = delays, latencies, 0
        self.polled = PolledStation(self.station, timeout_s)
        self.users = [PolledTerminal(terminal) for terminal in self.terminals]

    def run(self):
        while frames := self.polled.send(Now(self.now, self.LATENCY, self.now / RATE_HZ)):
            self.now += round(self.polled.rest_s * RATE_HZ)
            polled_at, sent = self._broadcast(frames, self.now)
            due = self.polled.listen(polled_at)
            for received, frame in self.uplink(sent):
                if due.start <= frame.start and frame.stop <= due.stop:
                    self.polled.hear(received, frame.start)
            self.now = due.stop + self.LATENCY
        self._broadcast(self.polled.close(), self.now)
        return self

    def _broadcast(self, frames, start):
        """Returns the last frame's start, and what the users send for it, as it arrives."""
        sent = {}
        for frame in timed(frames, start):
            for user, received in self.downlink(frame):
                polled, time = self.users[user], frame.start + self.delays[user] + self.ZERO * user
                if frame.header.kind is not Kind.POLL:
                    polled.hear(received)
                elif polled.hear_poll(received, time) is polled.poll and not polled.given_up:
                    sent[user] = self._respond(user, time)
        return frame.start, sent

    def _respond(self, user, polled_at):
        polled, latency = self.users[user], self.latencies[user]
        now = Now(polled_at + span(poll_symbols(self.placed.plan)) + latency, latency, 0.0)
        answer = polled.answer()
        response = polled.response(now, not polled.terminal.user.blocks_missing)
        if response.start < now.sample:
            return []
        if polled.poll.trigger:
            polled.terminal.prepare(polled.poll.trigger)
        shift = self.delays[user] - self.ZERO * user
        return [
            frame for one in (response, answer) for frame in timed(one.frames, one.start + shift)
        ]


def _first(frames):
    return next(iter(frames.values()))


def losing(kind, listener, numbers=(1,)):
    """Loses the frames of one kind with these numbers, from 1. `seen` lists all of that kind."""

    def lose(header, who):
        if (header.kind, who) != (kind, listener):
            return False
        lose.seen.append(header)
        return len(lose.seen) in numbers

    lose.seen = []
    return lose
