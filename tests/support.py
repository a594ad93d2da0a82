"""Small builders that many tests share."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from baseband import Network, Settings
from baseband.plan.library import originals
from baseband.plan.plan import Plan, make_plan
from baseband.scheme.schedule import make_schedule
from baseband.scheme.strategy import STRATEGIES
from baseband.sim.channel.environment import true_channel
from baseband.store.cache import fill_cache
from phy.channel.fading import Channel

ROOT = Path(__file__).parent.parent
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}
"""For a subprocess that must run this checkout."""


def schedule_of(users, cache, antennas, strategy="paper", streams=None):
    network = Network(users, cache, antennas, streams)
    return make_schedule(network, STRATEGIES[strategy], np.random.default_rng(0))


def random_files(*sizes, seed=0):
    rng = np.random.default_rng(seed)
    return {f"file{number}.dat": rng.bytes(size) for number, size in enumerate(sizes, 1)}


def written(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return [folder / name for name in files]


def rayleigh(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


@dataclass
class Placed:
    settings: Settings
    plan: Plan
    caches: list
    channel: Channel


def place(files, **options):
    settings, library = Settings(**options), originals(files)
    plan = make_plan([file.entry() for file in library], settings)
    caches = [fill_cache(plan, user, library, None) for user in range(plan.network.users)]
    return Placed(settings, plan, caches, true_channel(plan.network, settings))
