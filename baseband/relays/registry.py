"""The kinds of relay, by the names that strategies give."""

from collections.abc import Callable
from functools import lru_cache

from baseband.plan.plan import Plan
from baseband.relays.amplify_forward import AmplifyAndForward
from baseband.relays.decode_forward import DecodeAndForward
from baseband.relays.interface import Relay
from baseband.relays.xor.relay import Summing

RELAYS: dict[str, Callable[[Plan], Relay]] = {
    "forward": AmplifyAndForward,
    "decode": DecodeAndForward,
    "xor": Summing,
}


@lru_cache(maxsize=4)
def relay_of(plan: Plan) -> Relay:
    return RELAYS[plan.schedule.strategy.relay](plan)
