"""Storage on MinIO, directly and through a proxy that spoils requests."""

from collections import Counter
from itertools import count

import pytest

from state_store import bucket
from state_store.storage import open_storage
from state_store.store import Store
from stream.daemon.service import Daemon
from stream.portfolios.replay import process_changes
from tests.state_store.storage_contract import StorageContract
from tests.support.daemons import FEW, as_csv, contents, diagonals, message, opened, run, running
from tests.support.proxy import FAULTS, Proxy
from tests.support.s3 import minio, s3_at

EVENTS = diagonals("motor", 2)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with minio(tmp_path_factory.mktemp("minio")) as started:
        yield started


@pytest.fixture
def proxy(server, monkeypatch):
    monkeypatch.setattr(bucket, "FIRST_PAUSE_SECONDS", 0.001)
    with Proxy(server.port).serving() as started, s3_at(started.url):
        yield started


@pytest.fixture(params=FAULTS)
def fault(request, monkeypatch):
    if request.param == "slow":
        monkeypatch.setattr(bucket, "PATIENCE_SECONDS", 0.15)
    return request.param


def objects(storage, folder):
    """The bytes of each object, by its key within the folder. No folder's name has a dot."""
    found = {}
    for name in storage.names(folder):
        if "." in name:
            found[name] = storage.read(f"{folder}/{name}")
        else:
            found |= {f"{name}/{key}": data for key, data in objects(storage, f"{folder}/{name}").items()}
    return found


def each_fails_once(fault):
    """Every request is spoilt, and goes through when it is made again."""
    seen = Counter()

    def choose(_, request):
        seen[request] += 1
        return fault if seen[request] % 2 else None

    return choose


def one_run(store, event):
    with opened(store) as portfolios:
        return list(process_changes(portfolios, [message(event)]))


def two_runs(store):
    """The second reopens the store, reads the first's checkpoint and prunes it."""
    return [result for event in EVENTS for result in one_run(store, event)]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    return two_runs(folder), contents(folder)


class TestMinio(StorageContract):
    @pytest.fixture
    def storage(self, server):
        return open_storage(server.new_store())


def test_every_fresh_client_makes_its_first_write(server):
    """MinIO hangs up after the 412 that answers the probe."""
    store = server.new_store()
    for number in range(100):
        open_storage(store).create(f"a/{number}", b"")
    assert len(open_storage(store).names("a")) == 100


def test_a_large_write_to_a_taken_key_is_refused(server):
    """MinIO answers, and hangs up, before it has read the body."""
    storage = open_storage(server.new_store())
    storage.create("large", b"first")
    with pytest.raises(FileExistsError):
        storage.create("large", bytes(20_000_000))


def test_a_fault_at_any_request_leaves_a_clean_runs_results_and_bytes(server, proxy, fault, clean):
    """The Nth request of each of the two runs is spoilt, for every N."""
    with s3_at(server.url):
        direct = open_storage("s3://reserves")
    for failing in count(1):
        store, results, longest = server.new_store(), [], 0
        for event in EVENTS:
            proxy.reset(lambda number, _: fault if number == failing else None)  # noqa: B023
            results += one_run(store, event)
            longest = max(longest, len(proxy.requests))
        assert (results, objects(direct, store.rpartition("/")[2])) == clean, failing
        if longest < failing:
            break
    assert failing > 10


@pytest.mark.parametrize("fault", [name for name in FAULTS if name != "slow"])
def test_replay_and_the_daemon_publish_every_result_when_every_request_fails_once(
    server, proxy, fault, clean, tmp_path
):
    (file := tmp_path / "claims.csv").write_text(as_csv(EVENTS))
    replay = ("replay", file, "--json", *FEW, "--store")
    proxy.reset(each_fails_once(fault))
    assert run(*replay, server.new_store()).stdout == run(*replay, tmp_path / "store").stdout

    published = []
    with running(Daemon(opened(server.new_store()))) as daemon:
        daemon.listen(lambda outcome: published.append(outcome.result))
        for event in EVENTS:
            daemon.submit(message(event), "test").result()
    assert published == clean[0]


def test_a_taken_key_is_known_though_the_request_after_each_refusal_is_lost(server, proxy):
    """MinIO hangs up after a 412, and a busy client sends its next request before it notices."""
    storage = open_storage(server.new_store())
    storage.create("key", b"first")
    proxy.reset(
        lambda number, _: number > 1 and proxy.requests[-2].startswith("PUT") and "dropped before it lands"
    )
    with pytest.raises(FileExistsError):
        storage.create("key", b"second")


def test_another_writers_equal_bytes_are_not_taken_for_ours(server, proxy):
    storage = open_storage(server.new_store())
    storage.create("key", b"same")
    proxy.reset(lambda number, _: "500" if number == 1 else None)
    with pytest.raises(FileExistsError):
        storage.create("key", b"same")


def test_the_older_checkpoint_stays_while_the_newer_gets_only_409(server, proxy):
    store = server.new_store()
    proxy.reset(
        lambda _, request: request.startswith("PUT") and "checkpoints/0000000002" in request and "409"
    )
    two_runs(store)
    log = Store(store).log("motor")
    assert [name[:10] for name in log.storage.names(f"{log.folder}/checkpoints")] == ["0000000001"]


def test_an_upload_has_time_in_proportion_to_its_size(server, proxy, monkeypatch):
    monkeypatch.setattr(bucket, "PATIENCE_SECONDS", 0.25)
    storage = open_storage(server.new_store())
    proxy.reset(delay=lambda _, size: size / 1_000_000)
    storage.create("checkpoint", bytes(1_000_000))
    assert [each.split()[0] for each in proxy.requests if each.endswith("checkpoint")] == ["PUT"]
