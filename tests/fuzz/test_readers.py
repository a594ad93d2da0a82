import json
import subprocess
import sys
from pathlib import Path


def test_no_damaged_file_kills_a_reader_or_raises_a_traceback(tmp_path):
    command = [sys.executable, Path(__file__).with_name("readers.py"), tmp_path, "25"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    refused = json.loads(done.stdout)
    assert len(refused) == 29
    assert sum(refused.values()) > 250
