"""A portfolio's state as one Arrow IPC file, which `pyarrow` alone can open. docs/formats.md describes it.

There is a record batch for each line and a row for each particle, and then one for each case view with a row for
each point of its grid. All else is JSON in the schema's metadata.
"""

from functools import lru_cache, partial

import msgspec
import numpy as np
import pyarrow as pa
from msgspec import Struct
from xxhash import xxh3_64

from filters.case.state import CaseFit, CaseRecord
from filters.errors import InputError
from filters.fit import refitted
from filters.kernels.common.arguments import Gaussians
from filters.model import factors
from filters.model.glm import Scaling
from filters.model.settings import Settings
from filters.smc.particles import Posterior
from filters.smc.state import Expectations, Fit, State, Tails
from filters.triangle.ledger import Ledger
from filters.triangle.periods import Timeline

FORMAT = 2
_FORMAT, _HEADER, _CHECKSUM = b"evoreserve.format", b"evoreserve.state", b"evoreserve.xxh3"
_DTYPES = {pa.from_numpy_dtype(each): np.dtype(each) for each in (np.int64, np.float32, np.float64)}
# The portfolios of a store share most of their factors' names.
_name_of, _label_of = (lru_cache(4096)(factors.name_of), lru_cache(4096)(factors.parse))

Table = dict[str, np.ndarray]


class DamagedCheckpoint(Exception):
    """The bytes are not a sound checkpoint. The state can be rebuilt from the events."""


class LineHeader(Struct):
    name: str
    frame: Scaling  # The stored name.
    factors: list[str]


class CaseHeader(Struct):
    name: str
    record: CaseRecord
    sums: list[list[float]]


class Header(Struct):
    portfolio: str
    settings: Settings
    sequence: int
    timeline: Timeline
    horizon: int
    steps: int
    now: int
    lines: list[LineHeader]
    ledger: Ledger
    expectations: Expectations
    opening: int = 0
    tails: Tails = {}
    cases: list[CaseHeader] = []


def pieces(state: State) -> list[bytearray | memoryview]:
    """The file's bytes, one piece after another."""
    fit = state.fit
    lines = [
        LineHeader(name, posterior.scaling, [*map(_name_of, posterior.factors.tolist())])
        for name, posterior in fit.posteriors.items()
    ]
    header = Header(
        state.portfolio,
        state.settings,
        state.sequence,
        state.timeline,
        state.horizon,
        fit.steps,
        fit.now,
        lines,
        state.ledger,
        state.expectations,
        fit.opening,
        state.tails,
        [CaseHeader(name, case.record, case.sums.tolist()) for name, case in fit.cases.items()],
    )
    tables = [_columns(posterior) for posterior in fit.posteriors.values()]
    names = next((list(posterior.parameters) for posterior in fit.posteriors.values()), [])
    tables += [_case_columns(case, names) for case in fit.cases.values()]
    batches = [pa.RecordBatch.from_arrays([*map(_column, table.values())], list(table)) for table in tables]
    schema = batches[0].schema if batches else pa.schema([("weight", pa.float64())])
    text = msgspec.json.encode(header)
    metadata = {_FORMAT: str(FORMAT), _HEADER: text, _CHECKSUM: _checksum(text, schema.names, tables)}
    with pa.ipc.new_file(written := _Pieces(), schema.with_metadata(metadata)) as writer:
        for batch in batches:
            writer.write_batch(batch)
    return written


class _Pieces(list[bytearray | memoryview]):
    """A file that keeps a view of each large write, so that the particles are not copied, and joins the small ones."""

    closed = False

    def write(self, data: bytes | pa.Buffer) -> None:
        if len(data) > 2**20:
            self.append(memoryview(data).cast("B"))
        elif self and isinstance(self[-1], bytearray):
            self[-1] += data
        else:
            self.append(bytearray(data))


def _columns(posterior: Posterior) -> Table:
    mean, covariance = posterior.gaussians
    return {
        "weight": posterior.weights,
        **posterior.parameters,
        "mean": mean,
        "covariance": covariance,
        "psi": mean[:, factors.kinds_of(posterior.factors) == factors.Kind.CALENDAR],
        "lineage": posterior.lineage,
        "reading": posterior.readings.reshape(len(mean), min(len(posterior.readings), 1)),
        "favour": posterior.favour.reshape(len(mean), min(len(posterior.favour), 1)),
    }


def _case_columns(case: CaseFit, parameters: list[str]) -> Table:
    """The same columns as the lines have. Those that do not apply are NaN, or empty lists."""
    (mean, covariance), none = case.gaussians, np.empty((len(case.weights), 0), dtype=np.int64)
    unknown = dict.fromkeys(parameters, np.full(len(mean), np.nan))
    lists = {"mean": mean, "covariance": covariance, "psi": mean[:, -1:], "lineage": none, "reading": none}
    return {"weight": case.weights, **unknown, **lists, "favour": mean[:, :0]}


def _column(values: np.ndarray) -> pa.Array:
    """A view of the same memory, with a list for each row of a table. `pa.array` would import pandas."""
    flat = pa.Array.from_buffers(
        pa.from_numpy_dtype(values.dtype), values.size, [None, pa.py_buffer(values.ravel())]
    )
    if values.ndim == 1:
        return flat
    return pa.LargeListArray.from_arrays(_column(np.arange(len(values) + 1) * values.shape[1]), flat)


def _values(file: pa.Buffer, column: pa.Array) -> np.ndarray:
    """The reverse of `_column`. It is a view of the file, since Arrow's own is never writable."""
    flat = column.values if isinstance(column, pa.LargeListArray) else column
    kind, start = _DTYPES[flat.type], flat.buffers()[1].address - file.address if len(flat) else 0
    values = np.frombuffer(file, kind, len(flat), start + kind.itemsize * flat.offset)
    return values if flat is column else values.reshape(len(column), len(values) // len(column))


def _checksum(header: bytes, names: list[str], tables: list[Table]) -> bytes:
    """XXH3 of the header, the column names, and then each batch's values, column after column."""
    total = xxh3_64(header + ",".join(names).encode())
    for table in tables:
        for values in table.values():
            total.update(values.ravel().data)
    return total.hexdigest().encode()


def load(data: pa.Buffer | bytes | memoryview) -> State:
    """Raises `DamagedCheckpoint`, or `InputError` if a later release wrote it.

    Kernels are compiled for writable arrays, so the state lives in `data` if that is writable, and else in a copy.
    """
    buffer = pa.py_buffer(bytearray(data) if memoryview(data).readonly else data)
    try:
        reader = pa.ipc.open_file(buffer)
        schema = reader.schema
        batches = [reader.get_batch(number) for number in range(reader.num_record_batches)]
        for batch in batches:
            batch.validate(full=True)
        names, metadata = schema.names, schema.metadata
        tables = [
            dict(zip(names, map(partial(_values, buffer), batch.columns), strict=True)) for batch in batches
        ]
        is_sound = _checksum(metadata[_HEADER], names, tables) == metadata[_CHECKSUM]
        # The file holds its schema twice. A version that differs between the two is damage, not news.
        version, again = (int(each.metadata[_FORMAT]) for each in (schema, pa.ipc.read_schema(buffer[8:])))
        if version == again and version > FORMAT:
            raise InputError(
                f"the checkpoint has format {version}, and this release reads {FORMAT}. Upgrade evoreserve."
            )
        if not is_sound or version != again or version < 1:
            raise DamagedCheckpoint("its checksum does not match")
        header = msgspec.json.decode(metadata[_HEADER], type=Header)
        paid, case = tables[: len(header.lines)], tables[len(header.lines) :]
        posteriors = {
            line.name: _posterior(line, table) for line, table in zip(header.lines, paid, strict=True)
        }
        cases = {each.name: _case(each, table) for each, table in zip(header.cases, case, strict=True)}
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, ZeroDivisionError) as error:
        raise DamagedCheckpoint(f"it cannot be read: {error}") from error
    fit = Fit(header.steps, header.now, posteriors, header.opening, cases)
    state = State(
        header.portfolio,
        header.settings,
        header.sequence,
        header.timeline,
        header.horizon,
        header.ledger,
        fit,
        header.expectations,
        header.tails,
    )
    # Format 1 holds the particles of an earlier default model. Its ledger gives those of this one.
    return refitted(state, None).state if version == 1 and state.settings.capabilities.full_model else state


def _posterior(line: LineHeader, table: Table) -> Posterior:
    # The rest are copied, since later states share them, and a view would keep the whole file in memory.
    gaussians = Gaussians(table["mean"], table["covariance"])
    columns = {name: each.copy() for name, each in table.items() if name not in ("psi", *Gaussians._fields)}
    weights, lineage = columns.pop("weight"), columns.pop("lineage").astype(np.int64, copy=False)
    labels = np.array([*map(_label_of, line.factors)], dtype=np.int64)
    readings = columns.pop("reading", lineage[:, :0]).ravel()
    favour = columns.pop("favour", weights[:0]).ravel()
    return Posterior(line.frame, labels, weights, columns, gaussians, lineage, readings, favour)


def _case(header: CaseHeader, table: Table) -> CaseFit:
    weights, mean, covariance = (table[name].copy() for name in ("weight", "mean", "covariance"))
    return CaseFit(header.record, np.array(header.sums), weights, Gaussians(mean, covariance))
