import re
from pathlib import Path

import chainladder
import numpy as np
import pytest
from chainladder.utils.data._manifest import SAMPLES
from msgspec.structs import replace

from filters.errors import InputError
from stream.reading.formats.chainladder import to_chainladder
from stream.reading.options import ReadOptions
from stream.reading.read import read_table
from stream.reading.triangles.description import paid_to_date
from tests.stream.reading import forms
from tests.stream.reading.cases import read

# Later editions of the CAS database are held back as the model's out-of-sample check.
NAMES = [name for name in SAMPLES if not re.fullmatch(r"clrd.+", name)]
FOLDER = Path(chainladder.__file__).parent / "utils" / "data"
# The files that cannot show by themselves what their amounts are, and what settles each.
GROSS = {"columns": {"amount": "Gross Reported Claims"}, "amounts": "cumulative"}
DOUBTFUL = {
    "friedland_qs": GROSS,
    "friedland_xol": GROSS,
    "friedland_auto_freq_sev": {"amounts": "cumulative"},  # Paid on one diagonal only.
    "friedland_gl_self_insurer": {"amounts": "cumulative"},  # Likewise.
    "m3ir5": {"amounts": "cumulative"},  # Its rows fall, though chainladder takes it as cumulative.
}


def total_paid(reading):
    return sum(map(paid_to_date, reading.events))


@pytest.mark.parametrize("name", NAMES)
def test_every_sample_has_chainladders_paid_to_date_as_a_triangle_and_as_a_file(name):
    triangle = chainladder.load_sample(name)
    known = ("Paid Claims", "Paid", "paid", "CumPaidLoss", "loss", triangle.columns[0])
    column = list(triangle.columns).index(next(column for column in known if column in triangle.columns))
    values = (triangle.latest_diagonal if triangle.is_cumulative else triangle).values
    expected = np.nansum(
        values.data[values.coords[1] == column] if triangle.array_backend == "sparse" else values[:, column]
    )
    options = ReadOptions(**DOUBTFUL.get(name, {}))
    assert total_paid(read_table(triangle, ReadOptions(columns=options.columns))) == pytest.approx(
        expected, rel=1e-12
    )
    assert total_paid(read_table(FOLDER / f"{name}.csv", options)) == pytest.approx(expected, rel=1e-12)
    if name in DOUBTFUL:
        with pytest.raises(InputError, match=r"--cumulative|--column amount"):
            read_table(FOLDER / f"{name}.csv")


def test_prisms_claims_give_chainladders_quarterly_cells():
    (event,) = read_table(FOLDER / "prism.csv", ReadOptions(grain="quarter", columns={"line": ""})).events
    expected = np.nan_to_num(chainladder.load_sample("prism_oqdq")["Paid"].values[0, 0])
    rows = [expected[origin, : 40 - origin] for origin in range(40)]
    assert [cell.incremental for cell in event.cells] == pytest.approx(np.concatenate(rows), rel=1e-12)


@pytest.mark.parametrize(
    "table",
    [
        forms.FORMS["clean"]().decode(),
        "Incremental / AY,12,24,36 / 2020,4,0,1 / 2021,0,3 / 2022,0",
        "Cumulative / AY,12,24,36 / 2020,,,9 / 2021,,3 / 2022,2",
        "Cumulative / AY,12,24,36 / 2020,4,,9 / 2021,0,3 / 2022,0",
        "Cumulative / AY,6,18,30 / 2020,4,8,9 / 2021,2,3 / 2022,1",
        "Cumulative / AY,3,6,9,12,15 / 2020,1,2,3,4,5 / 2021,1",
        "Cumulative / Origin,12,24,36 / 2019-07-01,4,8,9 / 2020-07-01,2,3 / 2021-07-01,1",
        "Cumulative / Origin,1,2,3 / 2020Q3,4,8,9 / 2020Q4,2,3 / 2021Q1,1",
    ],
    ids=[
        "ontario",
        "zeros",
        "one diagonal",
        "gap",
        "mid-year",
        "quarterly development",
        "fiscal",
        "quarters",
    ],
)
def test_a_triangle_goes_out_and_comes_back_the_same(table):
    events = read(table).events
    assert [replace(e, warnings=()) for e in read_table(to_chainladder(events)).events] == list(events)


def test_chain_ladder_on_the_exported_ontario_triangles_gives_the_known_reserve():
    events = read_table(Path(forms.evoreserve.__file__).parent / "data" / "ontario.csv").events
    assert chainladder.Chainladder().fit(to_chainladder(events)["paid"]).ibnr_.sum().sum() == pytest.approx(
        94_356, abs=1
    )


def test_factors_are_refused():
    with pytest.raises(InputError, match="factors"):
        read_table(chainladder.load_sample("raa").link_ratio)
