import csv
import json
import subprocess
import sys
import time

import pytest


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def read():
    """The rows of a CSV, with numbers as floats."""

    def value(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    def rows(path):
        with open(path) as file:  # noqa: PTH123
            return [{k: value(cell) for k, cell in row.items()} for row in csv.DictReader(file)]

    return rows


@pytest.fixture
def launch():
    """Starts `python -m ...`, and kills it after the test."""
    started = []

    def start(*arguments, **options):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
        started.append(subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def wait_for():
    def wait(condition):
        deadline = time.monotonic() + 180
        while not (value := condition()):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return value

    return wait


@pytest.fixture
def trials_saved(tmp_path):
    def count(name):
        if not (tmp_path / name).exists():
            return 0
        return sum(
            p["trials"] for p in json.loads((tmp_path / f"{name}.json").read_text())["points"]
        )

    return count
