"""Choose a runner by name, check its options, and run a pipeline to its end.

Left to itself, Beam downloads a binary for its default runner, listens on every interface in two of its
local modes, and drops a mistyped option with a warning.
"""

import argparse
import difflib
import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.runner import PipelineState, create_runner

from filters.errors import InputError
from filters.kernels.runtime.threads import cores
from stream.logs import log

LOOPBACK = "127.0.0.1"
LINGER_SECONDS = 10.0
NAMES = ("FnApi", "BundleBasedDirect", "Dask", "Flink", "Spark", "Dataflow", "Portable", "Prism")
_SPELLINGS = {name.lower(): name for name in NAMES} | {"direct": "FnApi", "switchingdirect": "FnApi"}
# Without one of its options, each of these would download a runner and start it on this machine.
_NEEDS = {
    "Flink": ("flink_master", "flink_job_server_jar"),
    "Spark": ("spark_master_url", "spark_job_server_jar", "spark_rest_url"),
    "Prism": ("prism_location",),
    "Portable": ("job_endpoint",),
}
# Their job servers have options that Python does not know.
_OWN_OPTIONS = {"Flink", "Spark", "Portable"}
_NO_STREAMS = {"Dask", "BundleBasedDirect"}


@dataclass(frozen=True)
class Runner:
    """Made by `choose_runner`."""

    name: str
    flags: tuple[str, ...]
    given: frozenset[str]

    @property
    def in_process(self) -> bool:
        return self.name in ("FnApi", "BundleBasedDirect")

    def check_streams(self) -> None:
        if self.name in _NO_STREAMS:
            raise InputError(
                f"{self.name}Runner cannot run an unbounded source into Beam's state. "
                "Serve on FlinkRunner or DataflowRunner, or try it on FnApiRunner."
            )

    def run(
        self, build: Callable[[beam.Pipeline], object], *, until: Callable[[], None] | None = None
    ) -> None:
        """With `until`, the pipeline streams, and its work is done when that call returns."""
        with self._cluster() as flags:
            options = PipelineOptions([*self.flags, *flags, *["--streaming"] * (until is not None)])
            try:
                pipeline = beam.Pipeline(_instance(self.name), options)
            except ValueError as error:
                raise InputError(f"{self.name}Runner: {error}") from None
            build(pipeline)
            result = pipeline.run()
            try:
                if until is None or self.in_process:
                    result.wait_until_finish()
                elif _cancelled_after(until, result):
                    return
            finally:
                if self.name == "Dask":
                    result.client.close()  # Which also cancels what is left.
        if result.state not in (PipelineState.DONE, PipelineState.DRAINED):
            raise OSError(f"The pipeline ended as {result.state}. See the runner's logs.")

    @contextmanager
    def _cluster(self) -> Iterator[list[str]]:
        """Dask's further flags. Where no scheduler is named, a worker for each core, on loopback."""
        if self.name != "Dask":
            yield []
            return
        logging.getLogger("distributed").setLevel(logging.WARNING)
        # An element is already a batch of portfolios, and Beam would put 128 of them in a task.
        flags = [] if self.given & {"npartitions", "partition_size"} else ["--dask_partition_size=1"]
        if self.given & {"address", "scheduler_file"}:
            yield flags
            return
        from distributed import LocalCluster

        with LocalCluster(
            host=LOOPBACK,
            dashboard_address=f"{LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            n_workers=cores(),
            threads_per_worker=1,
            silence_logs=logging.ERROR,
            preload="from stream.beam import require_beam\nrequire_beam()",
        ) as cluster:
            yield [*flags, f"--dask_client_address={cluster.scheduler_address}"]


def _cancelled_after(until: Callable[[], None], result: Any) -> bool:
    """Wait for a job's end, and cancel a job that outlives its work.

    With checkpoints on, Flink keeps finished sources open, so a streaming job there never ends by itself.
    """
    ended, outlived = threading.Event(), threading.Event()
    cancelled = Future[None]()

    def cancel() -> None:
        until()
        if not ended.wait(LINGER_SECONDS):
            outlived.set()
            try:
                result.cancel()
            except Exception as error:
                log.error("the job was not cancelled; cancel it on the runner", reason=str(error))
                cancelled.set_exception(
                    OSError(f"The job was not cancelled ({error}). Cancel it on the runner.")
                )
            else:
                cancelled.set_result(None)

    threading.Thread(target=cancel, name="cancel", daemon=True).start()
    try:
        result.wait_until_finish()
    except Exception:  # A portable runner raises for any end but DONE.
        if not outlived.is_set():
            raise
    finally:
        ended.set()
    if outlived.is_set():
        cancelled.result()
    return outlived.is_set()


def choose_runner(spelt: str, flags: Sequence[str] = ()) -> Runner:
    """Nothing is started or fetched here."""
    name = _SPELLINGS.get(spelt.lower().removesuffix("runner"))
    if name is None:
        known = ", ".join(f"{each}Runner" for each in NAMES)
        raise InputError(f"{spelt!r} is not a runner. Give one of {known}.")
    _instance(name)  # Importing a runner declares its options.
    given = _parsed(name, flags)
    if given.get("direct_running_mode", "in_memory") != "in_memory":
        raise InputError(
            f"--direct_running_mode {given['direct_running_mode']} listens on every network interface, "
            "with no password. To use several cores, give --runner DaskRunner."
        )
    if given.get("flink_master") == "[local]":
        del given["flink_master"]
    if name in _NEEDS and not given.keys() & _NEEDS[name]:
        raise InputError(
            f"{name}Runner needs --{_NEEDS[name][0]}. To run on this machine, give FnApiRunner or DaskRunner."
        )
    return Runner(name, tuple(flags), frozenset(given))


def _instance(name: str) -> Any:
    if name == "Dask":
        if find_spec("distributed") is None:
            raise InputError("DaskRunner needs the `beam` extra. Install it with: pip install '.[beam]'")
        return create_runner("apache_beam.runners.dask.dask_runner.DaskRunner")
    try:
        return create_runner(f"{name}Runner")
    except ImportError as error:
        raise InputError(f"{name}Runner: {error}") from None


def _parsed(name: str, flags: Sequence[str]) -> dict[str, Any]:
    """The options that differ from their defaults."""
    parsers: list[argparse.ArgumentParser] = []
    defaults = PipelineOptions([]).get_all_options(add_extra_args_fn=parsers.append)
    (parser,) = parsers
    parser.exit_on_error = False
    try:
        known, unknown = parser.parse_known_args(flags)
    except argparse.ArgumentError as error:
        raise InputError(f"Beam's {error}. Correct that option.") from None
    if unknown and name in _OWN_OPTIONS and unknown[0].startswith("--"):
        names = [flag.partition("=")[0] for flag in unknown if flag.startswith("--")]
        log.warning("options unknown to evoreserve and Beam's Python go to the job server", options=names)
    elif unknown:
        flag = unknown[0].partition("=")[0]
        near = difflib.get_close_matches(flag, parser._option_string_actions, 1, 0.8)
        cure = f"Did you mean {near[0]}?" if near else "See --help."
        raise InputError(f"{flag} is an option neither of this command nor of Beam. {cure}")
    return {key: value for key, value in vars(known).items() if value != defaults[key]}
