"""The one-year view of Merz and Wüthrich's 2008 triangle, beside their formula. Needs the chainladder package.

python -m benchmarks.one_year [--paths 2000]
"""

import argparse
import time

import evoreserve
from tests.support.merz_wuthrich import merz_wuthrich

if __name__ == "__main__":
    import chainladder

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=2000)
    triangle, paths = chainladder.load_sample("mw2008"), parser.parse_args().paths
    reserve, formula = merz_wuthrich(triangle.values[0, 0])
    mack = float(
        chainladder.MackChainladder()
        .fit(chainladder.Development(sigma_interpolation="mack").fit_transform(triangle))
        .total_mack_std_err_.iloc[0, 0]
    )
    started = time.process_time()
    (result,) = evoreserve.estimate(triangle, one_year=True, one_year_paths=paths).values()
    year, total = result.one_year, result.total
    print(f"{'':28}{'reserve':>12}{'run-off SD':>12}{'one-year SD':>13}{'ratio':>7}")
    print(f"{'Mack and Merz-Wüthrich':28}{reserve:12,.0f}{mack:12,.0f}{formula:13,.0f}{formula / mack:7.2f}")
    print(f"{'evoreserve':28}{total.mean:12,.0f}{total.sd:12,.0f}{year.sd:13,.0f}{year.sd / total.sd:7.2f}")
    print(f"One-year mean {year.mean:,.0f}, with a simulation error of {year.simulation_error:,.0f}.")
    print(f"99.5% point {year.quantiles['0.995']:,.0f}. {time.process_time() - started:.0f} s of CPU time.")
