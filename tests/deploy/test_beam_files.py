"""The worker image passes its validator, and the launch scripts name only options that Beam has."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from stream.beam.runners import choose_runner

ROOT = Path(__file__).parents[2]
BEAM = ROOT / "deploy" / "beam"


def test_the_worker_image_is_sound_and_has_the_locked_beam():
    hadolint = [Path(sys.executable).parent / "hadolint", "--failure-threshold", "style", BEAM / "Dockerfile"]
    done = subprocess.run(hadolint, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    (locked,) = re.findall(r"^apache-beam==(\S+)", (ROOT / "requirements.lock").read_text(), re.MULTILINE)
    assert re.findall(r"(?:_sdk:|\]==)([\d.]+)", (BEAM / "Dockerfile").read_text()) == [locked, locked]


@pytest.mark.parametrize(("name", "job_servers_own"), [("Flink", 1), ("Dataflow", 0)])
def test_a_launch_script_passes_on_options_that_beam_knows(tmp_path, name, job_servers_own):
    """The command is replaced by one that prints its arguments, so nothing is launched."""
    (echo := tmp_path / "evoreserve").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    echo.chmod(0o755)
    variables = dict.fromkeys(["FLINK_MASTER", "PROJECT", "REGION", "TEMP_LOCATION", "IMAGE"], "given")
    command = [BEAM / f"{name.lower()}.sh", "replay", "my claims.csv"]
    printed = subprocess.check_output(command, env=variables | {"PATH": os.fspath(tmp_path)}, text=True)

    arguments = printed.splitlines()
    assert arguments[:4] == ["replay", "my claims.csv", "--runner", f"{name}Runner"]
    # This runner refuses every option that Beam's Python does not know.
    choose_runner("FnApiRunner", arguments[4 : len(arguments) - job_servers_own])
