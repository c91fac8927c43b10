"""The classical methods, against chainladder-python and against triangles whose answer is known."""

import csv

import chainladder
import numpy as np
import pandas
import pytest

import evoreserve
from evoreserve.evidence.chain_ladder import chain_ladder
from tests.support.daemons import FEW, run

pytestmark = pytest.mark.filterwarnings("ignore::Warning:chainladder")
QUICK = {"particles": 16, "scenarios": 16}


def as_table(**triangles):
    """chainladder's triangles, as the columns of a long table."""
    grids = {name: each.values[0, 0] for name, each in triangles.items()}
    known = np.argwhere(np.isfinite(grids["cumulative"]))
    columns = {name: grid[tuple(known.T)] for name, grid in grids.items()}
    return pandas.DataFrame({"origin": 2001 + known[:, 0], "development": 1 + known[:, 1], **columns})


def figures(frame, method, column="reserve"):
    """By origin, and then the total."""
    return frame[frame.method == method][column].to_numpy()


def by_origin(triangle):
    return np.nan_to_num(triangle.values[0, 0, :, -1])


def their_mack(triangle):
    developed = chainladder.Development(sigma_interpolation="mack").fit_transform(triangle)
    fitted = chainladder.MackChainladder().fit(developed)
    errors = [*by_origin(fitted.mack_std_err_), fitted.total_mack_std_err_.values.item()]
    return by_origin(fitted.ultimate_), errors, by_origin(fitted.cdf_), fitted.ldf_.values[0, 0, 0]


def test_taylor_and_ashe_get_macks_published_figures_in_the_exported_table(tmp_path):
    """Mack (1993), ASTIN Bulletin 23(2), tables 2 and 3."""
    as_table(cumulative=chainladder.load_sample("genins")).to_csv(tmp_path / "a.csv", index=False)
    run("export", tmp_path / "a.csv", "--table", "benchmarks", "--out", tmp_path / "b.csv", *FEW)
    rows = csv.DictReader((tmp_path / "b.csv").read_text().splitlines())
    found = {
        row["origin"]: (round(float(row["reserve"])), round(float(row["se"])))
        for row in rows
        if (row["line"], row["method"]) == ("all", "chain_ladder")
    }
    assert (found[""], found["2010"]) == ((18_680_856, 2_447_095), (4_625_811, 1_363_155))


@pytest.mark.parametrize("name", ["genins", "raa", "ukmotor", "abc", "mw2008", "mw2014", "mortgage"])
def test_the_paid_chain_ladder_is_chainladder_pythons(name):
    paid = chainladder.load_sample(name)
    frame, (ultimates, errors, *_) = (
        evoreserve.benchmarks(as_table(cumulative=paid), **QUICK),
        their_mack(paid),
    )
    reserves = ultimates - by_origin(paid.latest_diagonal)
    assert figures(frame, "chain_ladder") == pytest.approx([*reserves, reserves.sum()])
    assert figures(frame, "chain_ladder", "se") == pytest.approx(errors)
    assert set(frame.method) == {"evoreserve", "chain_ladder"}


def test_the_incurred_chain_ladder_and_the_factors_are_chainladder_pythons(tmp_path):
    sample = chainladder.load_sample("mcl")
    table = as_table(cumulative=sample["paid"], incurred=sample["incurred"])
    evoreserve.export(table, out=tmp_path / "a.xlsx", **QUICK)
    sheets = pandas.read_excel(tmp_path / "a.xlsx", None, engine="openpyxl")
    ultimates, errors, _, factors = their_mack(sample["incurred"])
    reserves = ultimates - by_origin(sample["paid"].latest_diagonal)
    assert figures(sheets["benchmarks"], "incurred_chain_ladder") == pytest.approx(
        [*reserves, reserves.sum()]
    )
    assert figures(sheets["benchmarks"], "incurred_chain_ladder", "se") == pytest.approx(errors)
    assert list(sheets["factors"].factor_incurred) == pytest.approx(factors[:6])
    latest = chainladder.Development(n_periods=3).fit(sample["paid"]).ldf_.values[0, 0, 0]
    assert list(sheets["factors"].factor_paid_latest_3) == pytest.approx(latest)
    for measure, rows in sheets["triangles"].groupby("measure"):
        np.testing.assert_allclose(rows[list("1234567")], sample[measure].values[0, 0])


def test_bornhuetter_ferguson_and_cape_cod_are_chainladder_pythons():
    sample = chainladder.load_sample("clrd").groupby("LOB").sum().loc["wkcomp"]
    paid, premium = sample["CumPaidLoss"], sample["EarnedPremNet"]
    table, weight = as_table(cumulative=paid, exposure=premium), premium.latest_diagonal
    frame, ultimates = evoreserve.benchmarks(table, **QUICK), their_mack(paid)[0]
    mature = by_origin(paid.latest_diagonal) >= ultimates / 2
    ratio = ultimates[mature].sum() / by_origin(weight)[mature].sum()
    assert 0 < mature.sum() < 10
    for method, theirs in (
        ("bornhuetter_ferguson", chainladder.BornhuetterFerguson(apriori=ratio)),
        ("cape_cod", chainladder.CapeCod()),
    ):
        reserves = by_origin(theirs.fit(paid, sample_weight=weight).ibnr_)
        assert figures(frame, method) == pytest.approx([*reserves, reserves.sum()])
    judgement = {"bornhuetter_ferguson": [{"origin": 2010, "mean": 2 * ratio, "sd": 0.1}]}
    judged = evoreserve.benchmarks(table, judgement=judgement, **QUICK)
    assert figures(judged, "bornhuetter_ferguson")[:-1] == pytest.approx(
        figures(frame, "bornhuetter_ferguson")[:-1] * [*[1] * 9, 2]
    )


def test_a_quarter_end_on_year_ends_is_interpolated_and_has_no_standard_error():
    """Payments are even after the first year, and grow as the square of the age within it, so it is exact."""

    def developed(j):
        return (j / 4) ** 2 if j < 4 else 1 + (j - 4) / 8

    rows = [
        {j: size * developed(j) for j in [*range(4, last, 4), last]}
        for size, last in enumerate((13, 9, 5, 1), 2)
    ]
    ladder = chain_ladder(rows, horizon=13, periods_per_origin=4)
    assert ladder.developments == [4, 8, 12, 13]
    assert ladder.ultimates == pytest.approx(np.arange(2, 6) * developed(13))
    assert ladder.is_interpolated
    assert np.isnan([ladder.standard_error, *ladder.standard_errors[1:]]).all()


def test_it_stops_at_the_horizon_and_steps_over_a_missing_development():
    rows = [{1: 10.0, 3: 30.0, 4: 60.0}, {1: 20.0, 3: 60.0}, {1: 5.0}]
    assert list(chain_ladder(rows, 4, 1).ultimates) == [60, 120, 30]
    assert list(chain_ladder(rows, 3, 1).ultimates) == [60, 60, 15]
    assert chain_ladder([{1: 5.0}, {2: 5.0}], 4, 1) is None


def test_a_method_has_no_total_if_an_open_origin_lacks_what_it_needs():
    sample = chainladder.load_sample("mcl")
    table = as_table(cumulative=sample["paid"], incurred=sample["incurred"]).assign(exposure=9000.0)
    table.loc[table.origin == 2005, ["incurred", "exposure"]] = np.nan
    frame = evoreserve.benchmarks(table, **QUICK)
    assert set(frame[frame.origin.isna()].method) == {"evoreserve", "chain_ladder"}
    assert set(frame[frame.origin == "2005"].method) == {"evoreserve", "chain_ladder"}
    assert frame[frame.origin == "2006"].method.nunique() == 5
