"""Storage in an S3 bucket, against moto, so that it is tested on a machine without MinIO too."""

import json
import sys
import threading
from itertools import cycle
from pathlib import Path

import pytest

from filters.errors import InputError
from state_store import bucket
from state_store.commit_log import LogWriter
from state_store.errors import UnusableStore
from state_store.storage import open_storage
from state_store.store import Store
from state_store.verify import verify
from tests.state_store.storage_contract import StorageContract
from tests.support.daemons import FEW, as_csv, diagonals, filled, history, opened, run, take
from tests.support.s3 import s3_server

EVENTS = diagonals("motor", 3)


@pytest.fixture(scope="module", autouse=True)
def s3():
    with s3_server() as started:
        yield started


class TestBucket(StorageContract):
    @pytest.fixture
    def storage(self, s3):
        return open_storage(s3.new_store())


class TestWholeBucket(StorageContract):
    @pytest.fixture
    def storage(self, s3):
        return open_storage(s3.new_store().removesuffix("group/reserves"))


def test_the_commands_give_the_same_bytes_on_s3_as_on_a_disk(s3, tmp_path):
    (file := tmp_path / "claims.csv").write_text(as_csv(EVENTS))
    store = s3.new_store()
    on_disk = run("replay", file, "--store", tmp_path / "store", "--json", *FEW).stdout

    assert run("replay", file, "--store", store, "--json", *FEW).stdout == on_disk
    assert run("show", "--store", store, "--history", "--json").stdout == on_disk
    assert "is sound" in run("verify", "--store", store).stdout
    run("rebuild", "--store", store, "--to", tmp_path / "copy")
    assert [*map(json.loads, history(tmp_path / "copy", "motor"))] == [
        json.loads(result) | {"recomputed": True} for result in history(store, "motor")
    ]


def test_two_writers_make_one_history(s3, tmp_path):
    store = s3.new_store()
    with opened(store) as one, opened(store) as other:
        for writer, event in zip((one, other, one), EVENTS, strict=True):
            take(writer, event)
        assert take(other, EVENTS[2])[0].status == "repeat"
    assert history(store, "motor") == filled(tmp_path, EVENTS)


def test_a_server_that_ignores_the_condition_is_refused(s3, monkeypatch):
    store = s3.new_store()
    monkeypatch.setattr(s3, "meddle", lambda environ: environ.pop("HTTP_IF_NONE_MATCH", None) and None)
    with pytest.raises(UnusableStore, match="If-None-Match"):
        Store(store, create=True)


@pytest.mark.parametrize("status", ["409 Conflict", "500 Internal Server Error"])
def test_a_failed_probe_does_not_pass_for_a_refusal(s3, monkeypatch, status):
    store, answers = s3.new_store(), cycle([status, None])

    def meddle(environ):
        environ.pop("HTTP_IF_NONE_MATCH", None)
        return environ["REQUEST_METHOD"] == "PUT" and next(answers)

    monkeypatch.setattr(s3, "meddle", meddle)
    with pytest.raises(UnusableStore, match="If-None-Match"):
        Store(store, create=True)


def test_a_log_is_read_several_commits_at_once(s3, monkeypatch):
    writer = LogWriter(Store(s3.new_store(), create=True).storage, "motor")
    for number in range(8):
        writer.append(str(number), b"{}", result=b"%d" % number)
    together = threading.Barrier(8, timeout=60)
    monkeypatch.setattr(
        s3, "meddle", lambda environ: "/commits/" in environ["PATH_INFO"] and together.wait() < 0
    )
    assert [commit.id for commit in writer.log.commits()] == list("01234567")
    assert verify(writer.log).commits == 8


def test_an_outage_fails_the_event_and_it_can_be_sent_again(s3, monkeypatch, tmp_path):
    monkeypatch.setattr(bucket, "RETRIES", 0)
    with opened(store := s3.new_store()) as portfolios:
        with monkeypatch.context() as patch, pytest.raises(OSError, match="503"):
            patch.setattr(
                s3, "meddle", lambda environ: environ["REQUEST_METHOD"] == "PUT" and "503 Slow Down"
            )
            take(portfolios, EVENTS[0])
        take(portfolios, *EVENTS)
    assert history(store, "motor") == filled(tmp_path, EVENTS)


def test_refused_credentials_and_a_missing_bucket_are_named(s3, monkeypatch):
    with pytest.raises(InputError, match="bucket of s3://absent/x does not exist"):
        Store("s3://absent/x", create=True)
    monkeypatch.setattr(s3, "meddle", lambda _: "403 Forbidden")
    assert "refuses these credentials" in run("show", "--store", "s3://absent/x", status=2).stderr


def test_a_disabled_metadata_service_is_not_asked(monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(InputError, match="no credentials"):
        open_storage("s3://bucket")


@pytest.mark.parametrize(
    "address", ["s3://", "s3://b//c", "s3://b/../c", "s3://b/c?d", "ftp://b", Path("s3://b")]
)
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="s3://bucket/"):
        open_storage(address)


def test_without_the_extra_it_says_which_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "obstore", None)
    assert "'.[s3]'" in run("show", "--store", "s3://bucket", status=2).stderr
