"""The relaying schemes, by the names that strategies give."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from galois import FieldArray

from baseband.plan.plan import Plan
from baseband.relays import amplify_forward, decode_forward
from baseband.relays.auto_streams import AutoStreams
from baseband.relays.interface import Relay
from baseband.relays.xor import relay as xor
from baseband.store.cache import Cache
from phy.arrays import Index

RELAYS: dict[str, Callable[[Plan], Relay]] = {
    "forward": amplify_forward.AmplifyAndForward,
    "decode": decode_forward.DecodeAndForward,
    "xor": xor.XorRelay,
}
SENT_TO: dict[str, Callable[[int, Any, Sequence[Cache]], tuple[FieldArray, Index]]] = {
    "forward": amplify_forward.sent_to,
    "decode": decode_forward.sent_to,
    "xor": xor.sent_to,
}
"""For measurements, and never for nodes: from a user, a downlink burst and everyone's caches to
the blocks that the user should decode, and their scramblers' labels."""


@lru_cache(maxsize=4)
def relay_of(plan: Plan) -> Relay:
    kind = RELAYS[plan.schedule.strategy.relay]
    return AutoStreams(plan, kind) if plan.choices else kind(plan)
