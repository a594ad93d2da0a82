"""The kinds of relay, by the names that strategies give."""

from collections.abc import Callable
from functools import lru_cache

from baseband.plan.plan import Plan
from baseband.relays.amplify_forward import Forwarding
from baseband.relays.decode_forward import Decoding
from baseband.relays.interface import Relay
from baseband.relays.xor.relay import Summing

RELAYS: dict[str, Callable[[Plan], Relay]] = {
    "forward": Forwarding,
    "decode": Decoding,
    "xor": Summing,
}


@lru_cache(maxsize=4)
def relay_of(plan: Plan) -> Relay:
    return RELAYS[plan.schedule.strategy.relay](plan)
