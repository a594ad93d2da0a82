"""Channels with many draws, and channels as Sionna and MATLAB save them."""

import re
from itertools import permutations
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from baseband import Fading, Network, Settings
from baseband.sim.channel.array_file import open_arrays
from baseband.sim.channel.environment import true_channel
from baseband.sim.channel.measured import load_ensemble
from phy.errors import CmirError
from tests.sim.channel.arrays import RATE, by_subcarrier, gaussian

VECTORS = Path(__file__).parent / "vectors"
SIONNA = dict(np.load(VECTORS / "sionna.npz"))
A, TAU, EXPECTED = SIONNA["up_a"], SIONNA["up_tau"], SIONNA["up_expected"]


def measured_draws(network, settings):
    given = settings.channel.measured or settings.channel_file
    return len(load_ensemble(given, network.antennas, network.users, RATE))


def read_array(path, name):
    with open_arrays(path) as arrays:
        return arrays.read(name)


def draws(given, antennas=2, users=3):
    """Each draw's responses, as trials meet them: (hops, draws, 128, antennas, users)."""
    chosen = {"channel_file" if isinstance(given, Path) else "channel": given}
    network = Network(users, 1, antennas)
    trials = range(measured_draws(network, Settings(**chosen)))
    channels = [true_channel(network, Settings(seed=(7 << 32) + i, **chosen)) for i in trials]
    return np.stack([channel.responses(RATE) for channel in channels], axis=1)


def refusal(given, **sizes):
    with pytest.raises(CmirError) as caught:
        draws(given, **sizes)
    return str(caught.value)


def assert_close(found, expected, limit=1e-5):
    assert found.shape[0] == expected.shape[0]
    np.testing.assert_allclose(found, np.broadcast_to(expected, found.shape), atol=limit)


@pytest.mark.parametrize("third", [None, "taps", "subcarriers"])
def test_each_trial_meets_its_own_draw_in_any_order_of_axes(third, caplog):
    array = gaussian(4, {None: 1, "taps": 5, "subcarriers": 128}[third], 2, 3) / 2
    expected = np.array([by_subcarrier(draw) for draw in array]) if third == "taps" else array
    names = [name for name in ("draws", third, "antennas", "users") if name]
    for order in permutations(range(len(names))):
        axes = ",".join(names[axis] for axis in order)
        assert_close(draws({"H": array.squeeze().transpose(order), "axes": axes})[1], expected)
    assert not caplog.records


def test_draws_come_round_again_and_take_gains_and_doppler():
    given = {"H": gaussian(2, 3, 4), "axes": "antennas,users,draws"}
    fading = Fading(gains_db=(0, 0, -20), doppler_hz=5, measured=given)
    channel = true_channel(Network(3, 1, 2), Settings(channel=fading, seed=6))
    assert_close(channel.at(0).up.gains[0], given["H"][..., 2] * [1, 1, 0.1])
    assert not np.allclose(channel.at(0.1).up.gains, channel.up.gains, atol=0.01)


def test_the_directions_have_as_many_draws_or_one_has_one():
    up, down, axes = gaussian(4, 2, 3), gaussian(5, 2, 3), "draws,antennas,users"
    found = draws({"up": up, "down": down[0], "up_axes": axes})
    assert_close(found[0], up[:, None])
    assert_close(found[1], down[[0] * 4, None])
    assert "4 draws of up and 5 of down" in refusal({"up": up, "down": down, "axes": axes})


def test_a_user_missing_from_a_late_draw_is_refused_at_once():
    array = gaussian(500, 2, 3)
    array[333, :, 1] = 0
    with pytest.raises(CmirError, match="user 2 in draw 333 is zero"):
        measured_draws(
            Network(3, 1, 2), Settings(channel={"H": array, "axes": "draw antenna user"})
        )


@pytest.mark.parametrize(("count", "reading"), [(20, "taps"), (128, "subcarriers")])
def test_an_unnamed_axis_keeps_its_meaning_with_a_warning(count, reading, caplog, tmp_path):
    np.save(tmp_path / "h.npy", array := gaussian(2, 3, count) / 2)
    found, array = draws(tmp_path / "h.npy")[0], np.moveaxis(array, 2, 0)
    assert_close(found, (by_subcarrier(array) if reading == "taps" else array)[None])
    assert caplog.records[0].levelname == "WARNING"
    assert f"as {count} {reading}" in caplog.text
    assert "axes='antennas,users,draws'" in caplog.text


@pytest.mark.parametrize(
    ("shape", "count"),
    [
        ((2, 3, 1000), 1000),
        ((50, 3, 2), 50),
        ((2, 3, 2), 0),
        ((40, 128, 2, 3), 40),
        ((9, 7, 2, 3), 9),
    ],
)
def test_a_refusal_says_how_to_name_the_draws(shape, count):
    message = refusal(array := gaussian(*shape))
    assert "draws" in message
    if count:
        (axes,) = re.findall(r"channel=dict\(H=\.\.\., axes='(.*?)'\)", message)
        settings = Settings(channel={"H": array, "axes": axes})
        assert measured_draws(Network(3, 1, 2), settings) == count


def test_a_file_that_changes_is_read_again(tmp_path):
    for seed in range(3):
        np.save(tmp_path / "h.npy", array := gaussian(2, 3, seed=seed))
        assert_close(draws(tmp_path / "h.npy")[0, :, 0], array[None])


@pytest.mark.parametrize("case", ["tdl", "up", "down"])
@pytest.mark.parametrize("saved", ["pair", "npz", "unnamed", "mat", "one step", "MATLAB"])
def test_sionnas_paths_give_sionnas_response(case, saved, tmp_path):
    a, tau, expected = (SIONNA[f"{case}_{name}"] for name in ("a", "tau", "expected"))
    given = {"pair": (a, tau), "one step": (a[..., :1], tau), "MATLAB": (a[..., 0], tau)}.get(saved)
    if saved == "mat":
        scipy.io.savemat(given := tmp_path / "h.mat", {"a": a, "tau": tau})
    elif saved == "npz":
        np.savez(given := tmp_path / "h.npz", a=a, tau=tau, carrier=2.45e9)
    elif saved == "unnamed":
        np.savez(given := tmp_path / "h.npz", a, tau)
    for hop in draws(given):
        assert_close(hop, expected.mT if case == "down" else expected)


def test_sionnas_two_directions_and_the_ray_tracers_layout():
    names = {f"{part}_{hop}": f"{hop}_{part}" for hop in ("up", "down") for part in ("a", "tau")}
    for given in (
        {new: SIONNA[old] for new, old in names.items()},
        {n: SIONNA[n] for n in names.values()},
    ):
        up, down = draws(given)
        assert_close(up, EXPECTED)
        assert_close(down, SIONNA["down_expected"].mT)
    # No batch, a delay for each antenna, and a path that does not exist.
    a = np.pad(A[0], [(0, 0)] * 4 + [(0, 1), (0, 0)])
    tau = np.pad(TAU[0], [(0, 0), (0, 0), (0, 1)], constant_values=-1)
    for delays in (tau, np.broadcast_to(tau[:, None, :, None], a.shape[:-1])):
        assert_close(draws((a, delays))[0], EXPECTED[:1])


def test_with_as_many_antennas_as_users_the_base_station_is_the_one_node():
    found = draws((SIONNA["down_a"][:, :2], SIONNA["down_tau"][:, :2]), users=2)
    assert_close(found[1], SIONNA["down_expected"].mT[..., :2])
    square = SIONNA["tdl_a"][:, :, :, :, :2], SIONNA["tdl_tau"]
    assert "may be transposed" in refusal(square, users=2)


@pytest.mark.parametrize("symbols", [1, 14])
@pytest.mark.parametrize("bins", [128, 256])
def test_sionnas_ofdm_channel_has_dc_among_its_bins(bins, symbols):
    array = SIONNA[f"up_{bins}"]
    array = np.concatenate([array[..., :1, :], *[array[..., -1:, :]] * (symbols - 1)], axis=-2)
    assert_close(draws(array)[0], EXPECTED[: len(array)], 1e-4)
    assert_close(draws(array[0])[0], EXPECTED[:1], 1e-4)
    assert_close(draws({"h": array, "a": A, "tau": TAU})[0], EXPECTED[: len(array)], 1e-4)


@pytest.mark.parametrize("saved", ["npy", "unnamed", "named", "beside", "tuple", "mat"])
def test_the_ray_tracers_real_and_imaginary_parts_are_one_channel(saved, tmp_path):
    whole = SIONNA["up_256"][0]
    given = parts = whole.real, whole.imag
    if saved == "npy":
        np.save(given := tmp_path / "h.npy", parts)
    elif saved == "unnamed":
        np.savez(given := tmp_path / "h.npz", *parts)
    elif saved == "mat":
        scipy.io.savemat(given := tmp_path / "h.mat", {"H": parts})
    elif saved != "tuple":
        given = {"h_re" if saved == "named" else "h": whole.real, "h_im": whole.imag}
    assert_close(draws(given)[0], EXPECTED[:1], 1e-4)


def test_the_ray_tracers_paths_in_parts_are_not_a_batch_of_two():
    assert_close(draws({"a": (A[0].real, A[0].imag), "tau": TAU[0]})[0], EXPECTED[:1])
    assert len(draws((A.real, TAU))[0]) == 2
    assert "(real, imaginary)" in refusal(gaussian(2, 128, 2, 3).real)
    assert "(real, imaginary)" not in refusal(gaussian(2, 128, 2, 3))


def test_plain_arrays_padded_to_seven_axes_keep_their_meaning():
    taps = gaussian(6, 2, 3)
    last = np.moveaxis(taps, 0, 2).reshape(1, 1, 2, 3, 1, 1, 6)
    delays_s = np.arange(6) / RATE
    for array in (last, last.reshape(1, 1, 2, 3, 1, 6, 1), taps.reshape(6, 1, 1, 1, 1, 2, 3)):
        for given in (array, {"H": array, "delays": delays_s}):
            assert_close(draws(given)[0], by_subcarrier(taps)[None])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ((A[:, :, :1], TAU), "1 receive and 3 transmit antennas, not 2 antennas and 3 users"),
        ((A, TAU[:, :, :2]), f"needs tau of shape {TAU.shape}"),
        ((A, TAU * 1e9), "in seconds"),
        (SIONNA["up_128"][..., :76], "76 bins, fewer than cmir's 128"),
        (A, "save its paths a and tau"),
    ],
)
def test_sionnas_arrays_are_refused_for_the_true_cause(given, cause):
    assert cause in refusal(given)


def test_matlab_v73_files_load():
    values = np.arange(24.0).reshape(2, 3, 4)
    expected = np.moveaxis(values + 1j * values[::-1], 2, 0)
    assert_close(draws(VECTORS / "v73.mat")[0], expected[:, None])
    with pytest.raises(CmirError, match="notes is a MATLAB struct"):
        read_array(VECTORS / "v73.mat", "notes")


def test_a_file_that_matlab_itself_wrote():
    path = Path(scipy.io.matlab.__file__).parent / "tests/data/testhdf5_7.4_GLNX86.mat"
    if not path.exists():
        pytest.skip("SciPy is installed without its test data.")
    np.testing.assert_allclose(read_array(path, "testdouble"), np.pi / 4 * np.arange(9)[None])


def test_a_cut_v73_file_is_refused(tmp_path):
    whole = (VECTORS / "v73.mat").read_bytes()
    for length in (200, len(whole) - 1):
        (tmp_path / "h.mat").write_bytes(whole[:length])
        assert "damaged or cut short" in refusal(tmp_path / "h.mat")


def test_plain_hdf5_loads_but_reaches_no_other_file(tmp_path):
    with h5py.File(path := tmp_path / "h.h5", "w") as file:
        file["H"], file["axes"] = gaussian(4, 2, 3), "draws,antennas,users"
        file["linked"] = h5py.ExternalLink(str(VECTORS / "v73.mat"), "H")
        file.create_dataset("stored", (2, 3), "f8", external=str(VECTORS / "v73.mat"))
        file.create_dataset("huge", (10**5, 10**5), "f8", chunks=True)
    assert_close(draws(path)[0], gaussian(4, 2, 3)[:, None])
    with open_arrays(path) as arrays:
        for name, cause in (("linked", "a link"), ("stored", "a link"), ("huge", "over the limit")):
            with pytest.raises(ValueError, match=cause):
                arrays.read(name)
