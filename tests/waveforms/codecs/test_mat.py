"""The reader of MAT files against SciPy's, and on the damage that crashes SciPy and libhdf5."""

import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from waveforms import WaveformError, open_capture
from waveforms.codecs.mat import open_mat

SAVED_BY_MATLAB = Path(scipy.io.matlab.__file__).parent / "tests/data"


@pytest.mark.skipif(not SAVED_BY_MATLAB.exists(), reason="SciPy is installed without its tests.")
def test_files_that_matlab_4_to_7_saved_read_as_in_scipy():
    compared = 0
    for path in sorted(SAVED_BY_MATLAB.glob("test*_[4-7].*_[GSW]*.mat")):
        if "hdf5" in path.name:
            continue
        with warnings.catch_warnings(action="ignore"):
            expected = {n: v for n, v in scipy.io.loadmat(path).items() if n[:2] != "__"}
        with open_mat(path) as file:
            assert file.variables.keys() == expected.keys(), path.name
            for name, variable in file.variables.items():
                if variable.kind in ("real", "complex", "logical", "text"):
                    np.testing.assert_array_equal(file.load(name), expected[name], path.name)
                    compared += 1
    assert compared > 40


def test_every_changed_byte_of_a_variables_tags_is_refused_or_harmless():
    values = np.arange(6.0).reshape(2, 3) * (1 + 2j)
    scipy.io.savemat("a.mat", {"rx": values})
    clean, refused = Path("a.mat").read_bytes(), 0
    for at in (*range(128, 168), *range(176, 184), *range(232, 240)):
        Path("a.mat").write_bytes(clean[:at] + b"\x7e" + clean[at + 1 :])
        try:
            with open_mat(Path("a.mat")) as file:
                found = file.load("rx")
        except WaveformError:
            refused += 1
        else:
            np.testing.assert_array_equal(found, values.real if at == 145 else values)
    assert refused > 30


def test_the_type_of_float_that_crashes_libhdf5_is_refused():
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        pairs = np.ones((1, 40_000)).view([("real", "<f8"), ("imag", "<f8")])
        file.create_dataset("rx", data=pairs, compression="gzip")
    content = bytearray(Path("a.mat").read_bytes())
    content[:128] = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM"
    content[content.index(b"\x34\x0b\x00\x34\xff\x03") + 5] = 0  # The exponent's bias.
    Path("a.mat").write_bytes(content)
    with pytest.raises(WaveformError, match="damaged"):
        open_capture("a.mat")


def test_a_cell_of_names_in_hdf5():
    with h5py.File("a.h5", "w") as file:
        for name in ("xor", "paper"):
            file[f"#refs#/{name}"] = np.array([[ord(letter)] for letter in name], "u2")
            file[f"#refs#/{name}"].attrs["MATLAB_class"] = np.bytes_("char")
        references = [[file["#refs#/xor"].ref, file["#refs#/paper"].ref]]
        file.create_dataset("strategy", data=references, dtype=h5py.ref_dtype)
        file["strategy"].attrs["MATLAB_class"] = np.bytes_("cell")
    with open_mat(Path("a.h5")) as file:
        assert file.load("strategy").tolist() == ["xor", "paper"]
