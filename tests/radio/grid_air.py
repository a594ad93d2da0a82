"""The two state machines joined by resource grids: no samples, files or sockets."""

from dataclasses import dataclass

import numpy as np

from baseband.frames.header import HEAD_SYMBOLS
from baseband.frames.scan import Frame
from baseband.nodes.user import User
from baseband.radio.station import Station
from baseband.radio.terminal import Terminal
from baseband.relays.interface import Policy
from phy.ofdm import Clock, FrameTiming
from phy.receiver.sync import Acquisition
from tests.support import rayleigh


@dataclass(frozen=True, eq=False)
class GridFrame(Frame):
    """A frame that was never samples. Its `capture` is its grid as heard, with unit noise."""

    def body(self, clock, reference=None):
        return self.capture[:, HEAD_SYMBOLS:].astype(np.complex64), True


def converse(placed, lose=lambda header, listener: False, rounds=8):
    """Returns each user's file, and each frame's header and start. The station is listener None."""
    rng, users = np.random.default_rng(0), [User(cache) for cache in placed.caches]
    station = Station(placed.plan, "fast", Policy(placed.settings.adapts, rounds))
    terminals = [Terminal(user) for user in users]
    up, down = (30 * response for response in placed.channel.responses(10e6))
    log, now = [], 0

    def arrive(frame, grid):
        received = grid + rayleigh(rng, *grid.shape)
        timing = FrameTiming(frame.start, Clock(), 1.0, False)
        acquisition = Acquisition(timing, received[:, 0], 1.0, received[:, :0], received[:, :3])
        return GridFrame(received, frame.header, acquisition, None)

    while cycle := station.send(now):
        for frame in cycle.frames:
            log.append((frame.header, frame.start))
            for user, terminal in enumerate(terminals):
                if not lose(frame.header, user):
                    grid = np.einsum("fl,lsf->sf", down[..., user], frame.grid)[None]
                    terminal.hear(arrive(frame, grid))
            now = frame.stop
        if cycle.trigger:
            answers = {user: t.answer(cycle.trigger) for user, t in enumerate(terminals)}
            answers = {user: frames for user, frames in answers.items() if frames}
            for frames in zip(*answers.values(), strict=True):
                assert len({(frame.header, frame.start) for frame in frames}) == 1
                log.append((frames[0].header, frames[0].start))
                sent = np.concatenate([frame.grid for frame in frames])
                grid = np.einsum("flk,ksf->lsf", up[..., list(answers)], sent)
                if not lose(frames[0].header, None):
                    station.hear(arrive(frames[0], grid))
            now = cycle.trigger.stop
    return [user.finish(None).data for user in users], log
