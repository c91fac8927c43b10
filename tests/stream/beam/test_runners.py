"""Naming a runner, and what passes through to it. No pipeline runs here."""

import subprocess
import sys

import pytest

from filters.errors import InputError
from stream.beam.runners import choose_runner
from tests.support.daemons import FEW, run
from tests.support.triangles import ONTARIO

WITHOUT_EXTRAS = """
import sys
from importlib import import_module
from click.testing import CliRunner

sys.modules.update(dict.fromkeys(["apache_beam", "dask", "distributed", "obstore"]))
from evoreserve.cli.main import COMMANDS, main

for module, _ in COMMANDS.values():
    import_module("evoreserve.cli." + module)
for arguments, status in ((sys.argv[1:], 0), ([*sys.argv[1:], "--runner", "FnApiRunner"], 2)):
    done = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert done.exit_code == status, done.output
print(done.output)
"""


@pytest.mark.parametrize("name", ["DirectRunner", "direct", "SwitchingDirectRunner", "fnapirunner"])
def test_the_local_runner_is_the_one_that_downloads_nothing(name):
    assert choose_runner(name).name == "FnApi"


@pytest.mark.parametrize(
    ("name", "flags", "cure"),
    [
        ("InteractiveRunner", [], "Give one of FnApiRunner"),
        ("PrismRunner", [], "needs --prism_location"),
        ("FlinkRunner", [], "needs --flink_master"),
        ("FlinkRunner", ["--flink_master=[local]"], "needs --flink_master"),
        ("FnApiRunner", ["--direct_running_mode=multi_processing"], "every network interface"),
        ("FnApiRunner", ["--direct_running_mode", "multi_threading"], "every network interface"),
        ("DaskRunner", ["--dask_client_adress", "x"], "Did you mean --dask_client_address"),
        ("DaskRunner", ["--dask_npartitions=many"], "invalid int value"),
        ("FnApiRunner", ["stray.csv"], "stray.csv is an option neither"),
    ],
)
def test_a_choice_that_would_download_listen_or_be_ignored_is_refused(name, flags, cure):
    with pytest.raises(InputError, match=cure):
        choose_runner(name, flags)


def test_a_job_servers_own_options_pass_with_a_warning(caplog):
    flags = ("--flink_master=127.0.0.1:8081", "--checkpointing_interval=5000")
    assert choose_runner("FlinkRunner", flags).flags == flags
    assert "--checkpointing_interval" in caplog.text


@pytest.mark.parametrize("command", [["replay", ONTARIO], ["serve"]])
@pytest.mark.parametrize("runner", [[], ["--runner", "FnApiRunner"]])
def test_a_mistyped_flag_never_passes(tmp_path, command, runner):
    done = run(*command, "--store", tmp_path / "store", "--particls", 5, *runner, status=2)
    assert "--particles" in done.stderr
    assert not (tmp_path / "store").exists()


def test_a_pipeline_option_needs_a_runner_and_follows_the_file():
    assert "No such option" in run("backtest", ONTARIO, "--as-of", 2020, "--job_name=x", status=2).stderr
    done = run("backtest", "--job_name=x", ONTARIO, "--as-of", 2020, "--runner", "FnApiRunner", status=2)
    assert "Give FILE before" in done.stderr


def test_serve_refuses_what_a_pipeline_cannot_do(tmp_path):
    serve = ("serve", "--store", tmp_path / "store", "--inbox", tmp_path / "inbox")
    assert "unbounded source" in run(*serve, "--runner", "DaskRunner", status=2).stderr
    assert "no HTTP" in run(*serve, "--port", 0, "--runner", "FnApiRunner", status=2).stderr


def test_without_the_extras_every_command_loads_and_a_runner_says_what_to_install(tmp_path):
    arguments = ["replay", ONTARIO, "--store", tmp_path, *FEW]
    done = subprocess.run([sys.executable, "-c", WITHOUT_EXTRAS, *arguments], capture_output=True, text=True)
    assert "'.[beam]'" in done.stdout, done.stderr
