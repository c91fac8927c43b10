"""The alert rules under promtool, and the daemon under Prometheus itself."""

import json
import re
import shutil
import subprocess
import time
from pathlib import Path

import pytest
import yaml

from stream.daemon.service import Daemon
from stream.sources.kafka import Kafka
from stream.sources.kafka_settings import KafkaSettings
from stream.web.server import Http, listen
from tests.support.daemons import client_of, diagonals, eventually, message, opened, running
from tests.support.kafka import faulty_broker
from tests.support.programs import answers, free_port, program, started

DEPLOY = Path(__file__).parents[2] / "deploy"
RULES = [rule["alert"] for rule in yaml.safe_load((DEPLOY / "alerts.yaml").read_text())["groups"][0]["rules"]]
LATENCY = 'evoreserve_event_latency_seconds_bucket{source="http",le="%s"}'
FAILED, REFUSED = (
    f'evoreserve_events_total{{source="kafka",outcome="{each}"}}' for each in ("failed", "refused")
)
# A value a minute for 90 minutes: `0+60x90` starts at 0 and rises by 60.
HEALTHY = {
    'up{job="evoreserve"}': "1x90",
    "evoreserve_ready": "0x2 1x87",
    'evoreserve_source_up{source="kafka"}': "1x85 0 0 0 0 0",  # A rebalance, too short for an alert.
    FAILED: "0x90",
    REFUSED: "0x90",
    "evoreserve_checkpoint_failures_total": "0x90",
    "evoreserve_broken_portfolios": "0x90",
    'evoreserve_lag_seconds{source="kafka"}': "5x90",
    'evoreserve_lag_events{source="kafka"}': "50x90",
    LATENCY % 1: "0+60x90",
    LATENCY % 60: "0+60x90",
    LATENCY % "+Inf": "0+60x90",
    'evoreserve_effective_sample_size{portfolio="motor"}': "0.5x90",
    'evoreserve_reserve{portfolio="motor"}': "1000x79 1200x10",
    'evoreserve_reserve_sd{portfolio="motor"}': "100x90",
}
TROUBLES = [
    (None, {}),
    ("EvoreserveDown", {'up{job="evoreserve"}': "1x79 0x10"}),
    ("EvoreserveNotReady", {"evoreserve_ready": "0x90"}),
    ("EvoreserveFeedDown", {'evoreserve_source_up{source="kafka"}': "1x79 0x10"}),
    ("EvoreserveEventsFailing", {FAILED: "0x85 1x4"}),
    ("EvoreserveCheckpointsFailing", {"evoreserve_checkpoint_failures_total": "0x59 1x30"}),
    ("EvoreservePortfolioBroken", {"evoreserve_broken_portfolios": "0x89 1"}),
    ("EvoreserveEventsRefused", {REFUSED: "0x59 1x30"}),
    ("EvoreserveFallingBehind", {'evoreserve_lag_seconds{source="kafka"}': "0+60x90"}),
    ("EvoreserveFallingBehind", {'evoreserve_lag_events{source="kafka"}': "0+100x90"}),
    ("EvoreserveSlow", {LATENCY % 1: "0+50x90"}),
    ("EvoreserveThinSample", {'evoreserve_effective_sample_size{portfolio="motor"}': "0.5x89 0.01"}),
    ("EvoreserveReserveJumped", {'evoreserve_reserve{portfolio="motor"}': "1000x79 1400x10"}),
]


def test_every_alert_has_a_trouble_that_should_fire_it():
    assert {alert for alert, _ in TROUBLES} == {None, *RULES}


def test_the_manual_lists_the_alerts_that_there_are():
    manual = (DEPLOY.parent / "docs" / "operations.md").read_text("utf-8")
    assert re.findall(r"^\| `(Evoreserve\w+)`", manual, re.MULTILINE) == RULES


def test_each_trouble_fires_its_alert_and_no_other(tmp_path):
    cases = [
        {
            "name": str(alert),
            "interval": "1m",
            "input_series": [
                {"series": name, "values": values} for name, values in (HEALTHY | trouble).items()
            ],
            "promql_expr_test": [
                {
                    "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                    "eval_time": "90m",
                    "exp_samples": [{"labels": f'{{alertname="{alert}"}}', "value": 1}] if alert else [],
                }
            ],
        }
        for alert, trouble in TROUBLES
    ]
    (path := tmp_path / "cases.yaml").write_text(
        json.dumps({"rule_files": [str(DEPLOY / "alerts.yaml")], "tests": cases})
    )
    done = subprocess.run([program("promtool"), "test", "rules", path], capture_output=True, text=True)
    assert (done.returncode, "SUCCESS" in done.stdout) == (0, True), done.stdout + done.stderr


@pytest.fixture
def prometheus(tmp_path):
    """Starts it on the shipped files, with shorter intervals, for the daemon at a URL."""
    config = yaml.safe_load((DEPLOY / "prometheus.yaml").read_text())
    config["global"] = dict.fromkeys(config["global"], "1s")
    shutil.copy(DEPLOY / "alerts.yaml", tmp_path)
    (tmp_path / "token").write_text("sesame\n")
    path, address = program("prometheus"), f"127.0.0.1:{free_port()}"

    def scraping(url):
        config["scrape_configs"][0]["static_configs"][0]["targets"] = [url.removeprefix("http://")]
        (tmp_path / "prometheus.yaml").write_text(json.dumps(config))
        flags = ["--config.file=prometheus.yaml", "--storage.tsdb.path=series", "--log.level=error"]
        return started([path, f"--web.listen-address={address}", *flags], cwd=tmp_path, env={})

    return f"http://{address}", scraping


def test_prometheus_scrapes_a_reserve_and_sees_a_dead_feed(prometheus, tmp_path):
    (url, scraping), name = prometheus, 'Łódź "motor"\n\\'
    with faulty_broker() as broker, client_of(url) as client:
        broker.tell("broker_set_down", 1)
        daemon = Daemon(opened(tmp_path / "store"))
        http = Http(daemon, listen("127.0.0.1", 0, None), token="sesame")

        def query(expression):
            return client.get("/api/v1/query", params={"query": expression}).json()["data"]["result"]

        with running(daemon, http, Kafka(daemon, KafkaSettings(broker.address))), scraping(http.url):
            result = json.loads(daemon.submit(message(diagonals(name, 1)[0]), "http").result().result)
            eventually(lambda: answers(f"{url}/-/ready"))
            (reserve,) = eventually(lambda: time.sleep(0.2) or query("evoreserve_reserve"))
            assert (reserve["metric"]["portfolio"], float(reserve["value"][1])) == (
                name,
                result["total"]["mean"],
            )
            eventually(
                lambda: time.sleep(0.2) or query('ALERTS{alertname="EvoreserveFeedDown",source="kafka"}')
            )
