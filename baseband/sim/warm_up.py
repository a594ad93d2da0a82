"""Getting the kernels ready before time starts to matter."""

import numpy as np

from baseband.plan.library import originals
from baseband.plan.plan import Plan, make_plan
from baseband.scheme.network import Network
from baseband.settings import Settings
from baseband.sim.channel.environment import true_channel
from baseband.sim.links import deliver
from baseband.store.cache import fill_cache


def warm_up(plan: Plan, engine: str) -> None:
    """Run a tiny exchange like the plan's. It loads the kernels, or first compiles them."""
    settings = Settings(
        network=Network(3, 1, 2),
        strategy=plan.schedule.strategy.name,
        code=plan.mcs.code,
        field_bits=plan.field_bits,
        engine=engine,
        model="radio",
    )
    library = originals({name: np.random.default_rng(0).bytes(60) for name in "abc"})
    tiny = make_plan([file.entry() for file in library], settings)
    caches = [fill_cache(tiny, user, library, None) for user in range(3)]
    deliver(caches, true_channel(tiny.network, settings), settings, [None] * 3)
