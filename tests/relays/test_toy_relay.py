"""A kind of relay is one module: this one is written here, and nothing else is edited."""

from fractions import Fraction

import numpy as np
import pytest

from baseband import Network, Settings, run_exchange
from baseband.relays.coder import Coder, cached_blocks, sum_labels
from baseband.relays.registry import RELAYS
from baseband.relays.stagewise import StagewiseRelay, StagewiseStation, StagewiseUser
from baseband.scheme.strategy import STRATEGIES, Strategy
from phy.coding import erasure
from tests.support import random_files


class OneAtATime(StagewiseRelay):
    """Every stream has a slot to itself. The relay multicasts the complement of a group's XOR."""

    def station(self, channels, policy, engine):
        return Station(self, channels, policy, engine)

    def user(self, cache, engine, pool):
        return User(self, cache, engine, pool)

    def uplink_cycle(self, stage):
        return len(stage.layout.group), Fraction(1)


class Station(StagewiseStation):
    def codewords(self, burst, grid, drift, downlink):
        stage = burst.stage
        layout, streams = stage.layout, np.arange(len(stage.layout.group))
        channel = self.channels.uplink[..., np.array(stage.users)[layout.sender]].mT[..., None]
        power = (np.abs(channel) ** 2).sum(axis=2)
        symbols = ((channel.conj() * grid).sum(axis=2) / power).astype(np.complex64)
        if drift:
            times = np.tile((np.arange(grid.shape[3]) + 0.5) / grid.shape[3], (len(streams), 1))
            drift.apply(symbols, layout.sender, times, undo=True)
        payload = Coder(burst, "fast").decode(symbols, 1 / power, streams).payload
        sums = ~np.bitwise_xor.reduce(payload.reshape(*layout.groups.shape, *payload.shape[1:]), 1)
        labels = sum_labels(np.arange(len(sums)))
        return Coder(downlink, "fast").encode(erasure.to_symbols(sums, 8), labels)


class User(StagewiseUser):
    def transmit(self, burst):
        stage, symbols = burst.stage, self.own_symbols(burst)
        grid = np.zeros((len(symbols), *burst.grid), np.complex64)
        grid[:, stage.layout.sent_by(self.seat(stage))] = symbols
        return grid

    def receive(self, burst, unmixed, variance, receiver, drift):
        stage = burst.stage
        layout, seat = stage.layout, self.seat(stage)
        labels = sum_labels(layout.group[layout.wanted_by(seat)])
        decoded = Coder(burst, "fast").decode(unmixed, variance, labels)
        held = erasure.to_bytes(cached_blocks(self.cache, burst, layout.held_by(seat)))
        known = np.bitwise_xor.reduce(held.reshape(layout.slots, -1, *held.shape[1:]), 1)
        return self.keep(burst, ~decoded.payload ^ known, decoded)


@pytest.mark.parametrize("model", ["ideal", "radio"])
def test_a_toy_relay_carries_files(monkeypatch, model):
    monkeypatch.setitem(RELAYS, "toy", OneAtATime)
    monkeypatch.setitem(STRATEGIES, "toy", Strategy("toy", "by user", "toy"))
    files = random_files(3000, 2500, 2000, 1)
    settings = Settings(network=Network(4, 2, 2), strategy="toy", model=model, qam=4, rounds=1)
    result = run_exchange(files, settings)
    assert [file.data for file in result.files] == list(files.values())
    assert result.ndt == {"uplink": 2, "downlink": Fraction(1, 2)}
