"""The options that several commands share, in groups, and their way into Settings.

    @takes(network, coding)
    def command(own_option: int, chosen: Chosen) -> None:
        settings = chosen.settings()

A group is a function whose signature declares its options. It is never called.
"""

import functools
import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

import typer

from baseband.cli import channel_options, parse
from baseband.plan.plan import default_users
from baseband.scheme.network import MAX_USERS, Network
from baseband.scheme.pda_file import pda_given
from baseband.scheme.strategy import DEFAULT_STRATEGY, STRATEGIES
from baseband.settings import Settings
from phy.errors import CmirError

Command = Callable[..., None]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
channel, radios = channel_options.channel, channel_options.radios


def _option(*names: str, metavar: str, help: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help)


def network(
    users: Annotated[
        int | None,
        _option("-K", "--users", metavar="K", help="The users. Default: one for each file, or 5."),
    ] = None,
    cache: Annotated[
        str | None,
        _option(
            "-t",
            "--cache",
            metavar="T",
            help="Each user holds T/K of every file. Default: 2, or 1 below K=4.",
        ),
    ] = None,
    cache_ratio: Annotated[
        str | None, _option(metavar="GAMMA", help="T/K, in place of -t.")
    ] = None,
    antennas: Annotated[
        int | None,
        _option("-L", "--antennas", metavar="L", help="The base station's. Default: min(3, K-T)."),
    ] = None,
    streams: Annotated[
        str | None, _option(metavar="N", help="Spatial streams, or auto for the fastest number.")
    ] = None,
    cohort: Annotated[
        int | None, _option(metavar="N", help="Serve the users in cohorts of at most N.")
    ] = None,
    pda: Annotated[
        Path | None,
        _option(metavar="FILE", help="A placement delivery array, for xor. It sets K and T."),
    ] = None,
    want: Annotated[
        str | None, _option(metavar="LIST", help="The file that each user wants, as in 3,3,1,2.")
    ] = None,
) -> None: ...


def strategy(
    strategy: Annotated[
        str, _option(metavar="NAME", help=f"{', '.join(STRATEGIES)}.")
    ] = DEFAULT_STRATEGY,
) -> None: ...


def coding(
    code: Annotated[
        str | None, _option(metavar="NAME", help="ldpc (the default), conv or none.")
    ] = None,
    qam: Annotated[int | None, _option(metavar="M", help="2, 4, 16, 64 or 256.")] = None,
    rate: Annotated[str | None, _option(metavar="R", help="The code rate, such as 1/2.")] = None,
    field_bits: Annotated[int, _option("--field", metavar="F", help="GF(2^F): 4, 8 or 16.")] = 8,
) -> None: ...


def engine(
    engine: Annotated[
        str, _option(metavar="NAME", help="fast, or commpy, which implies --code conv.")
    ] = "fast",
) -> None: ...


def band(
    sample_rate: Annotated[str, _option(metavar="RATE", help="Samples a second.")] = "10M",
    carrier: Annotated[str, _option(metavar="HZ", help="The carrier frequency.")] = "2.45GHz",
) -> None: ...


def snr(
    snr: Annotated[str, _option(metavar="DB", help="On a subcarrier of each hop, or inf.")] = "30",
) -> None: ...


def model(
    model: Annotated[
        str, _option(metavar="NAME", help="ideal; or radio or live, which add the impairments.")
    ] = "ideal",
) -> None: ...


def rounds(
    rounds: Annotated[
        int, _option(metavar="N", help="The most rounds; 1 forbids retransmissions.")
    ] = 8,
) -> None: ...


def latency(
    latency: Annotated[
        str, _option(metavar="TIME", help="A radio's turnaround, charged for each answer.")
    ] = "0",
) -> None: ...


def seed(
    seed: Annotated[int, _option(metavar="N", help="Selects all that is random.")] = 0,
) -> None: ...


class Chosen:
    """The values of a command's shared options."""

    def __init__(self, values: dict[str, Any]) -> None:
        self._values = {name: value for name, value in values.items() if value is not None}

    def __getitem__(self, name: str) -> Any:
        """One option as it was given, or None."""
        return self._values.get(name)

    def settings(self, files: int = 0, **overrides: Any) -> Settings:
        """`files` is the number of files named, which sets the default number of users."""
        values = self._values
        pda = values["pda"] = pda_given(values.get("pda"))
        chosen = self._named_as_in(Settings)
        chosen["impairments"] = channel_options.impairments(values)
        if "channel" in values:
            chosen["channel"] = channel_options.fading(values)
        chosen["want"] = self._parsed("want", parse.whole_numbers)
        if "users" not in values:
            values["users"] = default_users(chosen["want"], files or (pda.users if pda else 5))
        if "network" not in overrides:
            chosen["network"] = self._network()
        for name, option, reader in (
            ("rate", "rate", parse.fraction),
            ("snr_db", "snr", parse.number),
            ("snr_up_db", "snr_up", parse.number),
            ("snr_down_db", "snr_down", parse.number),
            ("sample_rate_hz", "sample_rate", parse.frequency),
            ("carrier_hz", "carrier", parse.frequency),
            ("latency_s", "latency", channel_options.seconds),
        ):
            if option in values:
                chosen[name] = self._parsed(option, reader)
        return Settings(**(chosen | overrides))

    def _network(self) -> Network:
        users, cache = self._values["users"], self._parsed("cache", parse.fraction)
        if (ratio := self._parsed("cache_ratio", parse.fraction)) is not None:
            if cache is not None:
                raise CmirError("Give -t or --cache-ratio, not both.")
            # 0.333 means 1/3, and so t = 1 with three users, or in cohorts of three.
            simple = Fraction(round(ratio * users), users or 1)
            simple = ratio.limit_denominator(MAX_USERS) if users > MAX_USERS else simple
            cache = users * (simple if abs(ratio - simple) < 1 / 2000 else ratio)
        antennas, streams, cohort = map(self._values.get, ("antennas", "streams", "cohort"))
        with suppress(TypeError, ValueError):
            streams = int(self["streams"])
        return Network(users, cache, antennas, streams, cohort=cohort, pda=self["pda"])

    def _parsed(self, name: str, reader: Callable[[str, str], Any]) -> Any:
        text = self._values.get(name)
        return None if text is None else reader(text, "--" + name.replace("_", "-"))

    def _named_as_in(self, kind: type) -> dict[str, Any]:
        return {f.name: self._values[f.name] for f in fields(kind) if f.name in self._values}


def takes(*groups: Command) -> Callable[[Command], Command]:
    """Add the groups' options to a command, which gets them as its parameter `chosen`."""
    shared = [p for group in groups for p in inspect.signature(group).parameters.values()]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathered(**values: Any) -> None:
            command(chosen=Chosen({p.name: values.pop(p.name) for p in shared}), **values)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "chosen"]
        merged = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared)]
        gathered.__dict__["__signature__"] = inspect.Signature(merged)
        gathered.__annotations__ = {p.name: p.annotation for p in merged}
        return gathered

    return decorate
