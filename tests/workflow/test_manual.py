"""The commands write what the manual says: from_the_manual knows nothing else of them."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from tests.workflow import from_the_manual as manual

LEVEL, PADDING = 10 ** (-15 / 20), 1024
TWO_PARTS = "-t 3/2 -L 2 --want 2,4,2,1 --parity 0.5"
SIZES = (1001, 9500, 12000, 0)  # Nobody wants the largest, so it must not set the blocks.


class Network:
    """A plan, and the commands' signals on noiseless channels of three taps."""

    def __init__(self, cmir, options, sizes):
        rng = np.random.default_rng(0)
        self.cmir, self.files = cmir, [rng.bytes(size) for size in sizes]
        names = [f"é {i}" for i in range(len(sizes))]
        for name, file in zip(names, self.files, strict=True):
            Path(name).write_bytes(file)
        assert cmir("plan", *names, *options.split()).status == 0
        self.plan = json.loads(Path("plan/plan.json").read_bytes())
        self.users, self.antennas = self.plan["users"], self.plan["antennas"]
        self.up = rng.normal(size=(self.antennas, self.users, 3, 2)) @ [1, 1j] * [1, 0.3, 0.1]
        self.down = rng.normal(size=(self.users, self.antennas, 3, 2)) @ [1, 1j] * [1, 0.3, 0.1]

    def run(self, command, *options, capture=(), channels=1):
        inputs = [f"in-{i}.cf32" for i in range(len(capture))]
        for name, signal in zip(inputs, capture, strict=True):
            np.pad(signal * LEVEL, PADDING).astype("<c8").tofile(name)
        done = self.cmir(command, "plan", *inputs, *options, "--out", "out", "--format", "cf32")
        assert done.status == 0, done.err
        signals = [np.fromfile(f"out-{i}.cf32", "<c8") for i in range(channels)]
        return np.array(signals)[:, PADDING:-PADDING] / LEVEL

    def beacon(self):
        return self.run("beacon", channels=self.antennas)

    def uplinks(self):
        received = enumerate(through(self.down, self.beacon()), 1)
        return np.vstack([self.run("uplink", "--user", k, capture=[x]) for k, x in received])

    def relay(self, capture):
        return self.run("relay", capture=capture, channels=self.antennas)

    def csi_broadcast(self, frame):
        header, body = frame
        assert (header.kind, header.first) == (
            manual.CSI_BROADCAST,
            84 * self.antennas * self.users,
        )
        return manual.links(body, 8 * self.antennas, header.first).reshape(-1, self.users, 128)


@pytest.fixture
def network(cmir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda options, sizes=SIZES: Network(cmir, options, sizes)


def through(channel, signals):
    return np.array(
        [
            sum(np.convolve(x, taps)[: len(x)] for taps, x in zip(links, signals, strict=True))
            for links in channel
        ]
    )


def frames(signal, kind=None):
    return [f for f in manual.frames(manual.grid_of(signal)) if kind in (None, f[0].kind)]


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def delay(samples):
    return np.exp(-2j * np.pi * np.multiply.outer(samples, manual.BINS) / 256)


def mismatch(links, channel):
    """What is left after the receiver's own gain, phase and timing, which all links share."""
    responses = [channel @ delay(np.arange(3) + late) for late in range(32)]
    return min(error(links, h * np.vdot(h, links) / np.vdot(h, h)) for h in responses)


@pytest.mark.parametrize("options", [TWO_PARTS, "-t 4/3 -L 3 --strategy b", "-t 3.5 --strategy a"])
def test_the_id_and_the_caches(network, options):
    net = network(options)
    assert manual.plan_id(net.plan).hex() == net.plan["id"]
    for user in range(net.users):
        written = Path(f"plan/user{user + 1}.cache").read_bytes()
        assert written == manual.cache_file(net.plan, net.files, user)


@pytest.mark.parametrize("antennas", [1, 6])
def test_the_beacon(network, antennas):
    net = network(f"-L {antennas}")
    expected = [manual.samples(manual.beacon(net.plan, i)) for i in range(antennas)]
    np.testing.assert_allclose(net.beacon(), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "sizes"),
    [
        (f"{TWO_PARTS} --strategy tuned", SIZES),
        (f"{TWO_PARTS} --strategy paper --qam 64 --rate 5/6", SIZES),
        (f"{TWO_PARTS} --strategy a --qam 256 --rate 1/4", SIZES),
        ("-t 2 -L 3 --strategy a --code none --qam 64 --field 16 --parity 0.3", [7000] * 4),
        ("-t 1 -L 2 --code conv --rate 3/4 --qam 256 --field 4 --parity 1", [26000] * 3),
        ("-t 1 -L 2 --strategy b --qam 2 --rate 1/16", [40] * 3),
    ],
)
def test_the_uplink(network, options, sizes):
    net = network(options, sizes)
    data = list(manual.data_frames(net.plan, net.files))
    for user, sent in enumerate(net.uplinks()):
        report, _ = next(manual.frames(manual.grid_of(sent)))
        grid = np.vstack([manual.uplink_frame(net.plan, *frame, user) for frame in data])
        between = sent[288 * report.symbols : -288 * report.symbols]
        # The user also corrects for the tiny offset that it finds in the beacon's rounding.
        np.testing.assert_allclose(between, manual.samples(grid), atol=1e-3)


def test_reports_and_the_bulletin_state_the_channel(network):
    net = network("-t 2 -L 4", [100] * 4)  # The bulletin takes two blocks.
    uplinks = net.uplinks()
    for user, sent in enumerate(uplinks):
        header, body = next(manual.frames(manual.grid_of(sent)))
        assert (header.kind, header.first) == (manual.CSI_FEEDBACK, 84 * net.antennas)
        section = np.split(body, net.users)[user]
        assert mismatch(manual.links(section, 16, header.first), net.down[user]) < 0.005
    assert (
        mismatch(net.csi_broadcast(frames(net.relay(through(net.up, uplinks))[0])[0]), net.up)
        < 0.005
    )


@pytest.mark.parametrize(
    "options",
    ["-t 3/2 -L 2", "-t 2 -L 2 --strategy paper", "-t 1 -L 3 --streams 2 --strategy balanced"],
)
def test_each_user_finds_its_symbols_in_the_downlink(network, options):
    net = network(f"{options} --qam 4", [900] * 4)
    uplinks = net.uplinks()
    report = 288 * frames(uplinks.sum(axis=0))[0][0].symbols
    # After its report one user slips by a sample and turns, which only the tracking pilots tell.
    uplinks[1, report:-report] = np.roll(uplinks[1, report:-report], 1) * np.exp(0.5j)
    downlink = net.relay(through(net.up, uplinks))
    data = list(manual.data_frames(net.plan, net.files))
    for user, received in enumerate(through(net.down, downlink)):
        first, *middle, _ = frames(received)
        csi_broadcast = net.csi_broadcast(first)
        for (stage, _, grids), frame in zip(data, middle, strict=True):
            if user not in stage.users:
                continue
            seat = stage.users.index(user)
            held = {
                s: grids[s]
                for s, (g, _, receiver) in enumerate(manual.streams(stage))
                if seat in stage.groups[g] and seat != receiver
            }
            found = manual.receive(net.plan, stage, *frame, csi_broadcast, held, user)
            errors = np.abs(np.array([*found.values()]) - grids[[*found]]).max(axis=(0, 1))
            # The links' 10 bits set the floor. Fades raise it, but no subcarrier is given up.
            assert np.median(errors) < 0.1
            assert np.quantile(errors, 0.95) < 0.3


def test_the_relay_uses_the_beams_that_its_bulletin_implies(network):
    """In noise, where tuned beams differ from zero forcing."""
    net = network("-t 1 -L 2 --qam 4 --rate 1/4", [900] * 3)
    uplinks = net.uplinks()
    capture = through(net.up, uplinks)
    # Noise with a prefix of its own is the same wherever the relay puts its window.
    noise = np.random.default_rng(1).normal(size=(2, capture.shape[1] // 288, 128, 2))
    capture += [manual.samples(grid) for grid in noise @ [0.3, 0.3j]]
    first, frame, _ = frames(net.relay(capture)[0])
    (stage,), h = manual.stages(net.plan), net.csi_broadcast(first).transpose(2, 0, 1)
    report = 288 * frames(uplinks[0])[0][0].symbols
    y = [manual.without_pilots(manual.grid_of(x[report:-report])[6:]) for x in capture]
    parts = np.einsum(
        "nq,qil,mq,lrmi->inrq",
        net.plan["mixings"][0]["downlink"],
        [manual.receive_beam(net.plan, stage, g, h) for g in range(3)],
        manual.combiner(net.plan, stage),
        np.reshape(y, (2, -1, stage.slots, 128)),
    )
    # The transmit beams are free, and the relay undoes the small offset that noise makes it find.
    # So fit a gain and its slope in time, for each codeword and subcarrier.
    time = np.arange(parts.shape[2])[:, None]
    parts = np.concatenate([parts, parts * time], axis=-1).reshape(128, -1, 6)
    data = manual.data_and_gains(stage, *frame)[0].reshape(128, -1, 1)
    # That offset spills 0.003 between subcarriers, whatever the beams. Zero forcing leaves 0.013.
    assert error(parts @ np.linalg.pinv(parts) @ data, data) < 0.005


def test_the_relay_of_a_sends_sums_of_blocks(network):
    net = network("-t 1 -L 2 --strategy a", [900] * 3)
    ((header, body),) = frames(net.relay(through(net.up, net.uplinks()))[0], manual.DOWNLINK)
    (stage,) = manual.stages(net.plan)
    blocks = [manual.stream_blocks(net.plan, net.files, stage, s)[0][0] for s in range(6)]
    sums = np.bitwise_xor.reduce(np.frombuffer(b"".join(blocks), np.uint8).reshape(3, 2, -1), 1)
    codewords = [
        manual.lay_out(manual.modulate(x.tobytes(), 2**32 * (2**15 + q), "ldpc", Fraction(1, 2), 4))
        for q, x in enumerate(sums)
    ]
    data, gains = manual.data_and_gains(stage, header, body)
    mixing = net.plan["mixings"][0]["downlink"]
    assert error(data, np.einsum("mq,iq,qri->imr", mixing, gains, codewords)) < 1e-4


@pytest.mark.parametrize("setting", ["--qam 16 --rate 7/8", "--qam 4 --code none"])
def test_tuned_beams_suit_a_plan_with_little_coding(network, cmir, setting):
    net = network(f"-t 3/2 -L 2 {setting}", [900] * 4)
    for user, received in enumerate(
        through(net.down, net.relay(through(net.up, net.uplinks()))), 1
    ):
        received.astype(np.complex64).tofile("heard.cf32")
        assert cmir("receive", "plan", "heard.cf32", "--user", user, "--out", "got").status == 0
