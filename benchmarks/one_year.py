"""The one-year view of Merz and Wüthrich's 2008 triangle, beside their formula. Needs the chainladder package.

python benchmarks/one_year.py [--paths 2000]
"""

import argparse
import time

import numpy as np

import evoreserve


def merz_wuthrich(paid: np.ndarray) -> tuple[float, float]:
    """The chain ladder reserve of a cumulative triangle, and the root of the mean squared error of its CDR."""
    size = len(paid)
    factors, variances, volumes = np.zeros((3, size - 1))
    for j in range(size - 1):
        before, after = paid[: size - 1 - j, j], paid[: size - 1 - j, j + 1]
        volumes[j] = before.sum()
        factors[j] = after.sum() / volumes[j]
        if len(before) > 1:
            variances[j] = np.sum(before * (after / before - factors[j]) ** 2) / (len(before) - 1)
        else:  # Mack's rule for the last.
            variances[j] = min(variances[j - 1] ** 2 / variances[j - 2], *variances[j - 2 : j])
    # By the development that an open origin has reached, and so youngest first.
    latest = np.array([paid[size - 1 - j, j] for j in range(size - 1)])
    ultimates, prior_variance = latest * np.cumprod(factors[::-1])[::-1], variances / factors**2
    later = latest / (volumes + latest) * prior_variance / volumes
    estimation = prior_variance / volumes + np.cumsum(later[::-1])[::-1] - later
    older = np.maximum.outer(np.arange(size - 1), np.arange(size - 1))
    error = np.sum(ultimates**2 * prior_variance / latest) + ultimates @ estimation[older] @ ultimates
    return float(np.sum(ultimates - latest)), float(np.sqrt(error))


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
