import json

import pytest

from tests.release.observe import STORED


@pytest.fixture
def released():
    """What release 0.1.0 showed, by the name of its file in `stored/`."""
    return lambda name: json.loads((STORED / f"{name}.json").read_text())
