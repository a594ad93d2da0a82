"""`cmir ber capture`: error rates from recordings of a user's downlink."""

import math
from pathlib import Path
from typing import Annotated

import typer

from baseband.cli import options
from baseband.cli.console import progress_bar, say_json, say_table
from baseband.cli.iq import InFormatOption, InRateOption
from baseband.cli.job import PlanArgument
from baseband.cli.measure import Picture, check_plot
from baseband.cli.nodes import UserOption
from baseband.cli.options import Chosen, JsonOption, takes
from baseband.plan.library import check_outputs

_COLUMNS = {
    "Capture": "{capture}",
    "Es/N0 dB": "{snr_db:z.1f}",
    "Passes": "{passes}",
    "Frames": "{frames}",
    "Errors": "{frame_errors}",
    "BER": "{ber:.2e}",
    "FER": "{fer:.2e}",
    "FER, 95%": "{fer_low:.1e} to {fer_high:.1e}",
    "Raw BER": "{raw_ber:.2e}",
    "EVM": "{evm:.1%}",
    "CFO Hz": "{cfo_hz:+z.0f}",
}


@takes(options.engine)
def ber_capture(
    chosen: Chosen,
    plan: PlanArgument,
    captures: Annotated[
        list[Path],
        typer.Argument(metavar="CAPTURE...", help="Recordings of the downlink. Each gives a row."),
    ],
    user: UserOption,
    reference: Annotated[
        Path, typer.Option(metavar="FILE", help="The file that this user wants, to count errors.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .csv or .mat file for the rows.")
    ] = None,
    plot: Picture = None,
    in_format: InFormatOption = None,
    in_rate: InRateOption = None,
    json: JsonOption = False,
) -> None:
    """Measure the error rates, Es/N0, EVM and CFO of recordings of a user's downlink.

    The transmitter may loop its file: every pass counts. Frames are code blocks.
    """
    if plot:
        check_plot(plot, out)
        check_outputs([plot], [reference, *captures])

    from baseband.measure import api, capture

    with progress_bar("Counting") as progress:
        rows = capture.ber_capture(
            plan,
            captures,
            user=user,
            reference=reference,
            out=out,
            in_format=in_format,
            in_rate_hz=in_rate,
            engine=chosen.settings(code="conv").engine,
            progress=progress,
        )
    ok = any(math.isfinite(row["snr_db"]) for row in rows)
    if plot and out and ok:
        api.plot_results(out, plot)
    if json:
        say_json({"ok": ok, "rows": rows})
    else:
        say_table(list(_COLUMNS), map(_cells, rows))
    if not ok:
        raise typer.Exit(1)


def _cells(row: dict[str, object]) -> list[str]:
    name, *cells = (form.format_map(row) for form in _COLUMNS.values())
    return [name, *("-" if "nan" in cell else cell for cell in cells)]
