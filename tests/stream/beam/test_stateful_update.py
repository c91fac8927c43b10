"""`UpdateReserves` and `ClosePeriods` on scripted streams."""

import datetime
import errno
import json
import shutil

import apache_beam as beam
import msgspec
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_stream import TestStream as Script
from apache_beam.transforms.window import TimestampedValue, WindowFn

from evoreserve.beam import ClosePeriods, UpdateReserves
from filters.errors import InputError
from state_store.disk import DiskStorage
from state_store.store import Store
from stream.beam.stateful_update import Delivery, Job, TakeInOrder
from stream.beam.windows import DAY, CalendarWindows
from stream.portfolios.settings_policy import SettingsPolicy
from tests.stream.beam.notes import SEEN, note
from tests.support.daemons import SMALL, contents, diagonals, filled, history, message, opened, reserves

A, B, C, D = diagonals("motor", 4)


def script(*steps):
    """A step is a watermark, or a timestamp and an element."""
    stream = Script()
    for step in steps:
        if isinstance(step, tuple):
            stream.add_elements([TimestampedValue(step[1], step[0])])
        else:
            stream.advance_watermark_to(step)
    return stream.advance_watermark_to_infinity()


def through(source, transform, outputs, runner="BundleBasedDirectRunner", flags=("--streaming",)):
    SEEN.update({name: [] for name in outputs})
    with beam.Pipeline(runner, PipelineOptions(list(flags))) as pipeline:
        made = transform(pipeline | source)
        for name in outputs:
            made[name] | name >> beam.Map(note, name)
    return [SEEN[name] for name in outputs]


def updated(store, source, before=lambda events: events, **how):
    """The results as JSON, in the order of their sequence, and the refusals."""
    update = UpdateReserves(store, particles=32, scenarios=50, horizon=4)
    results, refused = through(source, lambda events: before(events) | update, ("results", "refused"), **how)
    results.sort(key=lambda result: (result.portfolio, result.sequence))
    return list(map(msgspec.json.encode, results)), refused


def test_events_out_of_order_are_taken_by_their_time(tmp_path):
    other = diagonals("other", 2)
    steps = (30, C), (20, other[1]), (10, A), 15, (40, D), (20, B), (16, other[0])
    results, refused = updated(tmp_path / "beam", script(*steps))
    assert (results, refused) == (filled(tmp_path / "loop", [A, B, C, D, *other]), [])
    assert contents(tmp_path / "beam") == contents(tmp_path / "loop")


def test_time_outranks_content(tmp_path):
    results, _ = updated(tmp_path / "beam", script((20, A), (10, B)))
    assert results == filled(tmp_path / "loop", [B, A])


def test_a_duplicate_changes_nothing_and_gives_no_second_result(tmp_path):
    steps = (10, A), (10, json.dumps(A)), 15, (20, B), 25, (10, A), (30, message(B)), (40, C)
    assert updated(tmp_path / "beam", script(*steps)) == (filled(tmp_path / "loop", [A, B, C]), [])


def test_late_events_and_restatements_are_taken_as_the_daemon_takes_them(tmp_path):
    restated = A | {"id": "again", "cells": [A["cells"][0] | {"incremental": 300.0}]}
    steps = (10, A), (30, C), 35, (20, B), 36, (11, restated), 37, (40, D)
    results, _ = updated(tmp_path / "beam", script(*steps))
    assert results == filled(tmp_path / "loop", [A, C, B, restated, D])


def test_bad_events_go_to_the_second_output_and_stop_nothing(tmp_path):
    conflict = B | {"id": A["id"]}
    steps = (1, b"{not json"), (2, {"id": "x"}), (10, A), (15, conflict), (20, B)
    results, refused = updated(tmp_path / "beam", script(*steps))
    assert results == filled(tmp_path / "loop", [A, B])
    malformed, empty, taken = sorted(
        refused, key=lambda each: ("other content" in each.reason, "cells" in each.reason)
    )
    assert (malformed.event, empty.event) == (b"{not json", {"id": "x"})
    assert "other content" in taken.reason and message(json.loads(taken.event)) == message(conflict)


@pytest.mark.parametrize("written", [False, True])
def test_a_failed_bundle_is_retried_and_each_result_comes_once(tmp_path, monkeypatch, written):
    clean, create, failures = filled(tmp_path / "loop", [A, B, C, D]), DiskStorage.create, []

    def fail_once(self, key, data):
        if not key.endswith("0000000003.json") or failures:
            return create(self, key, data)
        failures.append(written and create(self, key, data))
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(DiskStorage, "create", fail_once)
    results, refused = updated(tmp_path / "beam", script((10, A), 15, (20, B), (20, C), 25, (40, D)))
    assert (len(failures), results, refused) == (1, clean, [])
    assert contents(tmp_path / "beam") == contents(tmp_path / "loop")


def test_a_bounded_input_with_no_times_goes_by_valuation_even_if_bundles_run_twice(tmp_path):
    flags = ["--direct_runner_bundle_repeat=1"]
    updated(tmp_path / "beam", beam.Create([D, B, A, C, B]), runner="FnApiRunner", flags=flags)
    filled(tmp_path / "loop", [A, B, C, D])
    assert contents(tmp_path / "beam") == contents(tmp_path / "loop")


def test_times_finer_than_a_timer_keep_their_order(tmp_path):
    def stamped(events):
        return events | beam.MapTuple(lambda time, event: TimestampedValue(event, time))

    source = beam.Create([(1.0007, A), (1.0002, B)])
    results, _ = updated(tmp_path / "beam", source, stamped, runner="FnApiRunner", flags=[])
    assert results == filled(tmp_path / "loop", [B, A])


def test_it_takes_over_the_daemons_store(tmp_path):
    filled(tmp_path / "beam", [A, B])
    results, _ = updated(tmp_path / "beam", script((30, C), (40, D)))
    assert results == filled(tmp_path / "loop", [A, B, C, D])[2:]


def test_a_store_that_falls_behind_the_pointer_fails_the_pipeline(tmp_path, monkeypatch):
    teardown = TakeInOrder.teardown

    def lose_the_store(self):
        teardown(self)
        shutil.rmtree(tmp_path / "portfolios", ignore_errors=True)

    monkeypatch.setattr(TakeInOrder, "teardown", lose_the_store)
    with pytest.raises(Exception, match="behind this pipeline's state"):
        updated(tmp_path, script((10, A), 15, (20, B)))


def test_a_stale_copy_of_a_table_does_not_undo_its_correction(tmp_path):
    first = message(A | {"id": "claims.csv"})
    second = message(A | {"id": "claims.csv", "cells": [A["cells"][0] | {"incremental": 300.0}]})
    with opened(tmp_path) as portfolios:
        right = [portfolios.take(table, "name").result for table in (first, second)]
    stale = Job(msgspec.json.encode(first), "name", "receipt", length=0).keyed("motor")
    take = beam.ParDo(TakeInOrder(str(tmp_path), SettingsPolicy(SMALL))).with_outputs("receipts")

    [[(_, receipt)]] = through(
        beam.Create([stale]), lambda jobs: jobs | take, ["receipts"], "FnApiRunner", []
    )

    assert "moved on" in msgspec.msgpack.decode(receipt, type=Delivery).failed
    assert history(tmp_path, "motor") == right


def at(day):
    return int(datetime.datetime.fromisoformat(f"{day}T00:00Z").timestamp())


def paid(id, origin, day, amount):
    return at(day), {
        "id": id,
        "portfolio": "motor",
        "payments": [{"origin": origin, "date": day, "amount": amount}],
    }


def cells(id, *rows):
    made = [{"origin": origin, "development": age, "incremental": amount} for origin, age, amount in rows]
    return {"id": id, "portfolio": "motor", "cells": made}


def test_payments_become_a_diagonal_when_the_watermark_passes_their_year(tmp_path):
    twice = paid("b", 2001, "2001-12-31", 40)
    steps = [
        *(twice, paid("a", 2001, "2001-03-01", 60), twice, paid("d", 2002, "2002-01-01", 110)),
        at("2002-02-01"),
        *(paid("c", 2001, "2002-06-01", 50), at("2003-01-05")),
        *(paid("late", 2001, "2001-07-01", 7), at("2003-02-01")),
    ]
    results, refused = updated(tmp_path / "beam", script(*steps), lambda events: events | ClosePeriods())

    sums = [cells("1", (2001, 1, 100)), cells("2", (2001, 2, 50), (2002, 1, 110)), cells("3", (2001, 1, 107))]
    assert (list(map(reserves, results)), refused) == (
        list(map(reserves, filled(tmp_path / "loop", sums))),
        [],
    )
    assert [json.loads(each)["event"] for each in results] == [
        "window-2001-12-31",
        "window-2002-12-31",
        "late",
    ]


@pytest.mark.parametrize("bounded", [False, True])
def test_a_backfill_stamped_with_its_arrival_still_comes_before_its_closes(tmp_path, bounded):
    events = [paid("b", 2001, "2002-03-01", 40)[1], paid("a", 2001, "2001-03-01", 60)[1]]
    arrived = [TimestampedValue(each, at("2024-01-01")) for each in events]
    if bounded:
        source, how = (
            beam.Create([0]) | beam.FlatMap(lambda _: arrived),
            {"runner": "FnApiRunner", "flags": []},
        )
    else:
        source, how = Script().add_elements(arrived).advance_watermark_to_infinity(), {}
    results, refused = updated(tmp_path, source, lambda events: events | ClosePeriods(), **how)
    assert ([json.loads(each)["total"]["paid"] for each in results], refused) == ([60, 100], [])


def test_a_payment_within_the_grace_is_no_restatement(tmp_path):
    steps = paid("a", 2001, "2001-03-01", 60), at("2002-01-09"), paid("b", 2001, "2001-12-30", 40)
    (result,), _ = updated(tmp_path, script(*steps), lambda events: events | ClosePeriods(grace_days=10))
    assert json.loads(result)["total"]["paid"] == 100
    assert Store(tmp_path).latest("motor") == result


@pytest.mark.parametrize(
    ("months", "year_end", "day", "start", "end"),
    [
        (12, 12, "2024-12-31", "2024-01-01", "2025-01-01"),
        (12, 3, "2024-03-31", "2023-04-01", "2024-04-01"),
        (6, 12, "2024-07-01", "2024-07-01", "2025-01-01"),
        (3, 1, "2024-01-15", "2023-11-01", "2024-02-01"),
        (1, 12, "1968-02-29", "1968-02-01", "1968-03-01"),
    ],
)
def test_windows_follow_the_calendar(months, year_end, day, start, end):
    time = beam.utils.timestamp.Timestamp(at(day) + 2 * DAY - 0.5)
    (window,) = CalendarWindows(months, year_end, DAY).assign(WindowFn.AssignContext(time))
    assert (window.start, window.end) == (at(start) + DAY, at(end) + DAY)


def test_a_period_that_no_portfolio_could_have_is_refused():
    with pytest.raises(InputError, match="1, 3, 6 or 12"):
        ClosePeriods(months=4)
