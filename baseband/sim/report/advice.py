"""What to tell a person after an exchange: why it failed, and what would be faster."""

import math
from collections.abc import Sequence
from dataclasses import replace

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
from phy.numerology import SYMBOL

_MUCH_FASTER = 0.7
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
        "milder radio faults": radio,
        "a lower --qam or --rate": not settings.adapts,
        "more --rounds": rounds == settings.rounds,
        "--strategy tuned": settings.strategy in ("paper", "balanced"),
        "--code ldpc": settings.code_name != "ldpc",
        "fewer --streams": network.parts[0].spatial > 1,
        "more antennas (-L)": network.antennas == 1,
    }
    *first, last = [mend for mend, helps in options.items() if helps] or ["another channel"]
    return f"{', '.join(first)} or {last}" if first else last


def faster_strategy(files: Sequence[Entry], settings: Settings, airtime_s: float) -> str | None:
    """One line, if the forecast for this channel gives another strategy much less airtime."""
    if not settings.adapts or not airtime_s:
        return None
    other = DEFAULT_STRATEGY if settings.strategy == _SPARING else _SPARING
    plans = [make_plan(files, replace(settings, strategy=s)) for s in (settings.strategy, other)]
    ours, theirs = (_forecast_s(plan, settings) for plan in plans)
    # Control frames and repairs, which the forecast leaves out, would stay.
    share = (max(airtime_s - ours, 0) + theirs) / airtime_s
    if not (math.isfinite(ours) and share < _MUCH_FASTER and theirs < _MUCH_FASTER * ours):
        return None
    return f"--strategy {other} would take about {share:.0%} of this airtime on this channel."


def _forecast_s(plan: Plan, settings: Settings) -> float:
    """From the first cohort."""
    cohort, rate_hz = plan.cohorts[0], plan.sample_rate_hz
    responses = true_channel(plan.network, settings).of_users(cohort.members).responses(rate_hz)
    gains = (10 ** (min(snr_db, 100) / 20) for snr_db in settings.snrs_db)
    channels = Channels(responses[0] * next(gains), responses[1] * next(gains))
    if settings.model != "ideal":
        channels = replace(channels, margin_db=MARGIN_DB, ceiling_db=CEILING_DB, estimated=True)
    side = relay_of(cohort).station(channels, Policy(adapt=True), "fast")
    return side.forecast_symbols() * len(plan.cohorts) * SYMBOL / rate_hz
