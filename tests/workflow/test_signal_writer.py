"""The compiled meter against NumPy's, in the plain writer."""

import numpy as np
import pytest

from baseband.workflow.signal_writer import SignalWriter
from tests.support import rayleigh
from waveforms.writer import Writer


@pytest.mark.parametrize("format", ["cf32", "cs16"])
@pytest.mark.parametrize("count", [1, 31, 4099])
@pytest.mark.parametrize("odd_one", [0, 9j, 1e20, np.nan, np.inf])
def test_it_writes_and_reports_what_the_plain_writer_does(format, count, odd_one, tmp_path):
    samples = rayleigh(np.random.default_rng(count), 2, count).astype(np.complex64)
    samples[1, -1] = odd_one
    exports = []
    for kind in (SignalWriter, Writer):
        with kind(tmp_path / kind.__name__, format, 2, 10e6, None) as writer:
            writer.write(samples)
            writer.write(samples[:, ::2] / 2 if odd_one == 0 else samples[:, :0])
        exports.append(writer.export)
    ours, plain = exports
    assert [p.read_bytes() for p in ours.paths] == [p.read_bytes() for p in plain.paths]
    assert (ours.clipped, ours.notes) == (plain.clipped, plain.notes)
    assert (ours.papr_db, ours.peak_dbfs) == pytest.approx(
        (plain.papr_db, plain.peak_dbfs), abs=1e-4
    )
