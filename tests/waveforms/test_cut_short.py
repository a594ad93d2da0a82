"""A file that ends before the length that it declares is read with a warning, or refused."""

import gzip
import lzma
import os
import tarfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from waveforms import WaveformError, open_capture


@pytest.mark.parametrize(
    "name",
    [
        "tx.npy",
        "tx.mat",
        "7.mat",
        "tx-0.wav",
        "tx.sigmf-data",
        "a.sigmf",
        "a.sigmf.gz",
        "a.sigmf.xz",
    ],
)
def test_a_cut_file_warns_and_a_whole_one_does_not(name, signal, export, caplog):
    samples = signal(1, 20_000)
    for format in ("npy", "mat", "wav", "sigmf"):
        export(samples, format)
    scipy.io.savemat("7.mat", {"rx": samples}, do_compression=True)
    with tarfile.open("a.sigmf", "w") as tar:
        tar.add("tx.sigmf-meta")
        tar.add("tx.sigmf-data")
    if pack := {".gz": gzip, ".xz": lzma}.get(Path(name).suffix):
        Path(name).write_bytes(pack.compress(Path("a.sigmf").read_bytes()))
    expected = open_capture(name).read(0, 3000)
    assert not caplog.records
    os.truncate(name, Path(name).stat().st_size * 7 // 10)
    np.testing.assert_array_equal(open_capture(name).read(0, 3000), expected)
    assert [record.levelname for record in caplog.records] == ["WARNING"]
    assert f"{name} is cut short" in caplog.text


def test_a_lost_antenna_is_refused_and_a_lost_rate_is_reported(signal, caplog):
    np.save("a.npy", signal(2))
    os.truncate("a.npy", 20_000)
    with pytest.raises(WaveformError, match="cut short: an antenna has none of its 4096"):
        open_capture("a.npy")
    scipy.io.savemat("a.mat", {"rx": signal(), "fs": 2e6})
    whole = Path("a.mat").read_bytes()
    for lost in (4, 30, 60):
        Path("a.mat").write_bytes(whole[:-lost])
        assert open_capture("a.mat").length == 4096
    assert caplog.text.count("variables after the samples may be missing") == 3
