"""What the lock file gives each kind of desktop."""

from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

LOCK = Path(__file__).parents[2] / "requirements.lock"


@pytest.mark.parametrize("python", ["3.11.0", "3.13.0"])
def test_an_intel_mac_gets_the_last_numba_that_has_wheels_for_it(python):
    mac = {"sys_platform": "darwin", "platform_machine": "x86_64", "python_full_version": python}
    pins = {
        pin.name: Version(next(iter(pin.specifier)).version)
        for pin in map(Requirement, LOCK.read_text().splitlines())
        if pin.marker is None or pin.marker.evaluate(mac)
    }
    assert pins["numba"] < Version("0.63") and pins["llvmlite"] < Version("0.46")
