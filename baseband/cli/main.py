"""The entry point: the list of commands, and errors as exit statuses."""

import logging
import signal
import sys
import threading
from typing import Annotated

import typer

from baseband.cli import air, exchange, inspection, iq, measure, nodes, scheme
from baseband.cli.console import say, warn
from phy.errors import CmirError
from waveforms.errors import WaveformError

app = typer.Typer(
    help="Coded multi-user information retrieval through a multi-antenna relay.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say(f"cmir {version('cmir')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


for command in (
    exchange.exchange,
    scheme.schedule,
    scheme.ndt,
    nodes.plan,
    nodes.beacon,
    nodes.uplink,
    nodes.relay,
    nodes.receive,
    air.air,
    iq.convert,
    inspection.inspect,
    measure.compare,
    measure.plot,
):
    app.command()(command)

ber = typer.Typer(help="Measure error rates, with intervals.", no_args_is_help=True)
ber.command("link")(measure.ber_link)
ber.command("exchange")(measure.ber_exchange)
app.add_typer(ber, name="ber")


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


def main(arguments: list[str]) -> int:
    """Run one command and return its exit status."""
    log = logging.getLogger("cmir")
    log.handlers = [_Notices()]
    log.setLevel(logging.INFO)
    try:
        app(arguments, prog_name="cmir")
    except SystemExit as ending:
        return int(ending.code or 0)
    except (CmirError, WaveformError) as error:
        warn(f"Error: {error}")
        return 2
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        warn(f"Error: {place}{error.strerror or error}.")
        return 2
    return 0


def _interrupt_again(ignored: "sys.UnraisableHookArgs") -> None:
    """Python drops a Ctrl-C that lands in a finaliser, and loading a kernel runs many of those."""
    if ignored.exc_type is KeyboardInterrupt:
        threading.Timer(0.01, signal.raise_signal, [signal.SIGTERM]).start()
    else:
        sys.__unraisablehook__(ignored)


def run() -> None:
    """The `cmir` script."""
    # End as Ctrl-C does, so that unfinished files are removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.unraisablehook = _interrupt_again
    sys.exit(main(sys.argv[1:]))
