"""Each file passes its own validator, and names only flags, routes and metrics that the daemon has."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import promql_parser
import pytest
import yaml

from evoreserve.cli.service.serve import command as serve
from evoreserve.config import load_config
from stream.daemon.metrics import OUTCOMES, Metrics
from stream.web.middleware import OPEN_PATHS

DEPLOY = Path(__file__).parents[2] / "deploy"
TOOLS = Path(sys.executable).parent


def passes(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def flags_of(arguments):
    assert arguments[0] == "serve"
    return serve.make_context("serve", ["--store=default", *arguments[1:]]).params


def test_the_dockerfile_is_sound_and_runs_as_a_user():
    passes(TOOLS / "hadolint", "--failure-threshold", "style", DEPLOY / "Dockerfile")
    text = (DEPLOY / "Dockerfile").read_text()
    assert re.findall(r"^USER (\d+)", text, re.MULTILINE) == ["10001"]
    flags = flags_of(json.loads(re.findall(r"^CMD (.*)", text, re.MULTILINE)[0]))
    assert f"EXPOSE {flags['port']}" in text


def test_the_compose_file_is_sound_and_reaches_its_broker():
    passes(TOOLS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml")
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    brokers = flags_of(services["evoreserve"]["command"])["kafka"]
    assert f"//{brokers}," in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]


def test_the_kubernetes_manifests_are_sound_and_keep_the_store_on_the_volume(tmp_path):
    path = DEPLOY / "kubernetes" / "evoreserve.yaml"
    passes(TOOLS / "kubernetes-validate", "--strict", path)
    config, _, workload = yaml.safe_load_all(path.read_text())
    (container,) = workload["spec"]["template"]["spec"]["containers"]
    (claim,) = workload["spec"]["volumeClaimTemplates"]
    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    assert Path(flags_of(container["args"])["store"]).is_relative_to(mounts[claim["metadata"]["name"]])
    probes = {container[f"{kind}Probe"]["httpGet"]["path"] for kind in ("startup", "readiness", "liveness")}
    assert probes == set(OPEN_PATHS)
    (tmp_path / "config.toml").write_text(config["data"]["evoreserve.toml"])
    assert load_config(tmp_path / "config.toml").threads == 2


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
def test_the_systemd_unit_is_sound(tmp_path):
    text = (DEPLOY / "evoreserve.service").read_text()
    program, *arguments = shlex.split(re.findall(r"^ExecStart=(.*)", text, re.MULTILINE)[0])
    assert flags_of(arguments)["inbox"] is not None
    (unit := tmp_path / "evoreserve.service").write_text(text.replace(program, str(TOOLS / "evoreserve")))
    assert unit.name not in passes("systemd-analyze", "verify", "--recursive-errors=no", unit).stderr


def test_the_alerts_parse_and_watch_metrics_that_exist():
    metrics = Metrics()
    metrics.add_source("http")
    metrics.latency.labels("http").observe(1)
    families = list(metrics.registry.collect())
    known = {each.name for family in families for each in (family, *family.samples)}
    (group,) = yaml.safe_load((DEPLOY / "alerts.yaml").read_text())["groups"]
    for rule in group["rules"]:
        promql_parser.parse(rule["expr"])
        assert set(re.findall(r"evoreserve_\w+", rule["expr"])) <= known
        assert set(re.findall(r'outcome="(\w+)"', rule["expr"])) <= set(OUTCOMES)
