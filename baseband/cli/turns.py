"""The files of an in-turn uplink, as `relay` is given them."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from baseband.cli.console import say
from baseband.cli.job import Job
from baseband.plan.plan import Plan
from phy.errors import CmirError

if TYPE_CHECKING:
    from baseband.workflow.roles import Losses, Signal
    from waveforms.capture import Capture


def relay_turns(
    plan: Plan, captures: Sequence["Capture"], engine: str, losses: "Losses", scratch: Path
) -> tuple["Signal", list[dict[str, object]]]:
    """The downlink, and where and how each user was heard."""
    from baseband.workflow.turn_sum import relay
    from baseband.workflow.turns import find_turns

    turns = find_turns(plan, captures)
    facts = [
        {
            "user": user,
            "name": turn.capture.name,
            "offset_hz": turn.report.clock.cfo * plan.sample_rate_hz,
            "snr_db": turn.report.sounding.snr_db,
        }
        for user, turn in enumerate(turns, plan.members[0] + 1)
        if turn.report
    ]
    return relay(plan, turns, engine, losses, scratch), facts


def say_turns(facts: Sequence[dict[str, object]]) -> None:
    """What `relay_turns` found, in words."""
    line = "User {user}: {name}, {offset_hz:+z.0f} Hz off, at an SNR of {snr_db:.1f} dB."
    for turn in facts:
        say(line.format_map(turn))
    say("The turns were added in software, each with its own noise.")


def recordings(
    job: Job, paths: Sequence[Path], format: str | None, rate_hz: float | None
) -> list["Capture"]:
    """Each name is a recording of all antennas, or the next antennas of one."""
    opened = {path: job.capture([path], format, rate_hz) for path in dict.fromkeys(paths)}
    files = {path: {file.resolve() for file in own.paths} for path, own in opened.items()}
    # A shell pattern names a recording by each of its files.
    widest = sorted(opened, key=lambda path: -len(files[path]))
    kept = [path for path in paths if path == next(p for p in widest if files[path] <= files[p])]
    antennas, found = job.plan.network.antennas, []
    group: list[Path] = []
    for path in kept:
        group.append(path)
        if (count := sum(opened[member].channels for member in group)) > antennas:
            break
        if count == antennas:
            found.append(opened[path] if len(group) == 1 else job.capture(group, format, rate_hz))
            group = []
    if group:
        raise CmirError(
            f"{' with '.join(map(str, group))} has {count} antenna(s), and a turn has the base "
            f"station's {antennas}. Name each turn's files together, or by their prefix."
        )
    return found
