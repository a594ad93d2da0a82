"""Four processes exchange 1 MB files: `python -m benchmarks.live [air|killed|gnuradio|soapy]...`.

Each row is one exchange at (3, 1, 2) under `tuned` or `xor`. `air` and `killed` use the default
channel at 30 dB, and compare their airtime with the radio model's on that channel. `killed` kills
user 2 when it has half of its blocks, and starts it again. `soapy` runs in real time, at 200 kS/s.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from baseband import Network, Settings, run_exchange
from tests.live.processes import Bench
from tests.support import ROOT, random_files

FILES = random_files(*[10**6] * 3)
MOST_AIRTIME = 1.25
PATIENT = ("--timeout", "250")
ROWS = ("air", "killed", "gnuradio", "soapy")


def radio(folder: Path, node: int) -> list[str]:
    faults = f"noise=0.003,delay={37 * node},offset_hz={300 * node}"
    return ["--device", f"driver=cmirtest,air={folder}/air,node={node},antennas=2,{faults}"]


def restart_half_way(bench: Bench, user: subprocess.Popen) -> subprocess.Popen:
    lacked = 2 * len(FILES["file2.dat"]) / 3
    while sum(path.stat().st_size for path in bench.folder.glob("got/.*-user2.*")) < lacked / 2:
        assert user.poll() is None, user.communicate()
        time.sleep(0.005)
    user.kill()
    user.wait()
    return bench.node(2, *PATIENT)


def measure(row: str, strategy: str, folder: Path) -> bool:
    with Bench(folder, FILES) as bench:
        band = ["--sample-rate", "200k", "--carrier", "433M"] if row == "soapy" else []
        bench.cmir(*bench.planning("--strategy", strategy, "--json", *band)).report()
        if row == "soapy":
            subprocess.run(["sh", ROOT / "tests/live/build_driver.sh", folder], check=True)
            bench.environment |= dict.fromkeys(("SOAPY_SDR_PLUGIN_PATH", "SOAPY_SDR_ROOT"), folder)
        elif row == "gnuradio":
            bench.flowgraph()
        else:
            bench.cmir(*bench.air_arguments(*PATIENT))
        nodes = [bench.node(n, *PATIENT, *radio(folder, n) * (row == "soapy")) for n in range(4)]
        if row == "killed":
            nodes[2] = restart_half_way(bench, nodes[2])
        station, *users = [node.report() for node in nodes]
        good = bench.received() == FILES

    line = f"{row:9}{strategy:6}{'bit-exact' if good else 'WRONG':10}{station['rounds']} round(s)"
    line += f"  airtime {station['airtime_s']:.3f} s"
    if row in ("air", "killed"):
        settings = Settings(network=Network(3, 1, 2), strategy=strategy, model="radio")
        ratio = station["airtime_s"] / run_exchange(FILES, settings).airtime_s
        line += f", {ratio:.2f} of radio"
        good &= row == "killed" or ratio <= MOST_AIRTIME
    costs = (f"{node['cpu_s']:.2f}/{node['signal_s']:.2f}" for node in (station, *users))
    line += f"  CPU s/signal s: {' '.join(costs)}"
    if row == "killed":
        line += f"  {users[1]['restored_blocks']} blocks kept"
    print(line, flush=True)
    return good


def main() -> int:
    results = []
    for row in sys.argv[1:] or ROWS:
        if row not in ROWS:
            sys.exit(__doc__)
        for strategy in ("tuned", "xor"):
            with tempfile.TemporaryDirectory() as folder:
                results.append(measure(row, strategy, Path(folder)))
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())
