"""A trace: every signal of an exchange's first burst on each hop. See docs/reference."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baseband.nodes.base_station import Downlink
from baseband.plan.bursts import Burst
from baseband.relays.amplify_forward import Forwarded
from baseband.relays.coder import Decoded
from baseband.relays.csi import Channels
from baseband.relays.interface import Relay
from baseband.relays.model import Equaliser
from baseband.relays.probe import Point, probing
from baseband.scheme.schedule import Stage
from baseband.sim.report.trace_file import save_trace, trace_path
from phy.arrays import Bits, Bytes, Complex, Index
from phy.coding import crc, scrambler
from phy.grid import from_subcarriers
from phy.modem import Modem
from phy.numerology import SUBCARRIERS
from phy.receiver.drift import Drift

Trace = dict[str, NDArray[Any]]

FORMAT_VERSION = 1
MOST_SYMBOLS = 1 << 16
"""A trace keeps the leading blocks that fit in this many symbols over all streams, or one."""


@contextmanager
def tracing(wanted: bool | str | PathLike[str]) -> Iterator[Trace | None]:
    """Yield a trace that is filled when the block ends, and saved if `wanted` names a file."""
    path, tracer = trace_path(wanted), Tracer() if wanted else None
    trace: Trace = {}
    with probing(tracer):
        yield trace if tracer else None
    if tracer:
        trace |= tracer.arrays()
    if path:
        save_trace(trace, path)


@dataclass(frozen=True)
class _Followed:
    """The traced burst of one hop, of which the first `kept` blocks are kept."""

    burst: Burst
    kept: int
    all_rows: bool = False

    def matches(self, burst: Burst) -> bool:
        """Each node has its own copy of a burst, and the hops may differ in their setting."""
        ours, theirs = (
            (each.stage.index, each.blocks, getattr(each, "starts", None))
            for each in (self.burst, burst)
        )
        return ours == theirs

    def rows(self, grid: Complex) -> Complex:
        """The leading part of the last axis, which holds those blocks."""
        if self.all_rows:
            return grid.copy()
        return grid[..., : -(-grid.shape[-1] * self.kept // len(self.burst.blocks))].copy()


class Tracer:
    """A probe that keeps copies of what it is shown. `arrays` stacks the users' signals."""

    def __init__(self) -> None:
        self._relay: Relay | None = None
        self._uplink: _Followed | None = None
        self._downlink: _Followed | None = None
        self._shared: Trace = {"format_version": np.array(FORMAT_VERSION)}
        self._listened = self._answering = False
        self._first_seeds: dict[int, int] = {}
        self._senders: dict[int, Trace] = {}
        self._receivers: dict[int, Trace] = {}
        self._coded: dict[Point, list[dict[str, Any]]] = {"encode": [], "decode": []}

    def __call__(self, point: Point, signals: dict[str, Any]) -> None:
        if point in self._coded:
            self._coded[point].append(signals)
            return
        relay = signals.pop("relay")
        self._relay = self._relay or relay
        if relay.plan is self._relay.plan:
            keep: Any = getattr(self, "_" + point.replace(" ", "_"))
            keep(relay, **signals)
        # What a relay coded while it listened belongs to the answer that it is about to send.
        if point != "relay hears" or not signals["answered"]:
            self._coded = {"encode": [], "decode": []}

    def arrays(self) -> Trace:
        trace = dict(self._shared)
        for hop, by_user in ((self._uplink, self._senders), (self._downlink, self._receivers)):
            if hop and self._relay:
                users = hop.burst.stage.users
                trace |= _stacked([by_user.get(user, {}) for user in users])
        return trace

    def _user_sends(self, relay: Relay, user: int, burst: Burst, grid: Complex) -> None:
        if not self._uplink:
            # Where each sender has blocks of its own length, no one cut of the rows suits all.
            counts = {len(each["seeds"]) // each["grid"].shape[1] for each in self._coded["encode"]}
            self._uplink = replace(_follow(burst), all_rows=counts != {len(burst.blocks)})
            self._shared["uplink_users"] = np.array(burst.stage.users)
        if self._uplink.matches(burst) and user not in self._senders and not self._listened:
            own = {"uplink_sent": self._uplink.rows(grid)}
            for coded in self._coded["encode"][-1:]:
                own |= _encoded(self._uplink.kept, **coded)
                self._first_seeds[user] = coded["seeds"][0]
            self._senders[user] = own

    def _relay_hears(
        self, relay: Relay, burst: Burst, grid: Complex, channels: Channels, answered: bool
    ) -> None:
        late, self._listened, self._answering = self._listened, True, answered
        if late or not self._uplink or not self._uplink.matches(burst):
            return
        users = list(burst.stage.users)
        self._shared["uplink_channel"] = _on_every_subcarrier(channels.uplink[..., users])
        self._shared["uplink_heard"] = self._uplink.rows(grid)
        # The scrambler's seed tells whose blocks they were. The first try at them is kept.
        tries = {coded["seeds"][0]: coded for coded in reversed(self._coded["decode"])}
        found = (tries.get(self._first_seeds.get(user)) for user in users)
        by_sender = [_decoded(self._uplink.kept, **coded) if coded else {} for coded in found]
        self._shared |= _renamed("relay_", _stacked(by_sender))

    def _relay_sends(self, relay: Relay, downlink: Downlink, channels: Channels) -> None:
        if self._downlink or not self._uplink:
            return
        burst, stage, found = downlink.burst, downlink.burst.stage, downlink.beams.codewords
        if not self._answering:
            self._downlink = _follow(burst)
        elif self._uplink.matches(burst):
            self._downlink = _Followed(burst, self._uplink.kept)
        else:
            return
        self._shared |= _schedule(stage) | {
            "blocks": np.array(burst.blocks[: self._downlink.kept]),
            "codewords": self._downlink.rows(downlink.codewords),
            "transmit_beams": _on_every_subcarrier(downlink.beams.transmit),
            "downlink_sent": self._downlink.rows(downlink.grid),
            "downlink_channel": _on_every_subcarrier(channels.downlink[..., list(stage.users)]),
        }
        if isinstance(found, Forwarded):
            self._shared["spreading"] = stage.design.spreading.copy()
            self._shared["combining"] = stage.design.combining.copy()
            self._shared["receive_beams"] = _on_every_subcarrier(found.beams)
        for coded in self._coded["encode"][-1:]:
            self._shared |= _renamed("sum_", _encoded(self._downlink.kept, **coded))

    def _user_hears(
        self,
        relay: Relay,
        user: int,
        burst: Burst,
        grid: Complex,
        receiver: Equaliser,
        drift: Drift | None,
    ) -> None:
        if not self._downlink or not self._downlink.matches(burst) or user in self._receivers:
            return
        own = self._receivers[user] = {
            "downlink_heard": self._downlink.rows(grid),
            "equaliser": _on_every_subcarrier(receiver.unmix),
            "sinr": _on_every_subcarrier(receiver.sinr),
        }
        if burst.forwarded:
            own["cancellation"] = _on_every_subcarrier(receiver.cancel)
        if burst.forwarded and drift:
            own["drift"] = self._downlink.rows(_turns(burst.stage, drift, grid.shape[-1]))
        for coded in self._coded["decode"][-1:]:
            own |= _decoded(self._downlink.kept, **coded)


def _follow(burst: Burst) -> _Followed:
    symbols = burst.mcs.symbols(burst.segmentation.info_bits)
    fit = MOST_SYMBOLS // (symbols * len(burst.stage.layout.group))
    return _Followed(burst, min(max(1, fit), len(burst.blocks)))


def _schedule(stage: Stage) -> Trace:
    layout, seats = stage.layout, range(stage.layout.users)
    return {
        "users": np.array(stage.users),
        "member": layout.member.copy(),
        "stream_group": layout.group.copy(),
        "sent_streams": np.array([layout.sent_by(seat) for seat in seats]),
        "wanted_streams": np.array([layout.wanted_by(seat) for seat in seats]),
        "held_streams": np.array([layout.held_by(seat) for seat in seats]),
        "stream_subpacket": stage.subpackets.copy(),
        "downlink_mixing": stage.design.downlink.copy(),
    }


def _encoded(kept: int, modem: Modem, seeds: Index, bits: Bits, grid: Complex) -> Trace:
    """grid: (subcarriers, streams, rows). The others have a row for each block."""
    streams = grid.shape[1]
    bits, seeds = _first(bits, streams, kept), _first(seeds, streams, kept)
    symbols = from_subcarriers(grid, seeds.shape[1] * modem.symbols)
    coded = modem.encode(bits.reshape(-1, modem.info_bits))
    return {
        "qam": np.array(modem.mcs.qam),
        "rate": np.array([modem.mcs.rate.numerator, modem.mcs.rate.denominator]),
        "subpackets": np.packbits(bits, axis=-1)[..., : -crc.CRC_BYTES].copy(),
        "info_bits": bits,
        "coded_bits": coded.reshape(*seeds.shape, -1),
        "scrambler": scrambler.sequence(seeds.ravel(), modem.coded_bits).reshape(*seeds.shape, -1),
        "symbols": symbols.reshape(streams, -1, modem.symbols),
    }


def _decoded(kept: int, modem: Modem, seeds: Index, checked: Bytes, decoded: Decoded) -> Trace:
    """A modem drops its LLRs as it goes, so the same one makes them again here."""
    symbols, variance = decoded.symbols[:, :kept].copy(), decoded.variance[:, :kept].copy()
    seeds, flat = _first(seeds, len(symbols), kept), (-1, modem.symbols)
    llrs = modem.demodulate(symbols.reshape(flat), variance.reshape(flat), seeds.ravel())
    return {
        "estimates": symbols,
        "noise_variance": variance,
        "llrs": llrs.reshape(*seeds.shape, -1),
        "decoded_bits": np.unpackbits(_first(checked, len(symbols), kept), axis=-1),
        "crc_ok": decoded.good[:, :kept].copy(),
    }


def _turns(stage: Stage, drift: Drift, rows: int) -> Complex:
    """How far each stream has turned. Returns (subcarriers, streams, rows)."""
    turns = np.ones((SUBCARRIERS, len(stage.layout.sender), rows), np.complex64)
    times = (np.arange(rows) + stage.design.centres[:, None]) / rows
    drift.apply(turns, stage.layout.sender, times)
    return turns


def _first(rows: NDArray[Any], streams: int, kept: int) -> NDArray[Any]:
    """rows: (streams * blocks, ...). Returns (streams, kept, ...)."""
    return rows.reshape(streams, -1, *rows.shape[1:])[:, :kept].copy()


def _on_every_subcarrier(values: NDArray[Any]) -> NDArray[Any]:
    return np.broadcast_to(values, (SUBCARRIERS, *values.shape[1:])).copy()


def _renamed(prefix: str, trace: Trace) -> Trace:
    return {prefix + name: values for name, values in trace.items()}


def _stacked(traces: Sequence[Mapping[str, NDArray[Any]]]) -> Trace:
    """Along a new first axis, with zeros where one is shorter or has no such signal."""
    stacked = {}
    for name in dict.fromkeys(name for trace in traces for name in trace):
        found = {place: trace[name] for place, trace in enumerate(traces) if name in trace}
        shape = map(max, zip(*(values.shape for values in found.values()), strict=True))
        stacked[name] = np.zeros((len(traces), *shape), next(iter(found.values())).dtype)
        for place, values in found.items():
            corner: Any = (place, *map(slice, values.shape))
            stacked[name][corner] = values
    return stacked
