"""Help that can be scanned: options and commands by subject, and an example at the end."""

from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup

Rows = list[tuple[str, str]]

OPTIONS = {
    "Network": "users cache cache-ratio antennas streams cohort pda want",
    "Strategy and coding": "strategy strategies code qam rate block iterations field engine rounds"
    " parity in-turn",
    "Link": "model ebn0 snr snr-up snr-down sample-rate carrier latency seed",
    "Fading": "channel channel-file delay-spread k-factor-db gains-db correlation doppler-hz start",
    "Impairments of the radios": "ppm drift-hz timing dc-db adc-bits iq-imbalance-db"
    " phase-noise-hz clip-db leak-db tune-offset gain-step-db gain-step-every skew",
    "Interference": "tone-db tones interference-db interference-width neighbour-db neighbour-gap"
    " burst-db burst-length burst-every",
    "Sweep": "vary draws bytes bound errors target-fer max-frames max-seconds workers scheduler",
    "Sockets": "tx rx station-tx station-rx users-tx users-rx",
    "Radio": "device tx-gain rx-gain tx-port rx-port bandwidth clock-source channels stream-args",
    "Figure": "metric axis label title size xlim ylim",
    "Input": "in-format in-rate",
    "Output": "out format plot iq trace record dry-run json",
}
"""By subject. The others come first, under no subject."""

COMMANDS = {
    "Simulate": "exchange schedule ndt",
    "Measure": "ber compare plot",
    "One node at a time, on IQ files": "plan beacon uplink relay receive air",
    "Live nodes": "station user",
    "Any IQ file": "inspect convert",
}

EXAMPLES = {
    "exchange": "a.txt b.txt c.txt --snr 20 --model radio",
    "schedule": "-K 5 -t 2 -L 3 --strategy paper",
    "ndt": "-K 10 -L 4 --plot ndt.png",
    "plan": "a.txt b.txt c.txt --qam 4 --parity 0.1 --out plan",
    "beacon": "plan --out beacon",
    "uplink": "plan beacon-rx-user1 --user 1 --out up1",
    "relay": "plan up-rx --out down",
    "receive": "plan down-rx-user1 --user 1 --out got --plot rx.png",
    "air": "plan downlink down --snr 25 --out down-rx",
    "station": "plan --rounds 4",
    "user": "plan --user 1 --out got",
    "convert": "down --format hackrf --out for-hackrf",
    "inspect": "rx.cu8 --in-rate 2.4M --plot spectrum.png",
    "compare": "--snr 10:50:10 --strategy tuned,a --bound --out t.csv",
    "plot": "link.csv --metric fer --size 3.5x2.8 --out link.pdf",
    "ber link": "--ebn0 0:3:0.5 --block 1024 --qam 4 --out link.csv",
    "ber exchange": "--snr 10:22:4 --strategy tuned,a --out fer.csv",
    "ber capture": "plan att10.cu8 att20.cu8 --user 1 --reference a.txt",
}


class Command(TyperCommand):
    """Typer's own help shows Python's types, and has one list for all options."""

    def usage(self) -> list[str]:
        return [*(_argument(p) for p in self.params if _is_argument(p)), "[OPTIONS]"]

    def sections(self, context: Any) -> dict[str, Rows]:
        """Each subject's parameters, as they are typed and with what they mean."""
        rows = {
            parameter.opts[-1].lstrip("-"): parameter.get_help_record(context)
            for parameter in self.params
            if not _is_argument(parameter)
        }
        arguments = [(_argument(p), vars(p)["help"]) for p in self.params if _is_argument(p)]
        return _by_subject(rows, OPTIONS, {"Arguments": arguments}, "Options")

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return self.usage()

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write(self.sections(ctx), formatter)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        name = ctx.command_path.partition(" ")[2]
        with formatter.section("Example"):
            formatter.write(f"  cmir {name} {EXAMPLES[name]}\n")


class Group(TyperGroup):
    """Typer's own help cuts long summaries short."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        rows = {name: (name, _summary(command)) for name, command in self.commands.items()}
        _write(_by_subject(rows, {} if ctx.parent else COMMANDS, {}, "Commands"), formatter)
        formatter.write(f"\n`{ctx.command_path} COMMAND --help` ends with an example.\n")


def commands(group: Any) -> dict[str, Command]:
    """Every command under `group`, by the words that call it."""
    found: dict[str, Command] = {}
    for word, command in group.commands.items():
        below = commands(command) if isinstance(command, Group) else {"": command}
        found |= {f"{word} {name}".strip(): each for name, each in below.items()}
    return found


def _summary(command: Any) -> str:
    return " ".join(str(command.help).partition("\n\n")[0].split())


def _by_subject(
    rows: dict[str, Any], subjects: dict[str, str], first: dict[str, Rows], rest: str
) -> dict[str, Rows]:
    def take(names: Iterable[str]) -> Rows:
        return [row for name in names if (row := rows.pop(name, None))]

    grouped = {subject: take(names.split()) for subject, names in subjects.items()}
    every = first | {rest: take(list(rows))} | grouped
    return {subject: own for subject, own in every.items() if own}


def _write(sections: dict[str, Rows], formatter: Any) -> None:
    for subject, rows in sections.items():
        with formatter.section(subject):
            formatter.write_dl(rows)


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _argument(parameter: Any) -> str:
    return str(parameter.metavar or parameter.name.upper())
