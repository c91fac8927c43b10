"""What every kind of storage must do. A kind subclasses `StorageContract` and gives a `storage` fixture."""

from concurrent.futures import ThreadPoolExecutor

import pytest


class StorageContract:
    def test_a_blob_reads_back(self, storage):
        storage.create("a/b/c", b"\x00bytes")
        storage.create("a/b/d", memoryview(b"view"))
        assert (storage.read("a/b/c"), storage.read("a/b/d")) == (b"\x00bytes", b"view")
        storage.create("a/b/e", [bytearray(b"in "), memoryview(b"pieces")])
        assert (found := storage.read_writable("a/b/e")) == b"in pieces" and not found.readonly

    def test_a_blob_is_never_replaced(self, storage):
        storage.create("a/b", b"first")
        with pytest.raises(FileExistsError):
            storage.create("a/b", b"second")
        assert storage.read("a/b") == b"first"
        assert storage.names("a") == ["b"]

    def test_one_of_many_racing_writers_wins(self, storage):
        def attempt(number):
            try:
                storage.create("a/race", bytes([number]) * 1000)
            except FileExistsError:
                return None
            return number

        with ThreadPoolExecutor(8) as pool:
            (winner,) = (number for number in pool.map(attempt, range(8)) if number is not None)
        assert storage.read("a/race") == bytes([winner]) * 1000

    def test_an_absent_blob_is_not_found(self, storage):
        with pytest.raises(FileNotFoundError):
            storage.read("a/absent")

    def test_names_are_the_sorted_children(self, storage):
        for key in ("a/z", "a/m/1", "a/m/2", "a/b", "ab/other"):
            storage.create(key, b"")
        assert storage.names("a") == ["b", "m", "z"]
        assert storage.names("absent") == []

    def test_a_deleted_blob_is_gone_and_its_key_free(self, storage):
        storage.create("a/b", b"first")
        storage.delete("a/b")
        storage.delete("a/b")
        assert storage.names("a") == []
        storage.create("a/b", b"second")
        assert storage.read("a/b") == b"second"

    def test_settling_changes_no_blob(self, storage):
        storage.settle("absent")
        storage.create("a/b", b"kept")
        storage.settle("a")
        assert storage.read("a/b") == b"kept"
