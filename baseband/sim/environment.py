"""The true channel and radios of an exchange. Links have them; nodes do not."""

import numpy as np

from baseband.plan.plan import seeds
from baseband.scheme.network import Network
from baseband.settings import Settings
from phy.channel.air import Air
from phy.channel.fading import Channel, draw_channel


def true_channel(network: Network, settings: Settings) -> Channel:
    """The measured channel if there is one, or else the draw that the seed selects."""
    if settings.channel_file is None:
        rng = np.random.default_rng(seeds(settings.seed)[1])
        return draw_channel(settings.channel, network.antennas, network.users, rng)
    from baseband.sim.channel_file import load_channel

    measured = load_channel(
        settings.channel_file, network.antennas, network.users, settings.sample_rate_hz
    )
    return measured.with_gains(settings.channel.gains_db)


def make_air(channel: Channel, settings: Settings) -> Air:
    """The time-domain channel, with the radios that the seed selects."""
    rates_hz = (settings.sample_rate_hz, settings.carrier_hz)
    return Air(channel, settings.impairments, *settings.snrs_db, *rates_hz, seeds(settings.seed)[2])


def weak_users(channel: Channel, sample_rate_hz: float) -> list[str]:
    """In words, the users whose channel in some direction is far below the strongest user's."""
    gains = np.mean(np.abs(channel.responses(sample_rate_hz)) ** 2, axis=(1, 2)) + 1e-30
    below_db = 10 * np.log10(gains.max(axis=1, keepdims=True) / gains).max(axis=0)
    return [
        f"user {user}'s channel is {db:.0f} dB below the strongest"
        for user, db in enumerate(below_db, 1)
        if db > 25
    ]
