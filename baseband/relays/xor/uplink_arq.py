"""The uplink's ARQ under `xor`: who sends, and what is asked for again.

The base station knows which bytes it lacks, so this hop needs no status reports.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from baseband.plan.bursts import FRAME_SYMBOLS
from baseband.relays.interface import AnyStation
from baseband.relays.xor.phases import Planner
from baseband.relays.xor.rounds import SumsRound
from baseband.relays.xor.rules import Rules
from baseband.relays.xor.segmentation import MessageSegmentation
from baseband.relays.xor.spans import Spans
from baseband.relays.xor.uplink import ReceivedSums

_MARGINS_DB = (1.0, 3.0)
"""What a retransmission adds to its margin: after few losses, and after many."""
_FRUITLESS_ATTEMPTS = 3
"""A user from whom so many attempts in a row bring nothing counts as silent."""


class UplinkScheduler:
    """`received` has the relay's copy of each sender's sums. `silent` users cannot be heard."""

    attempts: int
    _asked: dict[int, int]

    def __init__(self, side: AnyStation, rules: Rules) -> None:
        self._side, self._rules, self._users = side, rules, range(rules.plan.network.users)
        self._fruitless = Counter[int]()
        self.silent: list[int] = []
        self._start(rules.cut())

    def lacking(self) -> dict[int, Spans]:
        return {k: spans for k, received in self.received.items() if (spans := received.lacking())}

    def next(self) -> SumsRound | None:
        """The next round, or None if nothing is lacking or nothing more can be done."""
        spans = self.lacking()
        self._count_fruitless(spans)
        if not spans or self.attempts == self._side.policy.rounds:
            return None
        if self._spare_the_silent(list(spans)):
            spans = self.lacking()
        sizes = {user: len(own) for user, own in spans.items()}
        if not self.attempts and not self._side.policy.adapt:
            granted = SumsRound(self.cut, *self._rules.fixed_uplink(self.cut))
        elif planner := self._planner(sizes):
            granted = SumsRound(self.cut, spans, planner.phases(sizes), attempt=self.attempts + 1)
        else:
            return None
        self.attempts, self._asked = granted.attempt, sizes
        return granted

    def withdraw(self) -> None:
        self.attempts, self._asked = self.attempts - 1, {}

    def forecast_symbols(self) -> float:
        planner = self._planner(self.cut.sums.lengths)
        return planner.forecast_symbols(self.cut.sums.lengths) if planner else np.inf

    def _start(self, cut: MessageSegmentation) -> None:
        self.cut, self.attempts, self._margin_db = cut, 0, 0.0
        self.received = {user: ReceivedSums(cut.sums, user) for user in cut.sums.lengths}
        self._asked = {}

    def _count_fruitless(self, spans: Mapping[int, Spans]) -> None:
        for user, asked in self._asked.items():
            fruitless = user in spans and len(spans[user]) >= asked
            self._fruitless[user] = self._fruitless[user] + 1 if fruitless else 0

    def _spare_the_silent(self, awaited: list[int]) -> bool:
        """Start over without the users who cannot be heard, if the others can do without them."""
        code = self.cut.plan.mcs.code if self._side.policy.adapt else "ldpc"
        silent = [
            user
            for user in awaited
            if self._fruitless[user] >= _FRUITLESS_ATTEMPTS
            or not self._side.channels.audible(user, True, code)
        ]
        self.silent = sorted({*silent, *(set(self._users) - set(self.cut.sums.senders))})
        if not silent or not self._rules.can_spare(self.silent):
            return False
        self._start(self._rules.cut([k for k in self._users if k not in self.silent]))
        return True

    def _planner(self, sizes: Mapping[int, int]) -> Planner | None:
        """Link adaptation, with more margin after each loss. None if some user is out of reach."""
        if self._asked:
            self._margin_db += _MARGINS_DB[2 * sum(sizes.values()) > sum(self._asked.values())]
        for margin_db in (self._margin_db, 0.0):
            channels = self._side.channels
            channels = replace(channels, margin_db=channels.margin_db + margin_db)
            planner = Planner(channels, self.cut.plan.mcs.code, FRAME_SYMBOLS)
            if all(map(planner.reaches, sizes)):
                return planner
        return None
