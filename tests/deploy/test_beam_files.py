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


@pytest.fixture
def launch(tmp_path):
    """The command is replaced by one that prints its arguments, so nothing is launched."""
    (echo := tmp_path / "evoreserve").write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    echo.chmod(0o755)
    needed = dict.fromkeys(["FLINK_MASTER", "PROJECT", "REGION", "TEMP_LOCATION", "IMAGE"], "given")

    def launched(name, *arguments, **variables):
        environment = needed | variables | {"PATH": os.fspath(tmp_path)}
        command = [BEAM / f"{name.lower()}.sh", *arguments]
        done = subprocess.run(command, env=environment, text=True, capture_output=True, check=True)
        return done.stdout.splitlines(), done.stderr

    return launched


@pytest.mark.parametrize("name", ["Flink", "Dataflow"])
def test_a_launch_script_passes_on_options_that_beam_knows(launch, name):
    arguments, _ = launch(name, "replay", "my claims.csv", SERVICE_ACCOUNT="given")
    assert arguments[:4] == ["replay", "my claims.csv", "--runner", f"{name}Runner"]
    # This runner refuses every option that Beam's Python does not know.
    choose_runner("FnApiRunner", arguments[4:])


def test_flink_checkpoints_only_the_job_that_the_command_ends(launch):
    """With checkpoints on, a job does not end by itself."""
    assert launch("Flink", "serve")[0][-1].startswith("--checkpointing_interval")
    assert "checkpointing" not in str(launch("Flink", "replay")[0])


def test_dataflows_workers_run_as_the_account_that_may_use_the_store(launch):
    arguments, warning = launch("Dataflow", "serve", "--store", "gs://b/r", SERVICE_ACCOUNT="reserving")
    assert ("--service_account_email=reserving" in arguments, warning) == (True, "")
    assert "service_account" not in str(launch("Dataflow", "serve")[0])
    assert "gs://" in launch("Dataflow", "serve", "--store=s3://b/r")[1]
    assert "gs://" in launch("Dataflow", "serve", EVORESERVE_STORE="az://b/r")[1]
