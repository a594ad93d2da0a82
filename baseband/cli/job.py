"""What the commands that run under a plan have in common: reading their inputs, and exporting."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import cache
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import typer

from baseband.cli.console import progress_bar, say, say_json, warn
from baseband.cli.iq import say_export
from baseband.cli.options import Chosen
from baseband.scheme.network import whole
from baseband.settings import Settings
from baseband.workflow.plan_files import cache_path, load_cache, load_plan, plan_path
from phy.errors import NotFoundError
from waveforms.commands import Hop
from waveforms.formats import check_format

if TYPE_CHECKING:
    from baseband.nodes.user import User
    from baseband.workflow.roles import Signal
    from waveforms.capture import Capture
    from waveforms.writer import Export, Writer

PlanArgument = Annotated[Path, typer.Argument(metavar="PLAN", help="The folder with plan.json.")]
CapturesArgument = Annotated[
    list[Path],
    typer.Argument(metavar="CAPTURE...", help="A recording, one file an antenna, or their prefix."),
]
PrefixOption = Annotated[
    Path, typer.Option("--out", metavar="PREFIX", help="The start of the files' names.")
]
_MOST_LISTED = 100


def say_written(paths: Sequence[object]) -> None:
    """A line for each file, or for the first of very many."""
    cut = len(paths) > _MOST_LISTED
    for path in paths[:2] if cut else paths:
        say(f"Wrote {path}")
    if cut:
        say(f"Wrote {len(paths) - 2:,} more, up to {paths[-1]}")


class Job:
    """One command under a plan. A capture that lacks what is needed ends it with status 1."""

    def __init__(self, place: Path, json: bool, format: str = "sigmf") -> None:
        self.plan, self._place, self._json = load_plan(place), place, json
        self._format = check_format(format, self.plan.sample_rate_hz)
        self.inputs = [plan_path(place)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: TracebackType | None) -> None:
        if isinstance(error, NotFoundError):
            if self._json:
                say_json({"ok": False, "problem": str(error)})
            warn(error)
            raise typer.Exit(1)

    def engine(self, chosen: Chosen) -> str:
        return chosen.settings(code=self.plan.mcs.code).engine

    def user(self, number: int, chosen: Chosen, scratch: Path) -> "User":
        index, engine = whole(number, "--user", 1, self.plan.network.users) - 1, self.engine(chosen)
        held = load_cache(self.plan, self._place, index)
        self.inputs.append(cache_path(self._place, index))

        from baseband.nodes.user import User

        return User(held, engine, scratch)

    def check_memory(self, role: Literal["uplink", "relay", "receive"]) -> None:
        """Refuse a role that cannot fit, from its node's share of what a simulation takes."""
        from baseband.sim.estimate import BYTES, counts
        from baseband.sim.memory import require_memory

        _, room = counts(self.plan, Settings(model="radio"))
        users = len(self.plan.cohorts[0].wants)
        shares: dict[str, dict[str, float]] = {
            "uplink": {"burst": 1 / users},
            "relay": {"burst": 1, "beams": 1},
            "receive": {"burst": 1 / users, "receivers": 1 / users},
        }
        needed = sum(BYTES[use] * room[use] * share for use, share in shares[role].items())
        needed += BYTES["processes"]
        require_memory(round(needed), "Plan with a smaller --cohort, fewer --streams or a lower -t")

    def capture(
        self, paths: Sequence[Path], format: str | None, rate_hz: float | None
    ) -> "Capture":
        from baseband.workflow.recordings import open_recording

        capture = open_recording(self.plan, paths, format, rate_hz)
        self.inputs += capture.paths
        return capture

    def writer(self, prefix: Path, channels: int, what: str, hop: Hop | None = None) -> "Writer":
        from baseband.workflow.signal_writer import SignalWriter

        rates_hz = (self.plan.sample_rate_hz, self.plan.carrier_hz)
        about = f"cmir {what}, plan {self.plan.tag.hex()}"
        return SignalWriter(prefix, self._format, channels, *rates_hz, about, self.inputs, hop=hop)

    @contextmanager
    def working(self, title: str) -> Iterator[Callable[[float, float], None]]:
        from phy.kernels.threads import one_blas_thread
        from waveforms.recording import files_kept_open

        with one_blas_thread(), files_kept_open(), progress_bar(title) as progress:
            yield progress

    def send(
        self, signal: "Signal", prefix: Path, channels: int, what: str, hop: Hop | None = None
    ) -> "Export":
        from baseband.relays.registry import relay_of

        cohorts = {cohort.tag: cohort for cohort in self.plan.cohorts}
        frames = cache(lambda tag: sum(1 for _ in relay_of(cohorts[tag]).planned().uplink(True)))
        with (
            self.writer(prefix, channels, what, hop) as writer,
            self.working("Writing") as progress,
        ):
            for header, samples in signal:
                writer.write(samples, header.label if header else None)
                if header and header.blocks:
                    share = min(1, (header.sequence + 1) / frames(header.plan))
                    progress(cohorts[header.plan].place + share, len(cohorts))
        return writer.export

    def report(self, export: "Export", note: str = "", **facts: Any) -> None:
        if self._json:
            say_json({"ok": True, **asdict(export), "paths": list(map(str, export.paths)), **facts})
            return
        if note:
            say(note)
        say_export(export)
