"""One exchange of random files, and its errors as counted by someone who knows what was sent."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from baseband.plan.bursts import Burst
from baseband.plan.library import Entry, originals
from baseband.plan.plan import Plan, ceil_div, make_plan
from baseband.relays.coder import Decoded
from baseband.relays.registry import relay_of
from baseband.scheme.network import Network
from baseband.settings import Settings
from baseband.sim.channel.environment import true_channel
from baseband.sim.cohorts import deliver_to_all
from baseband.sim.estimate import check_memory
from baseband.sim.report.record import Listener
from baseband.sim.report.result import ExchangeResult
from baseband.sim.report.truth import BurstErrors, sent_to
from baseband.store.cache import Cache
from phy.arrays import Bytes, Real


class Tally:
    """The sum of the downlink's `BurstErrors`, and the lost files, as arrays over the users."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._counts = counts = np.zeros((7, len(plan.wants)), dtype=np.int64)
        self.frames, self.frame_errors, self.bits, self.bit_errors = counts[:4]
        self.raw_bits, self.raw_errors, self.symbols = counts[4:]
        self.error_power = np.zeros(len(plan.wants))
        self.lost_files = np.zeros(len(plan.wants), bool)

    def __call__(self, caches: Sequence[Cache]) -> Listener:
        return partial(self._count, caches)

    def _count(
        self, caches: Sequence[Cache], seat: int, burst: Burst, decoded: Decoded, sinr: Real
    ) -> None:
        self.add(caches[0].plan.members[seat], sent_to(seat, burst, caches).errors(decoded))

    def add(self, user: int, errors: BurstErrors) -> None:
        *counts, error_power = errors
        self._counts[:, user] += counts
        self.error_power[user] += error_power

    def add_unheard(self) -> None:
        """First-round blocks that never reached a user are errors, with half their bits wrong."""
        blocks, bits = np.zeros((2, len(self.frames)), dtype=np.int64)
        for cohort in self._plan.cohorts:
            relay = relay_of(cohort)
            for burst in relay.planned().whole_downlink(framed=False):
                stage = burst.stage
                count = stage.layout.slots * len(burst.blocks)
                users = [cohort.members[seat] for seat in stage.users]
                blocks[users] += count
                bits[users] += count * burst.segmentation.payload * 8
        self.frame_errors += np.maximum(blocks - self.frames, 0)
        self.bit_errors += np.maximum(bits - self.bits, 0) // 2
        self.frames[:], self.bits[:] = np.maximum(blocks, self.frames), np.maximum(bits, self.bits)


@dataclass(frozen=True)
class Trial:
    """`tally` has only the lost files, unless errors were counted."""

    result: ExchangeResult
    tally: Tally


def check_trial(settings: Settings, file_bytes: int) -> None:
    """Refuse a trial that cannot fit in memory, where its library and what is delivered stay."""
    plan = unhashed_plan(settings, file_bytes)
    check_memory(plan, settings, (len(plan.files) + len(plan.wants)) * file_bytes)


def unhashed_plan(settings: Settings, file_bytes: int) -> Plan:
    """A trial's plan, but for its files' SHA-256."""
    return make_plan([Entry("file", file_bytes, "")] * _files(settings), settings)


def _files(settings: Settings) -> int:
    return max(settings.want) if settings.want else (settings.network or Network()).users


def random_files(settings: Settings, file_bytes: int) -> Bytes:
    """A trial's library, (files, bytes). Each file starts on a 32-bit word of the seed's stream."""
    files, step = _files(settings), file_bytes + -file_bytes % 4
    words = np.random.PCG64(settings.seed).random_raw(ceil_div(files * step, 8))
    stream = np.asarray(words, "<u8").view(np.uint8)
    return stream[: files * step].reshape(files, step)[:, :file_bytes]


def run_trial(settings: Settings, file_bytes: int, count: bool = False) -> Trial:
    """Exchange random files on the channel draw that the settings' seed selects."""
    library = originals(
        {f"file{n}": file.tobytes() for n, file in enumerate(random_files(settings, file_bytes))}
    )
    plan = make_plan([file.entry() for file in library], settings)
    tally, channel = Tally(plan), true_channel(plan.network, settings)
    result = deliver_to_all(plan, library, channel, settings, watchers=[tally] if count else [])
    tally.lost_files[:] = [not file.ok for file in result.files]
    if count:
        tally.add_unheard()
    return Trial(result, tally)
