"""Live nodes as the commands that people type."""

import json
import subprocess
import sys
from contextlib import ExitStack

from baseband.live.drivers.addresses import free_addresses
from tests.gnuradio_channel import PYTHON
from tests.support import ENVIRONMENT, ROOT, written


class Bench(ExitStack):
    """A plan for three users and two antennas in `folder`. Its processes end with the block."""

    def __init__(self, folder, files, python=sys.executable):
        super().__init__()
        self.python = python
        self.folder, self.files, self.plan = folder, files, folder / "plan"
        self.environment = dict(ENVIRONMENT)
        self.addresses = free_addresses([2, 1, 1, 1])

    def planning(self, *options):
        """The arguments of `cmir plan`."""
        library = written(self.folder / "library", self.files)
        return ["plan", *library, "-t", 1, "-L", 2, "--out", self.plan, *options]

    def arguments(self, node, *options):
        """Node 0 is the station. It gets its addresses, unless it is given a device."""
        command = ["user", "--user", node, "--out", self.folder / "got"] if node else ["station"]
        own = self.addresses[node]
        radio = (
            [] if "--device" in options else ["--tx", ",".join(own.tx), "--rx", ",".join(own.rx)]
        )
        return [*command, self.plan, *radio, "--json", *options]

    def air_arguments(self, *options):
        station, *users = self.addresses
        return [
            *("air", self.plan, "live", "--json"),
            *("--station-tx", ",".join(station.tx), "--station-rx", ",".join(station.rx)),
            *("--users-tx", ",".join(user.tx[0] for user in users)),
            *("--users-rx", ",".join(user.rx[0] for user in users)),
            *options,
        ]

    def node(self, node, *options):
        return self.cmir(*self.arguments(node, *options))

    def cmir(self, *arguments):
        command = (self.python, "-P", "-m", "baseband", *arguments)
        return self.enter_context(started(*command, environment=self.environment))

    def flowgraph(self, *options):
        return self.enter_context(flowgraph(self.addresses, *options))

    def received(self):
        paths = (self.folder / "got").glob("*")
        return {path.name: path.read_bytes() for path in paths}


class started(subprocess.Popen):
    def __init__(self, *command, environment=ENVIRONMENT):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        super().__init__(list(map(str, command)), env=environment, text=True, **pipes)

    def __exit__(self, *error):
        self.kill()
        super().__exit__(*error)

    def report(self, status=0, timeout_s=300):
        """Its JSON, once it has ended by itself."""
        out, err = self.communicate(timeout=timeout_s)
        assert self.returncode == status, out + err
        return json.loads(out)


def flowgraph(addresses, *options):
    pairs = [pair for node in addresses for pair in zip(node.tx, node.rx, strict=True)]
    ports = [address.rpartition(":")[2] for pair in pairs for address in pair]
    shape = ("--users", len(addresses) - 1, "--antennas", len(addresses[0].tx))
    script = ROOT / "examples" / "gnuradio_air.py"
    return started(PYTHON, "-I", script, *shape, *options, "--ports", *ports)
