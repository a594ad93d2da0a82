"""The uplink's ARQ under `xor`: who sends, and what is asked for again.

The base station knows which bytes it lacks, so this hop needs no status reports.
"""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from baseband.plan.plan import ceil_div
from baseband.relays.csi import mean_db, throughput
from baseband.relays.interface import AnyStation
from baseband.relays.scheduler import MUCH_SAFER, SAFER
from baseband.relays.xor.phases import Planner
from baseband.relays.xor.rounds import MOST_GAPS, SumsRound
from baseband.relays.xor.rules import Rules
from baseband.relays.xor.spans import Spans
from baseband.relays.xor.uplink import ReceivedSums

_MARGINS_DB = (1, 3)
"""What a retransmission adds to its margin: after few losses, and after many."""
_FRUITLESS_ATTEMPTS = 3
"""A user from whom so many attempts in a row bring nothing counts as silent."""
_WEAK_DB = 6.0
"""A user so far below the others' mean SNR may be worth leaving out of the uplink."""
_WORTH_LEAVING_OUT = 0.98
"""The share of the airtime that the forecast must then get below."""


class UplinkScheduler:
    """Grants the uplink's rounds. A weak user who is not asked to send is not `silent`."""

    def __init__(self, side: AnyStation, rules: Rules) -> None:
        self._side, self._rules, self._users = side, rules, range(rules.plan.network.users)
        self.cut, self.attempts = rules.cut(), 0
        self._received: dict[int, ReceivedSums] = {}
        self._begun = False
        self.silent: list[int] = []
        self._spared: list[int] = []
        self._fruitless = Counter[int]()
        self._asked: dict[int, int] = {}
        self._waiting: deque[SumsRound] = deque()
        self._margin_db = 0
        self._fastest: dict[int, float] = {}
        """The most information bits a symbol at which each user sent in the last attempt."""

    @property
    def received(self) -> dict[int, ReceivedSums]:
        """The relay's copy of each sender's sums."""
        if not self._received:
            sums, near = self.cut.sums, self._side.policy.scratch
            self._received = {user: ReceivedSums(sums, user, near) for user in sums.lengths}
        return self._received

    def lacking(self) -> dict[int, Spans]:
        return {k: spans for k, received in self.received.items() if (spans := received.lacking())}

    def next(self) -> SumsRound | None:
        """The next round, or None if nothing is lacking or nothing more can be done."""
        if not self._waiting:
            self._waiting.extend(self._attempt())
        return self._waiting.popleft() if self._waiting else None

    def withdraw(self) -> None:
        self.attempts, self._asked = self.attempts - 1, {}
        self._waiting.clear()

    def forecast_symbols(self) -> float:
        if not (planner := self._planner(self._users, {})):
            return np.inf
        senders = self._fastest_senders(list(self._users))
        return planner.forecast_symbols(self._rules.cut(senders).sums.lengths)

    def _attempt(self) -> list[SumsRound]:
        """The rounds that ask for all that is lacking."""
        if self._begun and (self.attempts == self._side.policy.rounds or not self.lacking()):
            return []
        self._judge_silence()
        sparing = self.silent != self._spared and self._rules.can_spare(self.silent)
        if sparing or not self._begun:
            self._start_without(self.silent if sparing else [])
        spans = self.lacking()
        sizes = {user: len(own) for user, own in spans.items()}
        if spans and not self.attempts and not self._side.policy.adapt:
            rounds = [SumsRound(self.cut, *self._rules.fixed_uplink(self.cut))]
        elif planner := self._planner(sizes, self._back_off(sizes)):
            rounds = [self._round(planner, batch) for batch in _batches(spans)]
        else:
            return []
        self.attempts, self._asked, self._fastest = self.attempts + 1, sizes, {}
        for share in (share for each in rounds for phase in each.phases for share in phase.shares):
            self._fastest[share.user] = max(self._fastest.get(share.user, 0), throughput(share.mcs))
        return rounds

    def _round(self, planner: Planner, spans: Mapping[int, Spans]) -> SumsRound:
        phases = planner.phases({user: len(own) for user, own in spans.items()})
        return SumsRound(self.cut, spans, phases, attempt=self.attempts + 1)

    def _judge_silence(self) -> None:
        lacking = self.lacking() if self._begun else {}
        for user, asked in self._asked.items():
            fruitless = user in lacking and len(lacking[user]) >= asked
            self._fruitless[user] = self._fruitless[user] + 1 if fruitless else 0
        code = self.cut.plan.mcs.code if self._side.policy.adapt else "ldpc"
        silent = [
            user
            for user in (lacking if self._begun else self._users)
            if self._fruitless[user] >= _FRUITLESS_ATTEMPTS
            or not self._side.channels.audible(user, True, code)
        ]
        self.silent = sorted({*silent, *self._spared})

    def _start_without(self, spared: list[int]) -> None:
        """Every group's pieces depend on its senders, so other senders start from nothing."""
        self._spared, self._asked, self._margin_db, self.attempts = spared, {}, 0, 0
        senders = self._fastest_senders([k for k in self._users if k not in spared])
        self.cut, self._received, self._begun = self._rules.cut(senders), {}, True

    def _fastest_senders(self, users: list[int]) -> list[int]:
        """All of `users`, or all but the weakest few where the forecast finds that faster."""
        if not self._side.policy.adapt:
            return users
        level_db = {k: float(mean_db(self._side.channels.snr(k, uplink=True))[0]) for k in users}
        rising, choices = sorted(users, key=level_db.__getitem__), []
        for count in range(1, len(users)):
            senders = sorted(rising[count:])
            if level_db[rising[count - 1]] < np.mean([level_db[k] for k in senders]) - _WEAK_DB:
                if not self._rules.can_spare([k for k in self._users if k not in senders]):
                    break
                choices.append(senders)
        if not choices or not (planner := self._planner(users, {})):
            return users

        def symbols(senders: list[int]) -> float:
            found = planner.symbols(planner.phases(self._rules.cut(senders).sums.lengths))
            return found * (_WORTH_LEAVING_OUT if senders is users else 1)

        return min([users, *choices], key=symbols)

    def _back_off(self, sizes: Mapping[int, int]) -> dict[int, float]:
        """Raise the margin after a loss. Returns each user's limit, in bits a symbol.

        A forecast knows nothing of interference, and may stay far above the fastest MCS. Only the
        limit then makes a retransmission slower than what failed.
        """
        if not self._asked:
            return {}
        heavy = 2 * sum(sizes.values()) > sum(self._asked.values())
        self._margin_db += _MARGINS_DB[heavy]
        return {k: (MUCH_SAFER if heavy else SAFER) * last for k, last in self._fastest.items()}

    def _planner(self, users: Iterable[int], limits: Mapping[int, float]) -> Planner | None:
        """With as much of the margin as leaves every user within reach; else None."""
        channels = self._side.channels
        for margin_db in range(self._margin_db, -1, -1):
            wary = replace(channels, margin_db=channels.margin_db + margin_db)
            planner = Planner(wary, self.cut.plan.mcs.code, limits)
            if all(map(planner.reaches, users)):
                return planner
        return None


def _batches(spans: Mapping[int, Spans]) -> Iterator[dict[int, Spans]]:
    """As few as keep each grant short, with a like part of every user's gaps in each."""
    count = ceil_div(sum(len(own.ranges) for own in spans.values()), MOST_GAPS - len(spans))
    for first in range(count):
        yield {k: part for k, own in spans.items() if (part := Spans(own.ranges[first::count]))}
