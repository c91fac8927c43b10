"""A Dask scheduler and its workers as processes on loopback. The tests use these too."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tests.support.loopback import eventually

LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder: Path) -> None:
        self.processes: list[subprocess.Popen] = []
        self.workers: list[subprocess.Popen] = []
        self._folder = folder

    def start(self, workers: int) -> None:
        """It returns once each worker has joined, with Beam imported and the kernels loaded."""
        from distributed import Client

        file = self._folder / "scheduler.json"
        self._start("scheduler", "--port", "0", "--scheduler-file", file)
        self.address = json.loads(eventually(lambda: _whole(file)))["address"]
        for _ in range(workers):
            options = ("--nthreads", "1", "--no-nanny", "--local-directory", self._folder)
            self.workers.append(self._start("worker", self.address, *options))
        with Client(self.address, timeout=120) as client:
            client.wait_for_workers(workers, timeout=120)
            client.gather(
                [client.submit(exec, WARM_UP, workers=[each], pure=False) for each in client.nthreads()]
            )

    def _start(self, role: str, *arguments: object) -> subprocess.Popen:
        process = subprocess.Popen(
            [sys.executable, "-m", f"distributed.cli.dask_{role}", *map(str, arguments), *LOCAL],
            env=os.environ | {"PYTHONDONTWRITEBYTECODE": "", "DASK_LOGGING__DISTRIBUTED": "critical"},
            stderr=subprocess.DEVNULL,
        )
        self.processes.append(process)
        return process


WARM_UP = """
import apache_beam.runners.dask.dask_runner, stream.beam.replay
from filters.model.settings import Settings
from stream.update import warm_up
warm_up(Settings())
"""


def _whole(file: Path) -> str | None:
    text = file.read_text() if file.exists() else ""
    return text if text.rstrip().endswith("\n}") else None


@contextmanager
def cluster(workers: int) -> Iterator[Cluster]:
    with tempfile.TemporaryDirectory() as folder:
        started = Cluster(Path(folder))
        try:
            started.start(workers)
            yield started
        finally:
            for process in started.processes:
                process.kill()
                process.wait()
