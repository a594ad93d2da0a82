"""What to tell a person after an exchange: why it failed, and what would be faster."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from operator import itemgetter
from typing import Any

from baseband.plan.library import Entry
from baseband.plan.plan import Plan, make_plan
from baseband.radio.base_radio import CEILING_DB, MARGIN_DB
from baseband.relays.csi import Channels
from baseband.relays.interface import Policy
from baseband.relays.registry import relay_of
from baseband.scheme.naming import users_named
from baseband.scheme.network import Network
from baseband.scheme.strategy import DEFAULT_STRATEGY
from baseband.settings import Settings
from baseband.sim.channel.environment import true_channel
from baseband.sim.ideal import in_noise_units
from phy.errors import CmirError
from phy.numerology import SYMBOL

_FEWER_STREAMS, _OTHER_STRATEGY = 0.8, 0.7
"""The share of the airtime below which each is worth a line."""
_SPARING = "xor"


def silence(silent: Sequence[int], lost: Sequence[int]) -> str:
    """Whose silence lost which files. Users count from 1."""
    others = [user for user in lost if user not in silent]
    whose = f"the base station cannot hear {users_named(silent)}"
    if not others:
        return f"{whose}, and did without"
    return f"{whose}, whose silence lost the file{'s' * (len(others) > 1)} of {users_named(others)}"


def mends(settings: Settings, network: Network, rounds: int, silent: int) -> str:
    """Only what could help."""
    radio, snr_db = settings.model != "ideal", min(settings.snrs_db)
    can_spare = 0 < silent < math.floor(network.cache)
    moving = radio and settings.channel.doppler_hz > 0
    options = {
        f"--strategy {_SPARING}": settings.strategy != _SPARING and (can_spare or moving),
        "a stronger signal from each silent user": silent > 0,
        "a lower --doppler-hz": moving,
        "a higher --snr": math.isfinite(snr_db),
        "milder radio impairments": radio,
        "a lower --qam or --rate": not settings.adapts,
        "more --rounds": rounds == settings.rounds,
        "--strategy tuned": settings.strategy in ("paper", "balanced"),
        "--code ldpc": settings.code_name != "ldpc",
        "fewer --streams": network.parts[0].spatial > 1,
        "more antennas (-L)": network.antennas == 1,
    }
    *first, last = [mend for mend, helps in options.items() if helps] or ["another channel"]
    return f"{', '.join(first)} or {last}" if first else last


def faster_options(files: Sequence[Entry], settings: Settings, airtime_s: float) -> list[str]:
    """A line each, where the forecast gives fewer streams or another strategy much less airtime."""
    if not settings.adapts or not airtime_s:
        return []
    plan = make_plan(files, settings)
    channels = _true_csi(plan, settings)
    if not math.isfinite(ours := _forecast_s(plan, channels)):
        return []

    def best(changes: dict[str, dict[str, Any]], most: float) -> Iterator[str]:
        forecasts = {"": math.inf}
        for option, change in changes.items():
            with suppress(CmirError):  # A user's own mixing or array may not fit.
                changed = make_plan(files, replace(settings, **change))
                forecasts[option] = _forecast_s(changed, channels)
        option, theirs = min(forecasts.items(), key=itemgetter(1))
        # Control frames and retransmissions, which the forecast leaves out, would stay.
        share = (max(airtime_s - ours, 0) + theirs) / airtime_s
        if max(share, theirs / ours) < most:
            part = f"{share:.0%}" if share >= 0.1 else f"1/{1 / share:.0f}"
            yield f"{option} would take about {part} of this airtime on this channel."

    counts = () if plan.choices or plan.schedule.narrower else plan.network.narrower
    fewer = {f"--streams {n}": {"network": plan.network.with_streams(n)} for n in counts}
    other = DEFAULT_STRATEGY if settings.strategy == _SPARING else _SPARING
    return [
        *(f"{line} --streams auto finds the best number." for line in best(fewer, _FEWER_STREAMS)),
        *best({f"--strategy {other}": {"strategy": other}}, _OTHER_STRATEGY),
    ]


def _true_csi(plan: Plan, settings: Settings) -> Channels:
    """Of the first cohort."""
    channel = true_channel(plan.network, settings).of_users(plan.cohorts[0].members)
    hops = map(in_noise_units, channel.responses(plan.sample_rate_hz), settings.snrs_db)
    (uplink, _), (downlink, _) = hops
    channels = Channels(uplink, downlink)
    if settings.model == "ideal":
        return channels
    return replace(channels, margin_db=MARGIN_DB, ceiling_db=CEILING_DB, estimated=True)


def _forecast_s(plan: Plan, channels: Channels) -> float:
    side = relay_of(plan.cohorts[0]).station(channels, Policy(adapt=True), "fast")
    return side.forecast_symbols() * len(plan.cohorts) * SYMBOL / plan.sample_rate_hz
