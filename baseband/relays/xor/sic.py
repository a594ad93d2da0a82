"""The relay's receiver for one uplink burst: decode a user, subtract it, and go on to the next."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from baseband.plan.plan import ceil_div
from baseband.relays.coder import Coder
from baseband.relays.probe import probe
from baseband.relays.xor.phases import Share
from baseband.relays.xor.rounds import UplinkBurst
from phy.adaptation import carries
from phy.arrays import Bytes, Complex, Mask, Real
from phy.coding import crc
from phy.grid import to_subcarriers
from phy.kernels import simd
from phy.mimo.sic import apply_filter, channel_error, mmse_filter, subtract
from phy.modem import transmit_on_grid
from phy.numerology import SUBCARRIERS
from phy.receiver.drift import Drift
from phy.receiver.frame_estimation import FrameEstimate

_PASSES = 3
_AMPLE_DB = 4.0


class ShareCoder:
    """Between one user's bytes and its symbols in an uplink burst."""

    def __init__(self, burst: UplinkBurst, share: Share, engine: str) -> None:
        self.share, self._rows, self._label = share, burst.phase.rows, np.array([share.user])
        self._coder = Coder(burst.of_share(share), engine)
        self.rows = self._coder.rows
        """Of the burst's rows, those that this user fills."""

    def encode(self, payload: Bytes, chosen: Mask | None = None) -> Complex:
        """payload: (blocks, bytes). Blocks not `chosen` are silent. Returns (subcarriers, rows)."""
        bits = crc.attach(payload)
        modem, seeds = self._coder.modem, self._coder.seeds(self._label)
        grid = transmit_on_grid(modem, bits, seeds, 1)
        if chosen is not None and not chosen.all():
            gains = chosen.astype(np.complex64).repeat(modem.symbols)
            grid *= to_subcarriers(gains[None], self.rows)
        if self.rows < self._rows:
            grid = np.pad(grid, [(0, 0), (0, 0), (0, self._rows - self.rows)])
        probe("encode", modem=modem, seeds=seeds, bits=bits, grid=grid)
        return grid[:, 0]

    def decode(self, symbols: Complex, variance: Real) -> tuple[Bytes, Mask]:
        """The payload, and whose CRC holds. symbols: (subcarriers, rows). `variance` broadcasts."""
        own = slice(self.rows)
        found = self._coder.decode(symbols[:, None, own], variance[:, None, own], self._label)
        return found.payload[0], found.good[0]

    def rows_of(self, chosen: Mask) -> Mask:
        """The rows that those blocks touch. Returns (rows,)."""
        touched, length = np.zeros(self._rows, bool), self._coder.modem.symbols
        for block in np.flatnonzero(chosen).tolist():
            touched[block * length // SUBCARRIERS : ceil_div((block + 1) * length, SUBCARRIERS)] = 1
        return touched


class SicReceiver:
    """grid: (subcarriers, antennas, rows). channel: (subcarriers, antennas, the burst's users).

    An `estimated` channel is refined from each user's decoded blocks before they are subtracted. A
    block that fails stays in the signal as noise, and is tried again once others are gone. A
    `drift` that was followed brings its own channel.

    Refining and subtracting are much of the work. So where an estimated channel promises every
    user ample SINR with the others as noise, they are done only if some block fails even so.
    """

    def __init__(
        self,
        coders: Sequence[ShareCoder],
        grid: Complex,
        channel: Complex,
        drift: Drift | None,
        estimated: bool,
    ) -> None:
        self._coders, self._drift, self._estimated = coders, drift, estimated
        self._residual, rows = simd.dense(grid, np.complex64), grid.shape[2]
        estimate = drift.segments(rows) if isinstance(drift, FrameEstimate) else None
        self._segments = list(estimate or [(range(rows), channel.astype(complex))])
        shares = [coder.share for coder in coders]
        self.payloads = [np.zeros((share.blocks, share.payload), np.uint8) for share in shares]
        self.good = [np.zeros(share.blocks, bool) for share in shares]
        self._present = np.array(
            [c.rows_of(~good) for c, good in zip(coders, self.good, strict=True)]
        )
        self._cancelled: dict[int, Complex] = {}

    def run(self) -> None:
        """Fills in `payloads` and `good`, which have an entry for each user."""
        order, separable = self._forecast()
        decoded = [(seat, self._decode(seat)) for seat in order if separable]
        if self._finished():
            return
        self._residual = self._residual.copy()  # Until now it may be the caller's.
        for seat, blocks in decoded:
            self._cancel(seat, blocks)
        stale: set[int] = set()
        for _ in range(_PASSES):
            for seat in order:
                if not self.good[seat].all() and seat not in stale:
                    new = self._decode(seat)
                    if self._finished():
                        return
                    self._cancel(seat, new)
                    stale = {seat} if new.any() else stale | {seat}
            for seat in self._cancelled if self._estimated else ():
                self._refine(seat)
            order = self._forecast()[0]

    def _finished(self) -> bool:
        return all(good.all() for good in self.good)

    def _forecast(self) -> tuple[list[int], bool]:
        """The order of decoding, and whether the MMSE filters alone will do, with no cancelling.

        The order is as granted; but where all have one MCS, the strongest comes first.
        """
        seats, shares = list(range(len(self._coders))), [coder.share for coder in self._coders]
        if len(seats) == 1 or len({share.mcs for share in shares}) > 1:
            return seats, False
        channel = self._segments[0][1]
        sinrs = np.array([mmse_filter(channel, seat, np.ones(len(seats)))[1] for seat in seats])
        order = np.argsort(-np.log1p(sinrs).mean(axis=1), kind="stable").tolist()
        mcs, info_bits = shares[0].mcs, shares[0].segmentation.info_bits
        return order, self._estimated and carries(sinrs, mcs, info_bits, _AMPLE_DB)

    def _decode(self, seat: int) -> Mask:
        """Returns which blocks are new."""
        coder, (subcarriers, _, rows) = self._coders[seat], self._residual.shape
        symbols = np.empty((subcarriers, rows), np.complex64)
        others = self._present & (np.arange(len(self._present)) != seat)[:, None]
        changes = np.flatnonzero((others[:, 1:] != others[:, :-1]).any(axis=0)) + 1
        changes = changes[changes < coder.rows]
        variances, lengths = [], []
        for run, channel in self._segments:
            inner = changes[(run.start < changes) & (changes < run.stop)].tolist()
            for start, stop in pairwise([run.start, *inner, run.stop]):
                weights, sinr = mmse_filter(channel, seat, others[:, min(start, rows - 1)])
                apply_filter(weights, self._residual, range(start, stop), symbols)
                variances.append(1 / sinr)
                lengths.append(stop - start)
        variance = np.array(variances, np.float32).T
        variance = variance.repeat(lengths, axis=1) if len(lengths) > 1 else variance
        payload, good = coder.decode(self._turned(symbols, seat, undo=True), variance)
        unknown = ~self.good[seat]
        self.payloads[seat][unknown], new = payload[unknown], good & unknown
        self.good[seat] |= new
        return new

    def _cancel(self, seat: int, blocks: Mask) -> None:
        if not blocks.any():
            return
        coder = self._coders[seat]
        sent = self._turned(coder.encode(self.payloads[seat], blocks), seat)
        for run, channel in self._segments:
            subtract(self._residual, run, channel[..., seat], sent)
        self._present[seat] = coder.rows_of(~self.good[seat])
        if self._estimated:
            earlier = self._cancelled.get(seat)
            self._cancelled[seat] = sent if earlier is None else sent + earlier
            self._refine(seat)

    def _refine(self, seat: int) -> None:
        sent = self._cancelled[seat]
        for run, channel in self._segments:
            if (error := channel_error(self._residual, run, sent)).any():
                channel[..., seat] += error
                subtract(self._residual, run, error, sent)

    def _turned(self, symbols: Complex, seat: int, undo: bool = False) -> Complex:
        if self._drift:
            times = (np.arange(symbols.shape[1]) + 0.5) / symbols.shape[1]
            self._drift.apply(symbols[:, None], np.array([seat]), times[None], undo)
        return symbols
