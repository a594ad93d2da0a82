from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from baseband.cli.main import main
from tests.support import random_files, written


@dataclass
class Flight:
    """Every file of one pass through the roles, at (3, 1, 2) with raw captures."""

    folder: Path
    files: dict

    @property
    def plan(self):
        return self.folder / "plan"

    def samples(self, name):
        return np.fromfile(self.folder / f"{name}.cf32", np.complex64)


def fly(folder, files, *options, seed=1):
    def run(*arguments):
        assert main([str(argument) for argument in arguments]) == 0

    plan, users = folder / "plan", range(1, len(files) + 1)
    run("plan", *written(folder / "library", files), "--out", plan, *options)

    def step(command, *arguments, out):
        run(command, plan, *arguments, "--out", folder / out, "--format", "cf32")

    step("beacon", out="beacon")
    step("air", "beacon", folder / "beacon", "--seed", seed, out="beacon-rx")
    for user in users:
        step("uplink", folder / f"beacon-rx-user{user}", "--user", user, out=f"up{user}")
    step("air", "uplink", *(folder / f"up{user}" for user in users), "--seed", seed, out="up-rx")
    step("relay", folder / "up-rx", out="down")
    step("air", "downlink", folder / "down", "--seed", seed, out="down-rx")
    return Flight(folder, files)


@pytest.fixture(scope="session")
def flight(tmp_path_factory):
    """Four data frames and no parity."""
    return fly(tmp_path_factory.mktemp("flight"), random_files(36_000, 30_001, 36_000), "--qam", 4)


@pytest.fixture(scope="session")
def flyer():
    return fly
