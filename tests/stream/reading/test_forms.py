import gzip
import io
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from filters.triangle.periods import Timeline
from stream.reading.formats import delimited as text_module
from stream.reading.options import ReadOptions
from stream.reading.read import read_table
from tests.stream.reading import forms
from tests.stream.reading.forms import EXPECTED, FORMS, paid_to_date


def assert_is_ontario(reading):
    (event,) = reading.events
    assert event.timeline == Timeline()
    assert paid_to_date(event) == EXPECTED
    assert "valued at 2012; paid to date 469,428." in reading.description


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_the_same_triangle_with_no_options(form, tmp_path):
    (tmp_path / "claims").write_bytes(FORMS[form]())
    assert_is_ontario(read_table(tmp_path / "claims"))


@pytest.mark.parametrize(
    "form",
    [
        "clean",
        "utf-16",
        "windows-1252",
        "decimal commas",
        "accounting",
        "title and total",
        "wide from R",
        "shuffled with empty rows",
        "mac line ends",
        "payments",
        "payments, month first with times",
    ],
)
def test_a_large_file_is_read_like_a_small_one(form, monkeypatch):
    monkeypatch.setattr(text_module, "SMALL_BYTES", 500)
    assert_is_ontario(read_table(FORMS[form]()))


@pytest.mark.parametrize("form", ["clean", "xlsx sheet per line", "parquet"])
def test_standard_input_takes_any_container(form, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FORMS[form]())))
    assert_is_ontario(read_table("-"))


def test_gzip_is_unpacked():
    assert_is_ontario(read_table(gzip.compress(FORMS["clean"]())))


def frame():
    return pd.DataFrame(forms.records(forms.long()))


OBJECTS = {
    "pandas": frame,
    "pandas with an index": lambda: frame().set_index(["line", "origin", "development"]),
    "pandas with categories": lambda: frame().astype({"line": "category", "origin": float}),
    "pandas periods": lambda: frame().assign(origin=lambda f: pd.PeriodIndex(f.origin.astype(str), freq="Y")),
    "pandas periods in parquet": lambda: OBJECTS["pandas periods"]().to_parquet(),
    "pandas pivot": lambda: frame().pivot(
        index=["line", "origin", "exposure"], columns="development", values="cumulative"
    ),
    "pandas pivot in csv": lambda: OBJECTS["pandas pivot"]().to_csv().encode(),
    "pandas dates in json": lambda: (
        frame()
        .assign(origin=lambda f: [pd.Timestamp(y, 1, 1).value // 10**6 for y in f.origin])
        .to_json(orient="records", lines=True)
        .encode()
    ),
    "polars": lambda: pl.DataFrame(forms.records(forms.payments(lambda day: day))),
    "polars with categories": lambda: pl.DataFrame(forms.records(forms.long())).cast(
        {"line": pl.Categorical, "cumulative": pl.Decimal(12, 2)}
    ),
    "arrow": lambda: pa.Table.from_pylist(forms.records(forms.long())),
    "rows": lambda: forms.records(forms.long()),
    "columns": lambda: frame().to_dict("list"),
    "frame per line": lambda: {n: pd.DataFrame(forms.records(forms.wide(n))) for n in ("AB", "DI")},
    "open file": lambda: io.StringIO(FORMS["clean"]().decode()),
}


@pytest.mark.parametrize("name", OBJECTS)
def test_python_objects_are_the_same_triangle(name):
    assert_is_ontario(read_table(OBJECTS[name]()))


def test_numpy_triangles_have_origins_down_from_1_and_nan_for_the_future():
    arrays = {n: np.array([row[2:] for row in forms.wide(n, future=np.nan)[1:]]) for n in ("AB", "DI")}
    expected = {(n, str(year - 2002), lag): (paid, None) for (n, year, lag), paid in forms.PAID.items()}
    assert paid_to_date(read_table(arrays).events[0]) == expected
    assert read_table(np.stack(list(arrays.values()))).description.endswith("paid to date 469,428.")
    alone = paid_to_date(read_table(np.ma.masked_invalid(arrays["DI"])).events[0])
    assert alone == {("all", *key[1:]): cell for key, cell in expected.items() if key[0] == "DI"}


def test_development_may_run_down_and_origins_across():
    rows = [[j, *(forms.PAID.get(("AB", y, j)) for y in forms.YEARS)] for j in forms.LAGS]
    (event,) = read_table(forms.text([["Development", *forms.YEARS], *rows])).events
    assert paid_to_date(event) == {
        ("all", str(y), j): (paid, None) for (n, y, j), paid in forms.PAID.items() if n == "AB"
    }


def test_any_header_can_be_mapped():
    columns = {
        "line": "Zweig",
        "origin": "wann",
        "development": "Wie lange",
        "amount": "Geld",
        "exposure": "Maß",
    }
    content = forms.text(forms.long(["Zweig", "Wann", "Wie lange", "Geld", "Maß"]))
    assert_is_ontario(read_table(content, ReadOptions(columns=columns)))


def test_the_description_says_what_was_inferred():
    assert read_table(FORMS["values, inferred incremental"]()).description == (
        "Read the data as a long table of 'values' with development as a lag from 1; incremental amounts "
        "(inferred: the rows die away); exposure: 'Premium'.\n2 lines ('AB', 'DI'); origins by year, "
        "development by year; origins 2003 to 2012; valued at 2012; paid to date 469,428."
    )


@pytest.mark.parametrize(
    "form", ["clean", "wide", "age in months", "xlsx with titles and totals", "payments"]
)
def test_an_ordinary_file_gives_no_warning(form):
    assert read_table(FORMS[form]()).warnings == ()
