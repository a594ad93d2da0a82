"""Four live processes exchange files at (3, 1, 2): `python -m benchmarks.live [ROW]...`.

air, killed, gnuradio: 1 MB files on sockets, under `tuned` and `xor`. The first two use the default
    channel at 30 dB, and compare their airtime with the radio model's on that channel. `killed`
    kills user 2 when it has half of its blocks, and starts it again.
latency: the radio model's airtime over the live model's, at 10 ms and with 100 kB files. It also
    runs (5, 2, 3).
b200, lime, bladerf: 20 kB and 1 MB files in real time at 1 MS/s, on that test driver profile.
waiting: a LimeSDR station and user wait ten minutes for the other users.
radios: the last four. They need a quiet machine.

`make bench` has two more rows, beside the last release.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import takewhile
from pathlib import Path
from typing import Any

from baseband import Network, Settings, run_exchange
from benchmarks.harness import Result, Row, require
from benchmarks.release import CHECKOUT, PEER, TURNS, Side, sides
from tests.live.processes import Bench
from tests.live.radios import PROFILES, device_arguments, lost_samples
from tests.support import ROOT, random_files

MOST_AIRTIME = 1.25
PATIENT = ("--timeout", "1000")
WAIT_S, LOADING_S, GIVE_UP_S = 600, 15, 30
FAULTS = ("overflows", "underflows", "late_bursts")

Report = dict[str, Any]


@cache
def driver() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    subprocess.run(["sh", ROOT / "tests/live/build_driver.sh", folder.name], check=True)
    return folder


@contextmanager
def planned(size: int, *options: object, side: Side = CHECKOUT) -> Iterator[Bench]:
    files = random_files(*[size] * 3)
    with tempfile.TemporaryDirectory() as folder, Bench(Path(folder), files, side.python) as bench:
        bench.environment |= side.environment
        bench.cmir(*bench.planning("--json", *options)).report()
        yield bench


def on_radio(bench: Bench, node: int, profile: str, radios: int = 4) -> subprocess.Popen:
    """Start a node. The test driver is the only one that SoapySDR can load in it.

    Its radio opens when that many do, so that no node runs while another still loads on its cores.
    """
    bench.environment |= dict.fromkeys(("SOAPY_SDR_PLUGIN_PATH", "SOAPY_SDR_ROOT"), driver().name)
    faults = {"noise": 0.003, "delay": 37 * node, "offset_hz": 300 * node, "together": radios}
    device = device_arguments(bench.folder, node, profile=profile, antennas=2, **faults)
    return bench.node(node, *PATIENT, "--device", device, *PROFILES.get(profile, ()))


def restart_half_way(bench: Bench, user: subprocess.Popen) -> subprocess.Popen:
    lacked = 2 * len(bench.files["file2.dat"]) / 3
    while sum(path.stat().st_size for path in bench.folder.glob("got/.*-user2.*")) < lacked / 2:
        assert user.poll() is None, user.communicate()
        time.sleep(0.005)
    user.kill()
    user.wait()
    return bench.node(2, *PATIENT)


def summary(title: str, bench: Bench, reports: list[Report]) -> str:
    exact, station = "bit-exact" if bench.received() == bench.files else "WRONG", reports[0]
    costs = " ".join(f"{node['cpu_s']:.2f}/{node['signal_s']:.2f}" for node in reports)
    spent = f"{station['rounds']} round(s)  airtime {station['airtime_s']:.3f} s"
    return f"{title:16}{exact:10}{spent}  CPU s/signal s: {costs}"


def on_sockets(row: str, strategy: str) -> bool:
    with planned(10**6, "--strategy", strategy) as bench:
        if row == "gnuradio":
            bench.flowgraph()
        else:
            bench.cmir(*bench.air_arguments(*PATIENT))
        nodes = [bench.node(node, *PATIENT) for node in range(4)]
        if row == "killed":
            nodes[2] = restart_half_way(bench, nodes[2])
        reports = [node.report() for node in nodes]
        good, line = bench.received() == bench.files, summary(f"{row} {strategy}", bench, reports)
    if row != "gnuradio":
        settings = Settings(network=Network(3, 1, 2), strategy=strategy, model="radio")
        ratio = reports[0]["airtime_s"] / run_exchange(bench.files, settings).airtime_s
        line += f"  {ratio:.2f} of radio's airtime"
        good &= row == "killed" or ratio <= MOST_AIRTIME
    if row == "killed":
        line += f"  {reports[2]['restored_blocks']} blocks kept"
    print(line, flush=True)
    return good


def at_latency(network: Network, strategy: str) -> bool:
    """Whether the radio model forecasts the airtime of live nodes with 10 ms of latency."""
    files = random_files(*[100_000] * network.users)
    radio, live = (
        run_exchange(
            files, Settings(network=network, strategy=strategy, model=model, latency_s=0.01)
        )
        for model in ("radio", "live")
    )
    spent = f"radio {radio.airtime_s:.3f} s, live {live.airtime_s:.3f} s"
    print(f"{network.users} users {strategy:6}{spent}: {radio.airtime_s / live.airtime_s:.2f}")
    return radio.ok and live.ok and abs(radio.airtime_s / live.airtime_s - 1) <= MOST_AIRTIME - 1


def on_profile(profile: str, size: int, wait_s: float = 0) -> bool:
    """The driver itself counts the samples that it lost. A late answer never reaches it."""
    with planned(size, "--sample-rate", "1M") as bench:
        # The late users load now, as if on hosts of their own, and wait for a fifth radio to open.
        nodes = [on_radio(bench, n, profile, 5 if wait_s and n > 1 else 4) for n in range(4)]
        if wait_s:
            time.sleep(wait_s + LOADING_S)
            with (bench.folder / "air").open("r+b") as air:  # It starts with the count of radios.
                air.write((5).to_bytes(4, sys.byteorder))
        reports = [node.report() for node in nodes]
        lost = sum(lost_samples(bench.folder, node) for node in range(4))
        good = bench.received() == bench.files and not lost
        line = summary(f"{profile} {size // 1000} kB", bench, reports)
    latency_ms = max(1e3 * node["latency_s"] for node in reports)
    faults = ", ".join(f"{name} {sum(node[name] for node in reports)}" for name in FAULTS)
    print(f"{line}\n{'':16}samples lost {lost}, {faults}, latency {latency_ms:.3g} ms", flush=True)
    return good and (not wait_s or round(latency_ms) == 10)


def _costs(side: Side) -> tuple[float, float]:
    """The nodes' processor time in all, and the MS/s that the busiest one works off."""
    with planned(10**6, "--sample-rate", "10M", side=side) as bench:
        nodes = [bench.node(node, *PATIENT) for node in range(4)]
        bench.python = CHECKOUT.python
        bench.environment |= CHECKOUT.environment
        bench.cmir(*bench.air_arguments(*PATIENT))
        reports = [node.report() for node in nodes]
        require(bench.received() == bench.files, "a live user's file differs from its original")
    rates = (10 * node["signal_s"] / node["cpu_s"] for node in reports)
    return sum(node["cpu_s"] for node in reports), min(rates)


def processor_time() -> list[Result]:
    """On sockets, through the checkout's air. Start-up and the air are left out.

    A node keeps up on one core while its samples come no faster than it works them off.
    """
    turns = [[_costs(side) for side in sides()] for _ in range(TURNS)]
    ours, theirs = (min(runs) for runs in zip(*turns, strict=True))
    return [
        Result("four live nodes, processor time", ours[0], PEER, theirs[0], 1.8, "s"),
        Result("  the busiest node, on one core", ours[1], PEER, theirs[1], 1.8, "MS/s"),
    ]


def _is_clean(side: Side, rate: float) -> bool:
    """Whether four nodes on the test driver deliver at this rate in MS/s, with no overflow."""
    with planned(300_000, "--sample-rate", f"{rate}M", side=side) as bench:
        nodes = [on_radio(bench, node, "plain") for node in range(4)]
        try:
            outputs = [node.communicate(timeout=GIVE_UP_S)[0] for node in nodes]
        except subprocess.TimeoutExpired:
            return False
        if any(node.returncode for node in nodes):
            return False
        require(
            bench.received() == bench.files, "the live nodes' files differ from their originals"
        )
        return not any(json.loads(output)["overflows"] for output in outputs)


def clean_rate() -> list[Result]:
    """The rate is doubled until it is not clean. The target is 4 MS/s, or twice a lower peer's."""
    rates = (1, 2, 4, 8, 16)
    ours, theirs = (max(takewhile(partial(_is_clean, side), rates), default=0) for side in sides())
    require(theirs, f"{PEER} overflows even at 1 MS/s, so this machine is too busy")
    target = min(2, 4 / theirs)
    return [Result("four live nodes, no overflow up to", ours, PEER, theirs, target, "MS/s")]


ROWS: dict[str, Row] = {"live-cpu": processor_time, "live-rate": clean_rate}

RUNS: dict[str, list[Callable[[], bool]]] = {
    row: [partial(on_sockets, row, strategy) for strategy in ("tuned", "xor")]
    for row in ("air", "killed", "gnuradio")
}
RUNS |= {name: [partial(on_profile, name, size) for size in (20_000, 10**6)] for name in PROFILES}
RUNS["latency"] = [
    partial(at_latency, Network(*size), strategy)
    for size in ((3, 1, 2), (5, 2, 3))
    for strategy in ("tuned", "xor")
]
RUNS["waiting"] = [partial(on_profile, "lime", 20_000, WAIT_S)]
RUNS["radios"] = [run for row in (*PROFILES, "waiting") for run in RUNS[row]]


def main() -> int:
    rows = sys.argv[1:] or ("air", "killed", "gnuradio", "latency", *PROFILES)
    if not set(rows) <= set(RUNS):
        sys.exit(__doc__)
    results = [run() for row in rows for run in RUNS[row]]
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())
