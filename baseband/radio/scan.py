"""Walking a capture from frame to frame."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from baseband.plan.plan import Plan
from baseband.radio import coded
from baseband.radio.header import HEAD_SYMBOLS, HEADER_BYTES, HEADER_SYMBOLS, Header
from phy.arrays import Complex
from phy.errors import CmirError, NotFoundError
from phy.estimation import crystal
from phy.numerology import SYMBOL
from phy.ofdm import Clock, Samples, demodulate
from phy.sync import Lock, acquire, candidates, lateness

_SLACK = 128


@dataclass(frozen=True, eq=False)
class Frame:
    capture: Samples
    header: Header
    lock: Lock

    def body(self, clock: Clock, reference: Complex | None = None) -> tuple[Complex, bool]:
        """The symbols after the header, (antennas, symbols, subcarriers), and if all were finite.

        With the `reference` channel of the preamble, (antennas, subcarriers), the timing is the
        one with which that reference was measured.
        """
        late = 0.0 if reference is None else lateness(self.lock.channel, reference)
        start = self.lock.fix.start + late + HEAD_SYMBOLS * SYMBOL * clock.stretch
        fix = replace(self.lock.fix, start=start, clock=clock)
        return demodulate(self.capture, fix, self.header.symbols - HEAD_SYMBOLS)

    def crystal(self, plan: Plan) -> Clock:
        """The sender's clock as the preamble shows it."""
        return crystal(self.lock.fix.clock.offset, plan.sample_rate_hz / plan.carrier_hz)


def scan(capture: Samples) -> Iterator[Frame]:
    """Every frame whose header holds, of any plan, in order."""
    frame = _first(capture, -_SLACK, capture.length)
    while frame:
        yield frame
        start, length = int(frame.lock.fix.start), frame.header.symbols * SYMBOL
        slack = _SLACK + length // 5000
        # If the next frame is not where this one ends, samples were lost and it may come sooner.
        frame = _first(capture, start + length - slack, start + length + slack) or _first(
            capture, start + HEAD_SYMBOLS * SYMBOL // 2, capture.length
        )


def frames_of(capture: Samples, plan: Plan, role: str, name: str) -> Iterator[Frame]:
    """The frames of one plan and role. If there are none, says what the capture holds instead."""
    seen: Counter[tuple[bytes, str]] = Counter()
    for frame in scan(capture):
        seen[frame.header.plan, frame.header.kind.role] += 1
        if (frame.header.plan, frame.header.kind.role) == (plan.tag, role):
            yield frame
    if (plan.tag, role) in seen:
        return
    if not seen:
        raise NotFoundError(
            f"No cmir frame was found in {name}: it holds noise or a foreign signal. Check the "
            "tuning, the gain, the sample type (--in-format), and that the sample rate is "
            f"{plan.sample_rate_hz / 1e6:g} MS/s (--in-rate)."
        )
    if roles := sorted({other for tag, other in seen if tag == plan.tag}):
        raise CmirError(f"{name} holds this plan's {' and '.join(roles)}, not its {role}.")
    other = seen.most_common(1)[0][0][0]
    raise CmirError(f"{name} holds frames of another plan ({other.hex()}, not {plan.tag.hex()}).")


def _first(capture: Samples, start: int, stop: int) -> Frame | None:
    for candidate in candidates(capture, start, min(stop, capture.length)):
        if lock := acquire(capture, candidate, HEADER_SYMBOLS):
            # The channel comes from three noisy symbols, which adds a third to the noise.
            packed = coded.decode(lock.following, lock.channel, lock.noise * 4 / 3, HEADER_BYTES)
            if packed:
                return Frame(capture, Header.unpack(packed), lock)
    return None
