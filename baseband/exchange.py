"""The whole exchange: plan, place the caches, run the nodes over a link, and collect the files."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from baseband.plan.library import Files, originals, paths_of
from baseband.plan.plan import make_plan
from baseband.plots.figures import check_figure_name
from baseband.plots.snapshot import Snapshot
from baseband.settings import Settings, warn_of_unused
from baseband.sim.channel.environment import true_channel
from baseband.sim.cohorts import deliver_to_all
from baseband.sim.estimate import check_memory
from baseband.sim.live.link import deliver_live
from baseband.sim.outputs import Outputs, Place
from baseband.sim.recorder import recorder
from baseband.sim.report.record import Progress
from baseband.sim.report.result import ExchangeResult
from baseband.sim.report.trace import tracing
from baseband.sim.report.trace_file import trace_path
from phy.errors import CmirError
from waveforms.atomic import together


def run_exchange(
    files: Files,
    settings: Settings | None = None,
    *,
    out: Place | None = None,
    plot: Place | None = None,
    iq: Place | None = None,
    iq_format: str = "sigmf",
    progress: Progress | None = None,
    trace: bool | Place = False,
) -> ExchangeResult:
    """Exchange files among the users, through the base station and a simulated channel.

    Args:
        files: A list of paths, or a mapping from names to bytes.
        settings: The network, the strategy and the channel. By default, `Settings()`.
        out: A folder. User k's file goes to out/user<k>/<its name>. Without it, the files stay in
            the result.
        plot: The name of a picture of the constellations and SINRs.
        iq: A folder for every node's waveform. It implies the "radio" model.
        iq_format: The format of those waveforms, as for `--format`.
        progress: Called now and then with the blocks done and the blocks due.
        trace: Whether to keep the first burst's signals in the result. The name of a .npz or .mat
            file saves them too.

    Returns:
        What each user ended with, and the airtime. A poor channel is no error: see its `ok`.

    Raises:
        CmirError: The input is bad, or the job is too large for the memory.

    Examples:
        >>> result = run_exchange({"a": b"one", "b": b"two", "c": b"three"}, Settings(snr_db=25))
        >>> [file.data for file in result.files]
        [b'one', b'two', b'three']
    """
    settings, library = settings or Settings(), originals(files)
    if iq is not None and settings.model == "ideal":
        settings = replace(settings, model="radio")
    warn_of_unused(settings)
    if plot is not None:
        check_figure_name(Path(plot))
    inputs = [
        *paths_of(library),
        *filter(None, [settings.channel_file, settings.pda and settings.pda.path]),
    ]

    plan = make_plan([file.entry() for file in library], settings)
    outputs = Outputs.of(plan, out, inputs, plot=plot, trace=trace_path(trace))
    check_memory(plan, settings, 0 if out else sum(plan.files[file].size for file in plan.wants))
    channel = true_channel(plan.network, settings)
    if settings.model == "live":
        if plot is not None or trace:
            raise CmirError("--plot and --trace look inside the nodes, so give --model radio.")
        return deliver_live(plan, library, channel, settings, outputs, iq, iq_format, progress)
    picture = [Snapshot(plan, settings)] if plot is not None else []
    with together(), tracing(trace) as signals:
        with nullcontext() if iq is None else recorder(plan, Path(iq), iq_format, inputs) as tap:
            result = deliver_to_all(
                plan, library, channel, settings, outputs, picture, tap, progress
            )
        if plot is not None:
            picture[0].save(result, Path(plot))
    return replace(result, trace=signals)
