"""Nodes of a release and of this checkout share one exchange.

CMIR_RELEASE names the release's own `cmir` command, and CMIR_RELEASE_VERSION its version.
`.ci/release-check` installs each release in turn.
"""

import json
import os
import subprocess

import pytest

from tests.live.processes import Bench, started
from tests.release import observe
from tests.release.observe import FILES, run

RELEASE = os.environ.get("CMIR_RELEASE")
VERSION = os.environ.get("CMIR_RELEASE_VERSION", "0.1.0")
pytestmark = pytest.mark.skipif(not RELEASE, reason="CMIR_RELEASE is not set")
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
PATIENT = ("--timeout", "300")
"""Either side may first have to compile its kernels."""


def run_release(*arguments):
    command = [RELEASE, *map(str, arguments), "--json"]
    return json.loads(subprocess.check_output(command, env=ENVIRONMENT))


@pytest.mark.parametrize("strategy", observe.RELEASES[VERSION].strategies)
@pytest.mark.parametrize(("base", "other"), [(run, run_release), (run_release, run)])
def test_old_and_new_nodes_deliver_together(tmp_path, strategy, base, other):
    files, plan = observe.library(tmp_path), tmp_path / "plan"
    base("plan", *files, *observe.PLAN, "--strategy", strategy, "--out", plan)
    observe.fly(plan, tmp_path, base, users=(other, base, base))
    assert {path.name: path.read_bytes() for path in tmp_path.glob("got*/*")} == FILES


@pytest.mark.skipif(VERSION == "0.1.0", reason="Release 0.1.0 has no live nodes")
@pytest.mark.parametrize("strategy", ["tuned", "xor"])
@pytest.mark.parametrize("released", [(0, 2), (1, 3)], ids=["old station", "new station"])
def test_old_and_new_live_nodes_deliver_together(tmp_path, strategy, released):
    with Bench(tmp_path, FILES) as bench:
        run(*bench.planning("--strategy", strategy))
        nodes = [
            bench.enter_context(
                started(RELEASE, *bench.arguments(node, *PATIENT), environment=ENVIRONMENT)
            )
            if node in released
            else bench.node(node, *PATIENT)
            for node in range(4)
        ]
        bench.cmir(*bench.air_arguments(*PATIENT))
        station, *_ = [node.report() for node in nodes]
        assert station["delivered"] == [True] * 3
        assert bench.received() == FILES
