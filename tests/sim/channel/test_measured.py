import logging
import re
import zipfile
from itertools import permutations

import numpy as np
import pytest
import scipy.io

from baseband.sim.channel.measured import load_ensemble
from phy.channel.fading import twin_users
from phy.errors import CmirError
from phy.numerology import BINS
from tests.sim.channel.arrays import RATE, by_subcarrier, gaussian

FLAT, TAPS, SPECTRUM = gaussian(3, 5), gaussian(7, 3, 5) / 3, gaussian(128, 3, 5)


def load_channel(path, antennas, users, rate):
    return load_ensemble(path, antennas, users, rate).draw(0)


@pytest.fixture
def save(tmp_path):
    def write(suffix="npz", **arrays):
        path = tmp_path / f"channel.{suffix}"
        with path.open("wb") as file:
            if suffix.lower() == "npy":
                np.save(file, *arrays.values())
            elif suffix.lower() == "npz":
                np.savez(file, **arrays)
            else:
                scipy.io.savemat(file, arrays, do_compression=True)
        return path

    return write


def assert_reads(path, up, down=None, antennas=3, users=5):
    expected = (up, up if down is None else down)
    responses = load_channel(path, antennas, users, RATE).responses(RATE)
    for response, values in zip(responses, expected, strict=True):
        assert response.dtype == np.complex128
        np.testing.assert_allclose(response, np.broadcast_to(values, (128, antennas, users)))


def refusal(path, antennas=3, users=5):
    with pytest.raises(CmirError) as caught:
        load_channel(path, antennas, users, RATE)
    assert path.name in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("suffix", ["npy", "NPZ", "Mat"])
def test_each_form_in_each_order_of_axes(save, suffix):
    for array, expected in ((FLAT, FLAT), (TAPS, by_subcarrier(TAPS)), (SPECTRUM, SPECTRUM)):
        for order in permutations(range(array.ndim)):
            assert_reads(save(suffix, H=array.transpose(order)), expected)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize(
    "names", ["up down", "Uplink Downlink", "H_up H_down", "Hul Hdl", "H_UL H_DL", "up_H down_H"]
)
def test_one_array_for_each_direction(save, suffix, names):
    up, down = names.split()
    assert_reads(save(suffix, **{down: FLAT.T, up: SPECTRUM}), SPECTRUM, FLAT)


@pytest.mark.parametrize("dtype", ["f4", ">f8", "i2", "c8", ">c16", "?"])
def test_any_number_type(save, dtype):
    values = np.arange(1, 16).reshape(3, 5).astype(dtype)
    assert_reads(save("npy", H=values), values)


def test_a_lone_array_may_have_any_name_and_others_are_reported(save, caplog):
    assert_reads(save(arr_0=FLAT), FLAT)
    with caplog.at_level(logging.INFO, "cmir"):
        assert_reads(save("mat", H=FLAT, fs=20e6, notes={"room": 4}), FLAT)
    assert "not using 'fs', 'notes'" in caplog.text


def test_axes_of_length_one(save):
    assert_reads(save(H=SPECTRUM[None, :, None, :, :, None]), SPECTRUM)
    row = FLAT[:1]
    for array in (row, row[0], row.T):
        assert_reads(save("mat", H=array), row, antennas=1)
    assert_reads(save(H=SPECTRUM[:, 0]), SPECTRUM[:, :1], antennas=1)
    assert_reads(save(taps=TAPS[:, 0]), by_subcarrier(TAPS[:, :1]), antennas=1)
    path = save(H=TAPS[:, 0], axes="taps,users,antennas")
    assert_reads(path, by_subcarrier(TAPS[:, :1]), antennas=1)
    assert "check -L and -K" in refusal(save(H=FLAT), antennas=1)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize(
    ("shape", "users"),
    [((3, 3), 3), ((128, 3, 3), 3), ((3, 3, 7), 3), ((5, 3, 5), 5), ((3, 5, 3), 5), ((3, 3, 3), 3)],
)
def test_an_ambiguous_shape_is_refused_and_each_mend_works(save, suffix, shape, users):
    array = gaussian(*shape)
    message = refusal(save("npy", H=array), users=users)
    assert "ambiguous" in message
    assert "transposed" in message
    mends = re.findall(r"axes='(.*?)'", message)
    assert len(mends) == 2
    for axes in mends:
        letters = "".join(axis[0] for axis in axes.split(","))
        third = letters.replace("a", "").replace("u", "")
        expected = np.einsum(f"{letters}->{third}au", array)
        expected = by_subcarrier(expected) if third == "t" else expected
        assert_reads(save(suffix, H=array, axes=axes), expected, users=users)


def test_each_direction_may_have_its_own_axes(save):
    up, down = gaussian(2, 3, 3)
    assert "up_axes='antennas,users'" in refusal(save(up=up, down=down), users=3)
    path = save(up=up, down=down, axes=["Antenna", "User"], down_axes=b"users x antennas")
    assert_reads(path, up, down.T, users=3)


@pytest.mark.parametrize("count", [2, 64, 256])
def test_a_count_that_may_not_be_taps_needs_the_name(save, count):
    taps = gaussian(count, 3, 5)
    assert "ambiguous" in refusal(save("npy", H=taps))
    assert_reads(save(taps=taps), by_subcarrier(taps))


def test_128_taps_are_not_subcarriers_and_late_taps_are_reported(save, caplog):
    assert_reads(save(up_taps=SPECTRUM / 11, down=FLAT), by_subcarrier(SPECTRUM / 11), FLAT)
    assert "beyond the 32-sample prefix" in caplog.text


def test_taps_at_stated_delays(save):
    delays_s = np.array([0, 130e-9, 410e-9])
    slopes = np.exp(-2j * np.pi * np.outer(BINS * RATE / 256, delays_s))
    expected = np.einsum("fp,pak->fak", slopes, TAPS[:3])
    assert_reads(save("mat", H=TAPS[:3], delays_s=delays_s), expected)


def test_gains_are_kept_and_a_far_level_is_reported(save, caplog):
    assert_reads(save(H=FLAT), FLAT)
    assert not caplog.records
    path = save(H=np.full((128, 3, 5), 1e-3))
    assert_reads(path, 1e-3)
    assert "-60.0 dB" in caplog.text
    channel = load_channel(path, 3, 5, RATE).with_gains([60, 60, 60, 60, 40])
    np.testing.assert_allclose(channel.responses(RATE)[1][0, 0], [1, 1, 1, 1, 0.1])


def test_two_users_with_one_channel_are_found(save):
    channel = load_channel(save(H=FLAT[:, [0, 1, 2, 1, 4]]), 3, 5, RATE)
    assert twin_users(channel.responses(RATE)) == [(1, 3)]


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({}, "no arrays"),
        ({"a": FLAT, "b": FLAT}, "ambiguous which"),
        ({"H": FLAT, "taps": TAPS}, "ambiguous which"),
        ({"up": FLAT}, "no downlink"),
        ({"H": FLAT, "H_dl": FLAT}, "no uplink"),
        ({"H": FLAT[:, :4]}, "shape (3, 4), but 3 antennas and 5 users"),
        ({"H": 1.0}, "check -L and -K"),
        ({"H": gaussian(2, 7, 3, 5)}, "check -L and -K"),
        ({"H": np.zeros((0, 3, 5))}, "empty"),
        ({"H": "text"}, "plain numbers"),
        ({"H": np.where(np.eye(3, 5, 3), np.nan, FLAT)}, "NaN or infinity at index (0, 3)"),
        ({"H": FLAT * [1, 1, 0, 1, 1]}, "user 3 is zero"),
        ({"H": FLAT * 1e200}, "scale it"),
        ({"csi": SPECTRUM[:30]}, "30 subcarriers"),
        ({"taps": gaussian(300, 3, 5)}, "at most 256"),
        ({"taps": TAPS, "delays": np.arange(7)}, "in seconds"),
        ({"taps": TAPS, "delays": np.zeros(6)}, "each of its 7 taps"),
        ({"H": FLAT, "axes": "rows,columns"}, "name each axis"),
        ({"H": FLAT, "axes": [0, 1]}, "name each axis"),
        ({"H": TAPS, "axes": "antennas,users"}, "name each axis"),
        ({"H": FLAT, "axes": "users,antennas"}, "-L 5 -K 3"),
    ],
)
@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_bad_contents_are_named(save, suffix, arrays, cause):
    assert cause in refusal(save(suffix, **arrays))


def test_objects_are_not_loaded(save):
    assert "pickled" in refusal(save("npy", H={"up": FLAT}))
    assert "pickled" in refusal(save("npz", H=np.array([FLAT, None], object)))
    assert "MATLAB struct" in refusal(save("mat", H={"up": FLAT}))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "v7.3 (HDF5)"),
        (b"MATLAB 7.0 MAT-file".ljust(124) + b"\0\2IM", "v7.3 (HDF5)"),
        (b"# Created by Octave 8.4.0", "'-v7'"),
        (b"1,2,3\n4,5,6\n", "not a .npy, .npz or .mat"),
        (b"", "empty"),
    ],
)
def test_other_formats_are_named(tmp_path, content, cause):
    (tmp_path / "h.mat").write_bytes(content)
    assert cause in refusal(tmp_path / "h.mat")


def test_matlab_4_files_and_wrong_extensions_are_read(save, tmp_path):
    scipy.io.savemat(tmp_path / "old.mat", {"H": FLAT}, format="4")
    assert_reads(tmp_path / "old.mat", FLAT)
    assert_reads(save(H=FLAT).rename(tmp_path / "h.npy"), FLAT)


def test_missing_files_and_folders(tmp_path):
    assert "does not exist" in refusal(tmp_path / "none.npy")
    assert "not a file" in refusal(tmp_path)


@pytest.mark.parametrize("suffix", ["npy", "npz", "mat"])
def test_a_file_cut_anywhere_is_refused(save, suffix):
    path = save(suffix, H=FLAT)
    whole = path.read_bytes()
    for length in range(0, len(whole) - 8, 7):
        path.write_bytes(whole[:length])
        refusal(path)


@pytest.mark.parametrize(
    ("offset", "flip"), [(145, 0x08), (176, 0x10), (177, 0x80), (183, 0x40)], ids=str
)
def test_damage_that_would_crash_scipy_is_refused(tmp_path, offset, flip):
    # The complex flag of H, then the type and the size of its real part.
    path = tmp_path / "h.mat"
    scipy.io.savemat(path, {"H": FLAT.real, "axes": "antennas,users"})
    assert_reads(path, FLAT.real)
    content = bytearray(path.read_bytes())
    content[offset] ^= flip
    path.write_bytes(content)
    assert "damaged" in refusal(path)


def test_a_huge_array_is_refused_from_its_header(tmp_path, save):
    with (tmp_path / "h.npy").open("wb") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**11, 3, 5)}
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile(tmp_path / "h.npz", "w") as archive:
        archive.write(tmp_path / "h.npy", "H.npy")
    large = save("mat", H=np.zeros((300_000, 3, 5), np.int8))
    for path in (tmp_path / "h.npy", tmp_path / "h.npz", large):
        assert "over the limit" in refusal(path)
