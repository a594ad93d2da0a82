import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from tests.live.radios import device_arguments

BUILD = Path(__file__).with_name("build_driver.sh")


@pytest.fixture(scope="session")
def soapy_driver(tmp_path_factory):
    """Makes the test driver the only one that SoapySDR can load, here and in subprocesses.

    .ci/run builds it and names its folder, so that these tests are never skipped there.
    """
    folder = os.environ.get("CMIR_TEST_DRIVER")
    if not folder:
        if not (shutil.which("g++") and Path("/usr/include/SoapySDR/Device.hpp").exists()):
            pytest.skip("The test driver needs g++ and libsoapysdr-dev.")
        folder = tmp_path_factory.mktemp("driver")
        subprocess.run(["sh", BUILD, folder], check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOAPY_SDR_PLUGIN_PATH", str(folder))
        patch.setenv("SOAPY_SDR_ROOT", str(folder))
        yield


@pytest.fixture
def radio(soapy_driver, tmp_path):
    """The --device arguments of a test radio: `radio(1, delay=30)`."""
    interval_s = sys.getswitchinterval()  # Radios that close out of order leave theirs behind.
    yield partial(device_arguments, tmp_path)
    sys.setswitchinterval(interval_s)
    (tmp_path / "air").unlink(missing_ok=True)
