"""Servers that the tests start on loopback, and that a machine may lack."""

import os
import shutil
import socket
import subprocess
from contextlib import contextmanager

import httpx
import pytest


def program(name):
    """Its path. Without it the test is skipped, except under `.ci/run`, which installs it."""
    if (path := shutil.which(name)) is None:
        stop = pytest.fail if os.environ.get("EVORESERVE_REQUIRE_SERVERS") else pytest.skip
        stop(f"{name} is not on the path. `.ci/run` installs it.")
    return path


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def answers(url):
    try:
        return httpx.get(url, trust_env=False, verify=False).is_success
    except httpx.TransportError:
        return False


@contextmanager
def started(command, **options):
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, **options)
    try:
        yield process
    finally:
        process.kill()
        process.wait()
