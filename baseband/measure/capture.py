"""Error rates of recordings of a user's downlink, through the receiver of `cmir receive`.

The errors are counted as in `ber exchange`. The SNR is data-aided. On each subcarrier of a frame's
stream, the best gain from the n equalised symbols z to the sent symbols x leaves the error

    e = <x, x> - |<x, z>|^2 / <z, z>,

which has n - 1 degrees of freedom. Then MSE = sum(e) / sum(n - 1), and Es/N0 = 1 / MSE - 1. No
decision enters that, so it has no bias at low SNR. It is 1 / EVM^2 - 1 for a receiver that knows
its channel, so a measured curve lies to the right of a simulated one by the receiver's own loss.
"""

import logging
import math
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from baseband.frames.header import Kind
from baseband.frames.scan import Frame, frames_of
from baseband.measure.capture_passes import Passes
from baseband.measure.capture_reference import checked_reference, known_caches
from baseband.measure.experiment import Row
from baseband.measure.statistics import Total, rate_interval
from baseband.measure.store import check_name, state_path, write_rows
from baseband.nodes.user import User
from baseband.plan.library import check_outputs
from baseband.radio.terminal import Terminal
from baseband.radio.user_radio import Reception
from baseband.relays.coder import Decoded
from baseband.scheme.network import whole
from baseband.settings import Settings
from baseband.sim.report.truth import sent_to
from baseband.store.cache import Cache
from baseband.workflow.plan_files import cache_path, load_cache, load_plan, plan_path
from baseband.workflow.recordings import check_antennas, each_once, open_recording
from baseband.workflow.roles import Losses, decode_downlink
from phy.arrays import Complex
from phy.errors import CmirError
from phy.grid import to_subcarriers
from phy.kernels.threads import one_blas_thread
from phy.numerology import SYMBOL
from waveforms.capture import Capture

Place = str | os.PathLike[str]

_LEAST_ROWS = 8

log = logging.getLogger("cmir")


def ber_capture(
    plan: Place,
    captures: Place | Iterable[Place],
    *,
    user: int,
    reference: Place,
    out: Place | None = None,
    in_format: str | None = None,
    in_rate_hz: float | None = None,
    engine: str = "fast",
    progress: Callable[[float, float], None] | None = None,
) -> list[dict[str, Any]]:
    """Measure the error rates of recordings of one user's downlink, as `cmir ber capture` does.

    Every pass of a looped downlink counts, and of a pass that is cut short, the frames inside.

    Args:
        plan: The folder that `cmir plan` wrote, with plan.json and this user's cache.
        captures: The recordings, of one antenna each, in any format that `cmir receive` opens.
        user: The user whose downlink they hold, from 1.
        reference: The file that this user wants. It serves only to count errors.
        out: A .csv or .mat file for the rows.
        in_format: The recordings' sample type, such as `cu8`, if their names do not say.
        in_rate_hz: Their sample rate, if it is not the plan's and no metadata gives it.
        engine: `fast`, or `commpy` for a plan without LDPC.
        progress: Called with the samples done and the samples in all.

    Returns:
        A row for each recording. `frames` are code blocks, and `bits` their payload. `ber` and
        `fer` have 95% intervals, as `ber_low` and `ber_high`. `raw_ber` is before decoding, and
        `evm` is an RMS fraction. `snr_db` is the measured Es/N0 after equalising, `cfo_hz` the
        carrier frequency offset, and `passes` counts the loops. A recording with no frames has
        `frames` of 0, NaN for what could not be measured, and the reason in `note`.

    Raises:
        CmirError: The reference is not this user's file, or the plan or the cache is damaged.
        WaveformError: A recording cannot be opened. All are opened before any is measured.
    """
    folder, made = Path(plan), load_plan(Path(plan))
    index = whole(user, "--user", 1, made.network.users) - 1
    engine = Settings(code=made.mcs.code, engine=engine).engine
    original = checked_reference(made, index, Path(reference))
    cache = load_cache(made, folder, index)
    named = [captures] if isinstance(captures, str | os.PathLike) else captures
    recordings = each_once(open_recording(made, [Path(n)], in_format, in_rate_hz) for n in named)
    if not recordings:
        raise CmirError("Name at least one recording.")
    inputs = [plan_path(folder), cache_path(folder, index), Path(reference)]
    for recording in recordings:
        check_antennas(recording, 1, "a user")
        inputs += recording.paths
    if out is not None:
        _check_out(Path(out), inputs)

    done, total = 0, sum(recording.length for recording in recordings)
    caches, rows = known_caches(cache, original), []
    for recording in recordings:
        bench = _Bench(User(cache, engine), caches, recording)
        with one_blas_thread():
            for position in bench.run():
                if progress:
                    progress(done + position, total)
        rows.append(bench.row())
        done += recording.length
        if bench.note:
            log.warning("Warning: %s", bench.note)
    if out is not None:
        write_rows(Path(out), rows, {"plan": made.digest.hex(), "user": index + 1})
    return rows


def _check_out(out: Path, inputs: Sequence[Path]) -> None:
    if state_path(out).exists():
        raise CmirError(f"{out} belongs to a sweep. Choose another --out.")
    check_name(out)
    check_outputs([out], inputs)


class _Bench:
    """One recording under test. `caches` are seen by the counting alone, never by the `user`."""

    def __init__(self, user: User, caches: Sequence[Cache], capture: Capture) -> None:
        self._user, self._caches, self._capture = user, caches, capture
        self._passes = Passes(user.plan, capture.length)
        self._expected = Losses.of(user.plan, user.index).expected
        self._decoded: Counter[int] = Counter()
        self._totals: dict[str, Total] = defaultdict(Total)
        self._residuals = np.zeros((2, 2))
        """The error and its degrees of freedom, of the damaged frames and of the intact ones."""
        self._found, self._cfos, self._position = 0, 0.0, 0.0
        self.note = ""

    def run(self) -> Iterator[float]:
        """Receive and count. Yields the sample that it has reached."""
        terminal = Terminal(self._user, open_loop=True)
        for reception, decoded in decode_downlink(terminal, self._frames()):
            self._count(reception, decoded)
            yield self._position
        name, copies = self._capture.name, self._passes.inside()
        for sequence, burst in self._expected.items():
            self._count_unheard(
                burst.stage.layout.slots * len(burst.blocks),
                8 * burst.segmentation.payload,
                max(copies[sequence] - self._decoded[sequence], 0),
            )
        if not self._totals["frames"].sum:
            self.note = self.note or f"{name} holds no whole data frame for this user."
        elif not terminal.radio.has_csi:
            self.note = f"{name} holds no clear CSI broadcast, so all its frames count as lost."

    def _frames(self) -> Iterator[Frame]:
        """Those that the recording's end does not cut short."""
        capture = self._capture
        try:
            for frame in frames_of(capture, self._user.plan, "downlink", capture.name):
                header, timing = frame.header, frame.acquisition.timing
                self._found, self._cfos = self._found + 1, self._cfos + timing.clock.cfo
                self._position = timing.start
                if header.kind is not Kind.DOWNLINK:
                    yield frame
                elif header.round == 1:
                    self._passes.note(header.sequence, timing.start)
                    if timing.start + header.symbols * SYMBOL <= capture.length:
                        yield frame
        except CmirError as error:
            if self._found:
                raise
            self.note = str(error)

    def _count(self, reception: Reception, decoded: Decoded) -> None:
        received = reception.received
        truth = sent_to(self._user.index, received.shape.burst, self._caches)
        self._decoded[reception.header.sequence] += 1
        self._add(1, **truth.errors(decoded)._asdict())
        residual = _residual(truth.symbols, decoded.symbols, received.shape.burst.rows)
        self._residuals[int(received.intact and received.finite)] += residual

    def _count_unheard(self, blocks: int, block_bits: int, copies: int) -> None:
        """The blocks of a frame that never came are errors, with half their bits wrong."""
        bits = blocks * block_bits
        self._add(copies, frames=blocks, frame_errors=blocks, bits=bits, bit_errors=bits // 2)

    def _add(self, copies: int, **counts: float) -> None:
        for name, count in counts.items():
            self._totals[name] = self._totals[name].plus(np.full(copies, count, float))

    def row(self) -> Row:
        plan, totals = self._user.plan, self._totals
        network = (plan.whole or plan).network
        return {
            "capture": self._capture.name,
            "snr_db": self._snr_db(),
            **{n: int(totals[n].sum) for n in ("frames", "frame_errors", "bits", "bit_errors")},
            **_rate("ber", totals["bit_errors"], totals["bits"], worst=0.5),
            **_rate("fer", totals["frame_errors"], totals["frames"], worst=1),
            "raw_ber": _ratio(totals["raw_errors"].sum, totals["raw_bits"].sum),
            "evm": math.sqrt(_ratio(totals["error_power"].sum, totals["symbols"].sum)),
            "cfo_hz": _ratio(self._cfos, self._found) * plan.sample_rate_hz,
            "passes": self._passes.count(),
            "users": network.users,
            "cache": float(network.cache),
            "antennas": network.antennas,
            "note": self.note,
        }

    def _snr_db(self) -> float:
        """Frames that a gap in the recording damaged are left out, unless all are."""
        mse = max(_ratio(*self._residuals[int(self._residuals[1].any())]), 1e-15)
        return 10 * math.log10(1 / mse - 1) if mse < 1 else math.nan


def _residual(sent: Complex, equalised: Complex, rows: int) -> tuple[float, float]:
    """The error that the best gains leave, and its degrees of freedom in units of energy.

    equalised: (streams, blocks, symbols). A frame of very few `rows` gets one gain a stream.
    """
    x, z = (
        to_subcarriers(symbols.reshape(len(equalised), -1), rows).astype(complex)
        for symbols in (sent, equalised)
    )
    if rows < _LEAST_ROWS:
        x, z = (grid.transpose(1, 0, 2).reshape(len(equalised), -1) for grid in (x, z))
    energy, match, power = (np.abs(np.vecdot(*pair)) for pair in ((x, x), (x, z), (z, z)))
    error = energy - match**2 / (power + 1e-300)
    return float(error.sum()), float(energy.sum()) * (1 - energy.size / sent.size)


def _rate(name: str, errors: Total, chances: Total, worst: float) -> Row:
    """An error rate with its interval. A trial is one OFDM frame, whose blocks share their fate.

    Frames differ in length, so the bounds are taken in units of the longest. One that was not
    seen may have the share `worst` wrong.
    """
    bounds = [math.nan, math.nan]
    if trials := chances.hits:
        scale = chances.largest * trials / chances.sum
        shares = rate_interval(errors, trials, chances.largest, worst * chances.largest)
        bounds = [min(scale * share, 1.0) for share in shares]
    low, high = bounds
    return {name: _ratio(errors.sum, chances.sum), f"{name}_low": low, f"{name}_high": high}


def _ratio(part: float, total: float) -> float:
    return float(part / total) if total else math.nan
