"""Control frames: sounding symbols and a coded message, in one section for each sender.

The base station's have one section, sounded from every antenna. The users' have one each.
"""

from dataclasses import dataclass

import numpy as np

from baseband.frames import coded
from baseband.frames.header import HEAD_SYMBOLS, Header, Kind
from baseband.frames.scan import Frame
from baseband.plan.plan import Plan
from phy.arrays import Complex, Real
from phy.numerology import FFT_SIZE, SUBCARRIERS
from phy.ofdm import Clock
from phy.pilots import cyclic_delay_diversity
from phy.receiver.agc import LEAST_STEP
from phy.receiver.channel_estimation import Sounding, sound, sounding_symbols
from phy.receiver.tracking import Payload, Track, derotate, track

_ROUNDS = {
    Kind.BEACON: 24,
    Kind.CSI_FEEDBACK: 16,
    Kind.CSI_BROADCAST: 8,
    Kind.GRANT: 4,
    Kind.STATUS: 4,
}
_CFO_ERROR = 0.004 / FFT_SIZE
"""A residual CFO this large leaves -43 dB of interference between subcarriers."""


@dataclass(frozen=True)
class ControlShape:
    """The layout of a control frame whose messages have `size` bytes."""

    plan: Plan
    kind: Kind
    size: int

    @property
    def sections(self) -> int:
        return self.plan.network.users if self.kind.role == "uplink" else 1

    @property
    def ports(self) -> int:
        return 1 if self.kind.role == "uplink" else self.plan.network.antennas

    @property
    def rounds(self) -> int:
        """The rounds of sounding, in each of which every port has one symbol."""
        return _ROUNDS.get(self.kind, 4)

    @property
    def payload(self) -> Payload:
        return Payload(coded.coded_symbols(self.size))

    @property
    def section_symbols(self) -> int:
        return self.rounds * self.ports + self.payload.length

    @property
    def symbols(self) -> int:
        return HEAD_SYMBOLS + self.sections * self.section_symbols


@dataclass(frozen=True, eq=False)
class Section:
    """One sender's part of a control frame, as received."""

    sounding: Sounding
    clock: Clock
    message: bytes


def control_frame(
    plan: Plan, kind: Kind, message: bytes, round_number: int = 1, section: int = 0
) -> tuple[Header, Complex]:
    """One sender's grid, (ports, symbols, subcarriers). All senders send the same head."""
    shape = ControlShape(plan, kind, len(message))
    header = Header(kind, plan.tag, shape.symbols, round_number, first=len(message))
    weights, payload = cyclic_delay_diversity(shape.ports)[:, None], shape.payload
    grid = np.zeros((shape.ports, shape.symbols, SUBCARRIERS), np.complex64)
    grid[:, :HEAD_SYMBOLS] = weights * header.head()
    start, sounding = HEAD_SYMBOLS + section * shape.section_symbols, shape.rounds * shape.ports
    grid[:, start : start + sounding] = sounding_symbols(shape.ports, shape.rounds)
    grid[:, start + sounding + payload.pilot_places] = weights * payload.pilots()
    grid[:, start + sounding + payload.places] = weights * coded.encode(message)
    return header, grid


def read_sections(plan: Plan, frame: Frame) -> list[Section | None]:
    """Each section, or None where it is damaged or too weak."""
    shape, assumed = (
        ControlShape(plan, frame.header.kind, frame.header.first),
        frame.oscillator(plan),
    )
    if shape.symbols != frame.header.symbols:
        return [None] * shape.sections
    parts, soundings = _sound_all(shape, frame, assumed)
    # A receiver tuned off on purpose makes the CFO a poor guide to the SFO, and interference
    # on the preamble misleads about the CFO. Senders that are not heard have no say.
    cycle = plan.sample_rate_hz / plan.carrier_hz
    if clocks := [found.clock(assumed, cycle) for found in _loud(plan, soundings)]:
        cfo, sfo_ratio = np.median([(clock.cfo, clock.sfo_ratio) for clock in clocks], axis=0)
        if abs(sfo_ratio - assumed.sfo_ratio) > 2e-6 or abs(cfo - assumed.cfo) > _CFO_ERROR:
            assumed = Clock(float(cfo), float(sfo_ratio))
            parts, soundings = _sound_all(shape, frame, assumed)

    # The users' channels must be measured at one gain, so steps are carried from each to the next.
    sections, gains = [], np.ones(len(parts[0]), np.float32)
    for part, sounding in zip(parts, soundings, strict=True):
        if (gains != 1).any():
            part /= gains[:, None, None]
            sounding = _sound(shape, part, assumed)
        section, steps = _read_section(shape, part, sounding, assumed, frame.acquisition.noise)
        sections.append(section)
        gains *= steps
    return sections


def arrival_delays(plan: Plan, frame: Frame) -> list[float]:
    """When each section's strongest tap came, in samples, even if its message is lost.

    It is NaN for a sender that was not heard.
    """
    shape = ControlShape(plan, frame.header.kind, frame.header.first)
    if shape.symbols != frame.header.symbols:
        return [np.nan] * shape.sections
    return [sounding.delay for sounding in _sound_all(shape, frame, frame.oscillator(plan))[1]]


def broadcast_channel(sounding: Sounding) -> Complex:
    """What the head and the pilots of that sender pass through. Returns (antennas, subcarriers)."""
    weights = cyclic_delay_diversity(sounding.channel.shape[2])
    return np.asarray(np.einsum("fap,pf->af", sounding.channel, weights))


def _loud(plan: Plan, soundings: list[Sounding]) -> list[Sounding]:
    """Those with a sender in them. Without noise, even a silent section can show a high SNR."""
    powers = np.array([found.noise * 10 ** (found.snr_db / 10) for found in soundings])
    received = powers > powers.max() * (0.5 if plan.in_turn else 0.01)
    return [
        found for found, own in zip(soundings, received, strict=True) if own and found.snr_db > -5
    ]


def _sound_all(
    shape: ControlShape, frame: Frame, clock: Clock
) -> tuple[list[Complex], list[Sounding]]:
    parts = np.split(frame.body(clock)[0], shape.sections, axis=1)
    return parts, [_sound(shape, part, clock) for part in parts]


def _sound(shape: ControlShape, grid: Complex, clock: Clock) -> Sounding:
    return sound(grid[:, : shape.rounds * shape.ports], shape.ports, clock.cfo)


def _read_section(
    shape: ControlShape, grid: Complex, sounding: Sounding, assumed: Clock, head_noise: float
) -> tuple[Section | None, Real | float]:
    """Also returns each antenna's gain at the section's end, over that at its start."""
    plan, split = shape.plan, shape.rounds * shape.ports
    # A gap shows as much more noise than the head had; a silent sender as hardly any channel.
    if sounding.snr_db < (10 if sounding.noise > 4 * head_noise else -5):
        return None, 1.0
    reference = broadcast_channel(sounding)
    found = track(grid[:, split:], shape.payload, reference[None], sounding.excess)
    if not found.intact:
        return None, 1.0
    steady, _ = derotate(grid[:, split:], shape.payload, found, found.strength)
    symbols = steady[:, shape.payload.places]
    message = coded.decode(symbols, reference, sounding.excess[:, None], shape.size)
    if message is None:
        # An interferer adds to the power of the symbols that it hits.
        surplus = (np.abs(symbols) ** 2 - np.abs(reference[:, None]) ** 2).mean(axis=2)
        noise = sounding.excess[:, None] + np.maximum(surplus - 1, 0)[..., None]
        message = coded.decode(symbols, reference, noise, shape.size)
    clock = sounding.clock(assumed, plan.sample_rate_hz / plan.carrier_hz)
    section = None if message is None else Section(sounding, clock, message)
    return section, _final_gains(found, sounding, reference)


def _final_gains(found: Track, sounding: Sounding, reference: Complex) -> Real:
    last = found.gain if found.gains is None else found.gains[:, -1]
    gains = last / np.sqrt(sounding.noise)
    error = ((np.abs(reference) ** 2).sum(axis=1) + 1e-30) ** -0.5
    return np.where(np.abs(gains - 1) > np.maximum(4 * error, LEAST_STEP), gains, 1.0)
