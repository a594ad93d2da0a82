"""The true channel and impairments of an exchange. Links have them; nodes do not."""

import numpy as np

from baseband.plan.plan import seed_of
from baseband.scheme.network import Network
from baseband.settings import Settings
from phy.channel.air import Air
from phy.channel.fading import Channel, draw_channel


def true_channel(network: Network, settings: Settings) -> Channel:
    """The draw that the seed selects, of the measured channel if there is one.

    Trial i of a sweep has the seed (seed << 32) + i, and so meets measured draw i.
    """
    fading, rng = settings.channel, np.random.default_rng(seed_of(settings.seed, "channel"))
    given = fading.measured or settings.channel_file
    if given is None:
        return draw_channel(fading, network.antennas, network.users, rng)
    from baseband.sim.channel.measured import load_ensemble

    ensemble = load_ensemble(given, network.antennas, network.users, settings.sample_rate_hz)
    channel = ensemble.draw(int(settings.seed) % 2**32).with_gains(fading.gains_db)
    return channel.with_doppler(fading.doppler_hz, settings.sample_rate_hz, rng)


def make_air(channel: Channel, settings: Settings) -> Air:
    """The time-domain channel, with the impairments that the seed selects."""
    rates_hz = (settings.sample_rate_hz, settings.carrier_hz)
    return Air(
        channel, settings.impairments, *settings.snrs_db, *rates_hz, seed_of(settings.seed, "noise")
    )


def weak_users(channel: Channel, sample_rate_hz: float, first: int = 0) -> list[str]:
    """In words, the users whose channel in some direction is far below the strongest user's.

    `first` is the number in the whole network of the channel's user 0.
    """
    gains = np.mean(np.abs(channel.responses(sample_rate_hz)) ** 2, axis=(1, 2)) + 1e-30
    below_db = 10 * np.log10(gains.max(axis=1, keepdims=True) / gains).max(axis=0)
    return [
        f"user {user}'s channel is {db:.0f} dB below the strongest"
        for user, db in enumerate(below_db, first + 1)
        if db > 25
    ]
