"""A user: its cache, the public plan, and what its antenna hears."""

from pathlib import Path

import numpy as np

from baseband.plan.bursts import Burst, grid_shape
from baseband.relays.coder import Coder, Decoded, cached_blocks, deal, sum_labels
from baseband.relays.model import Codewords, equaliser
from baseband.scheme.schedule import Stage
from baseband.store.cache import Cache
from baseband.store.delivery import Delivery, deliver
from baseband.store.inbox import Inbox
from phy.arrays import Complex, Index, Real
from phy.coding import erasure
from phy.drift import Drift


class User:
    """A large inbox is kept on the same disk as `scratch`."""

    def __init__(self, cache: Cache, engine: str = "fast", scratch: Path | None = None) -> None:
        self.plan, self.index = cache.plan, cache.user
        self._cache, self._engine = cache, engine
        parts = range(len(self.plan.schedule.designs))
        self._inboxes = [Inbox(self.plan, part, self.index, scratch) for part in parts]
        self._unmix = self._cancel = np.zeros(0, np.complex64)
        self.sinr: Real = np.zeros(0)
        """Of each wanted stream of the stage last tuned to: (subcarriers, N_T)."""

    def transmit(self, burst: Burst) -> Complex:
        """The uplink superposition. Returns (subcarriers, slots, repeats)."""
        stage = self.plan.stages[burst.stage]
        design, own = stage.design, stage.layout.sent_by(self._seat(stage))
        coder = Coder(self.plan, burst, self._engine)
        symbols = coder.encode(cached_blocks(self._cache, burst, own), own)
        if not design.strategy.relay_decodes:
            return _mix(design.spreading[:, own], symbols)
        slots, repeats = grid_shape(self.plan, burst, uplink=True)
        grid = np.zeros((len(symbols), slots, repeats), np.complex64)
        grid[:, design.active[:, self._seat(stage)]] = deal(symbols, design.lanes, repeats)
        return grid

    def tune(self, stage: Stage, gains: Complex, codewords: Codewords | None) -> None:
        """Set the receiver for a stage.

        gains (g_k w_Q): (subcarriers, groups), in units of the noise's amplitude.
        """
        receiver = equaliser(stage.design, self._seat(stage), gains, codewords)
        self._unmix = receiver.unmix.astype(np.complex64)
        self._cancel = receiver.cancel.astype(np.complex64)
        self.sinr = receiver.sinr

    def receive(self, burst: Burst, grid: Complex, drift: Drift | None = None) -> Decoded:
        """Cancel what is cached, unmix, decode, and keep the blocks whose CRC holds.

        grid: (subcarriers, slots, repeats), in the units of the gains last tuned to.
        drift: the senders', with time running from 0 to 1 over the burst.
        """
        stage = self.plan.stages[burst.stage]
        layout, seat = stage.layout, self._seat(stage)
        wanted, held = layout.wanted_by(seat), layout.held_by(seat)
        coder = Coder(self.plan, burst, self._engine)
        known = cached_blocks(self._cache, burst, held)
        symbols, variance = self._unmix @ grid, 1 / self.sinr[..., None]

        if stage.design.strategy.relay_decodes:
            decoded = coder.decode(symbols, variance, sum_labels(layout.group[wanted]))
            blocks = erasure.to_symbols(decoded.payload, self.plan.field_bits)
            for member in range(stage.design.part.cache):
                blocks = blocks - known[member :: stage.design.part.cache]
            payload = erasure.to_bytes(blocks)
        else:
            cached = coder.encode(known, held)
            if drift:
                times = (np.arange(grid.shape[2]) + stage.design.centres[:, None]) / grid.shape[2]
                drift.apply(cached, layout.sender[held], times[held])
            symbols -= self._cancel @ cached
            if drift:
                drift.apply(symbols, layout.sender[wanted], times[wanted], undo=True)
            decoded = coder.decode(symbols, variance, wanted)
            payload = decoded.payload
        self._inboxes[stage.part].add(stage.subpackets[wanted], burst.blocks, payload, decoded.good)
        return decoded

    def missing(self) -> Index:
        """The rows of blocks still needed from each stage. Returns (stages,)."""
        rows = np.zeros(len(self.plan.stages), dtype=int)
        for stage in self.plan.stages:
            if self.index in stage.users:
                wanted = stage.subpackets[stage.layout.wanted_by(self._seat(stage))]
                rows[stage.index] = self._inboxes[stage.part].rows_missing(wanted)
        return rows

    def finish(self, path: Path | None) -> Delivery:
        """Write the file, or keep it in memory, if it is whole and its SHA-256 matches."""
        return deliver(self._cache, self._inboxes, path)

    def _seat(self, stage: Stage) -> int:
        return stage.users.index(self.index)


def _mix(weights: Real, symbols: Complex) -> Complex:
    """weights @ symbols, at a quarter of the work because the weights are real."""
    return (weights.astype(np.float32) @ symbols.view(np.float32)).view(np.complex64)
