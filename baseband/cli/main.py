"""The entry point: the list of commands, and errors as exit statuses."""

import copy
import errno
import logging
import signal
import sys
import threading
from typing import Annotated

import typer

from baseband.cli import air, capture, exchange, inspection, iq, live, measure, nodes, scheme
from baseband.cli.console import INTERRUPTED, say, tolerate_any_text, warn
from baseband.cli.help import Command, Group
from phy.errors import CmirError
from waveforms.errors import WaveformError

_OUT_OF_MEMORY = (
    "Out of memory. Use a smaller network (-K, -t, -L) or fewer --workers, or allow more memory."
)
_MEMORY_SIGNS = ("can't start new thread", "failed to map segment", "annot allocate memory")

app = typer.Typer(
    cls=Group,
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
    live.station,
    live.user,
    air.air,
    iq.convert,
    inspection.inspect,
    measure.compare,
    measure.plot,
):
    app.command(cls=Command)(command)

ber = typer.Typer(cls=Group, help="Measure error rates, with intervals.", no_args_is_help=True)
ber.command("link", cls=Command)(measure.ber_link)
ber.command("exchange", cls=Command)(measure.ber_exchange)
ber.command("capture", cls=Command)(capture.ber_capture)
app.add_typer(ber, name="ber")


def _app_for(arguments: list[str]) -> typer.Typer:
    """`app` with only the command that is called, if one is. Typer builds all that it has."""
    called, word = copy.copy(app), arguments[0] if arguments else None
    called.registered_groups = [each for each in app.registered_groups if each.name == word]
    called.registered_commands = [
        each for each in app.registered_commands if getattr(each.callback, "__name__", "") == word
    ]
    return called if word and (called.registered_groups or called.registered_commands) else app


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


def main(arguments: list[str]) -> int:
    """Run one command and return its exit status."""
    log = logging.getLogger("cmir")
    log.handlers = [_Notices()]
    log.setLevel(logging.INFO)
    tolerate_any_text()
    try:
        _app_for(arguments)(arguments, prog_name="cmir")
    except SystemExit as ending:
        return int(ending.code or 0)
    except (CmirError, WaveformError) as error:
        problem = str(error)
    except Exception as error:
        if _is_out_of_memory(error):
            problem = _OUT_OF_MEMORY
        elif isinstance(error, OSError):
            place = f"{error.filename}: " if error.filename else ""
            problem = f"{place}{error.strerror or error}."
        else:
            raise
    else:
        return 0
    # Only here has the traceback let go of the memory that the command held.
    warn(f"Error: {problem}")
    return 2


def _is_out_of_memory(error: BaseException | None) -> bool:
    """Besides arrays, what fails to fit may be a thread's stack or a library being loaded."""
    while error:
        refused = isinstance(error, OSError) and error.errno == errno.ENOMEM
        starved = isinstance(error, ImportError | OSError | RuntimeError) and any(
            sign in str(error) for sign in _MEMORY_SIGNS
        )
        if isinstance(error, MemoryError) or refused or starved:
            return True
        error = error.__cause__ or error.__context__
    return False


def _interrupt_again(ignored: "sys.UnraisableHookArgs") -> None:
    """Python drops a Ctrl-C that lands in a finaliser, and loading a kernel runs many of those."""
    if ignored.exc_type is KeyboardInterrupt:
        threading.Timer(0.01, signal.raise_signal, [signal.SIGTERM]).start()
    else:
        sys.__unraisablehook__(ignored)


def run(interruptible: bool = False) -> None:
    """Run the command line's command, and exit. With `interruptible`, take Ctrl-C over."""
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        interrupted = True
        raise KeyboardInterrupt

    try:
        # SIGTERM ends as Ctrl-C does, so that unfinished files are removed.
        for number in (signal.SIGTERM, signal.SIGINT)[: 1 + interruptible]:
            signal.signal(number, interrupt)
        sys.unraisablehook = _interrupt_again
        status = main(sys.argv[1:])
    except (KeyboardInterrupt, Exception):
        # A library that is interrupted while it loads reports some other error.
        if not interrupted:
            raise
        status = INTERRUPTED
    sys.exit(status)
