"""Nodes of release 0.1.0 and of this checkout share one exchange.

CMIR_RELEASE names the release's own `cmir` command. `.ci/release-check` installs one.
"""

import json
import os
import subprocess

import pytest

from tests.release import observe
from tests.release.observe import FILES, run

RELEASE = os.environ.get("CMIR_RELEASE")
pytestmark = pytest.mark.skipif(not RELEASE, reason="CMIR_RELEASE is not set")


def run_release(*arguments):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [RELEASE, *map(str, arguments), "--json"]
    return json.loads(subprocess.check_output(command, env=environment))


@pytest.mark.parametrize("strategy", observe.STRATEGIES)
@pytest.mark.parametrize(("base", "other"), [(run, run_release), (run_release, run)])
def test_old_and_new_nodes_deliver_together(tmp_path, strategy, base, other):
    files, plan = observe.library(tmp_path), tmp_path / "plan"
    base("plan", *files, *observe.PLAN, "--strategy", strategy, "--out", plan)
    observe.fly(plan, tmp_path, base, users=(other, base, base))
    assert {path.name: path.read_bytes() for path in tmp_path.glob("got*/*")} == FILES
