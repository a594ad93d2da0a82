"""The base station: the public plan and what its antennas hear. It holds no file."""

from dataclasses import dataclass

import numpy as np

from baseband.plan.bursts import Burst, stream_rows
from baseband.plan.plan import Plan
from baseband.relays.beams import Beams, steer
from baseband.relays.coder import Coder, collect, sum_labels
from baseband.relays.model import separator
from baseband.scheme.schedule import Stage
from phy.arrays import Complex, Real
from phy.coding import erasure
from phy.drift import Drift
from phy.mcs import Mcs

_KEPT_BEAM_BYTES = 1 << 27


@dataclass(frozen=True, eq=False)
class Forecast:
    """The SINR that each decoder of a stage will meet, on every subcarrier.

    downlink: (streams, subcarriers), end to end for a forwarding relay.
    uplink: (senders, subcarriers of all its slots), only where the relay decodes.
    """

    downlink: Real
    uplink: Real | None


class BaseStation:
    """`uplink` and `downlink` are the channels as it was told or estimated them.

    Both are (subcarriers, antennas, users), in units of the receiver's noise amplitude. A flat
    channel may come with one subcarrier. `spins`, (users,), is how fast each user's phase turns, in
    radians a symbol. Unless it may `adapt`, it tunes its beams for the plan's constellation.
    """

    def __init__(
        self,
        plan: Plan,
        uplink: Complex,
        downlink: Complex,
        engine: str = "fast",
        spins: Real | None = None,
        adapt: bool = False,
    ) -> None:
        self.plan, self._uplink, self._downlink, self._engine = plan, uplink, downlink, engine
        self._spins, self.adapt = spins, adapt
        self._beams: dict[int, Beams] = {}
        self._stage = -1
        self._gather = self._send = np.zeros(0, np.complex64)
        self._variance: Real = np.zeros(0)

    def beams(self, stage: Stage) -> Beams:
        if stage.index not in self._beams:
            users = list(stage.users)
            spins = None if self._spins is None else self._spins[users] - self._spins[users].mean()
            channels = (self._uplink[..., users], self._downlink[..., users])
            found = steer(stage.design, *channels, spins, None if self.adapt else self.plan.mcs.qam)
            if 4 * found.transmit.nbytes * len(self._beams) > _KEPT_BEAM_BYTES:
                self._beams.popitem()
            self._beams[stage.index] = found
        return self._beams[stage.index]

    def forecast(self, stage: Stage) -> Forecast:
        downlink = self.beams(stage).sinr(self._downlink[..., list(stage.users)])
        return Forecast(downlink, self.uplink_sinr(stage))

    def uplink_sinr(self, stage: Stage) -> Real | None:
        design = stage.design
        if not design.strategy.relay_decodes:
            return None
        _, sinr = separator(design, self._uplink[..., list(stage.users)])
        return np.array([sinr[:, design.turns == user].ravel() for user in range(len(stage.users))])

    def relay(self, burst: Burst, grid: Complex, mcs: Mcs, drift: Drift | None = None) -> Complex:
        """Turn an uplink burst into codewords, and beam them. A decoding relay sends at `mcs`.

        grid, and the result: (subcarriers, slots, antennas, repeats). The uplink's is in units of
        the noise's amplitude. drift: the senders', with time running from 0 to 1 over the burst.
        """
        stage = self.plan.stages[burst.stage]
        self._prepare(stage)
        subcarriers, _, antennas, repeats = grid.shape
        if stage.design.strategy.relay_decodes:
            codewords = self._decode_and_sum(burst, grid, mcs, drift)
        else:
            codewords = self._gather @ grid.reshape(subcarriers, -1, repeats)
        return (self._send @ codewords).reshape(subcarriers, stage.layout.slots, antennas, -1)

    def _prepare(self, stage: Stage) -> None:
        """Fold the mixings into the beams, as one matrix a subcarrier for each direction."""
        if stage.index == self._stage:
            return
        design, beams = stage.design, self.beams(stage)
        send = np.einsum("jq,fql->fjlq", design.downlink, beams.transmit)
        self._send = send.reshape(len(send), -1, send.shape[-1]).astype(np.complex64, order="C")
        if beams.codewords is None:
            gather, sinr = separator(design, self._uplink[..., list(stage.users)])
            self._variance = 1 / sinr
        else:
            gather = np.einsum("jq,fql->fqjl", design.combining, beams.codewords.beams)
            gather = gather.reshape(*gather.shape[:2], -1)
        self._gather, self._stage = gather.astype(np.complex64, order="C"), stage.index

    def _decode_and_sum(
        self, burst: Burst, grid: Complex, mcs: Mcs, drift: Drift | None
    ) -> Complex:
        """Strategy A: decode every stream and code each group's sum over GF(2^f) afresh."""
        design = self.plan.stages[burst.stage].design
        layout, senders = design.layout, design.turns.ravel()
        subcarriers, slots, _, repeats = grid.shape
        heard = (self._gather @ grid).reshape(subcarriers, -1, repeats)
        if drift:
            slot = np.repeat(np.arange(slots) + 0.5, design.turns.shape[1])
            times = (np.arange(repeats) + slot[:, None] / slots) / repeats
            drift.apply(heard, senders, times, undo=True)
        variance = np.broadcast_to(self._variance.reshape(-1, len(senders), 1), heard.shape)

        coder, rows = Coder(self.plan, burst, self._engine), stream_rows(self.plan, burst)
        by_sender = [
            coder.decode(
                collect(heard[:, senders == user], layout.slots, rows),
                collect(variance[:, senders == user], layout.slots, rows),
                layout.sent_by(user),
            )
            for user in range(layout.users)
        ]
        order = np.argsort(np.argsort(layout.sender, kind="stable")).reshape(layout.groups.shape)
        payload = np.concatenate([decoded.payload for decoded in by_sender])
        good = np.concatenate([decoded.good for decoded in by_sender])
        first, *others = (erasure.to_symbols(payload[s], self.plan.field_bits) for s in order.T)
        spoiled = np.asarray(~good[order].all(axis=1))
        # A sum with a failed block in it must fail its users' CRC too.
        return Coder(self.plan, burst.at(mcs), self._engine).encode(
            sum(others, first), sum_labels(np.arange(len(order))), spoiled
        )
