"""What the paper prints, under the names that our tables give the same figures."""

import csv
import math
from importlib.resources import files

DATA = files("evoreserve") / "data"

STATIC = {
    "Pearson, by cell": 0.2599,
    "Spearman, by cell": 0.3087,
    "Kendall, by cell": 0.2256,
    "Pearson, by calendar year": 0.6976,
    "The same without year 1": -0.0691,
}

# The mean, the SD, and the 75% and 95% points of outstanding claims.
STATISTICS = {
    "AB": (91_631.90, 28_960.41, 106_307.33, 143_964.73),
    "DI": (39_321.94, 26_251.88, 44_375.00, 75_211.60),
    "Total": (130_953.84, 40_495.76, 147_631.89, 198_509.08),
}
MARGINS = {
    "AB margin at 75%": 14_675.43,
    "DI margin at 75%": 13_125.94,
    "Total margin at 75%": 20_247.88,
    "Diversification at 75%": 0.272,
    "AB margin at 95%": 52_332.83,
    "DI margin at 95%": 35_889.66,
    "Total margin at 95%": 67_555.24,
    "Diversification at 95%": 0.234,
}
# Of both lines, for origins 2 to 10. The paper numbers them from 1.
BY_ORIGIN = (225.79, 796.89, 1_974.68, 3_239.70, 9_199.55, 18_584.78, 24_081.23, 26_924.90, 45_926.32)
ONTARIO_POWERS = {"AB": 1.2537, "DI": 1.3602}
# The variances of the steps in a, r, s, b₁ and b₂.
ONTARIO_VARIANCES = {
    "AB": (0.0048, 0.0499, 0.0078, 0.2055, 0.1315),
    "DI": (0.0035, 0.0788, 0.0156, 0.2047, 0.1181),
}
CORRELATIONS = {
    "Calendar steps, as implied": 0.3198,
    "Filtered calendar factors": 0.7537,
    "Residuals by calendar year": 0.1400,
}

# Of the simulated pair: the truth, then the estimate and its 90% interval.
SIMULATED_ERROR_MODELS = {
    "one": {"power": (1.27, 1.2844, 1.2843, 1.2845), "dispersion": (0.4, 0.4730, 0.4724, 0.4743)},
    "two": {"power": (1.35, 1.4811, 1.4810, 1.4813), "dispersion": (0.5, 0.3954, 0.3939, 0.3984)},
}
# The true and the estimated variances of the steps in a, r and s.
SIMULATED_VARIANCES = {
    "one": ((0.0100, 0.0180), (0.0050, 0.0078), (0.0010, 0.0014)),
    "two": ((0.0050, 0.0057), (0.0020, 0.0010), (0.0005, 0.0006)),
}
# The SD of a true step in h: the printed "variances" of 0.005 are SDs, of its own part and of the shock.
SIMULATED_CALENDAR_STEPS = {"one": 0.005 * math.hypot(1, 0.6), "two": 0.005 * math.hypot(1, 0.8)}


def log_means(line: str, whose: str) -> dict[tuple[str, int], float]:
    """log μ of each simulated cell by origin and development, from the `true` factors or the `paper`'s."""
    rows = [
        row
        for row in csv.DictReader((DATA / "simulated_factors.csv").read_text().split())
        if row["line"] == line
    ]
    a, r, s, h = ([float(row[f"{name}_{whose}"]) for row in rows] for name in "arsh")
    return {
        (str(i + 1), j): a[i] + r[i] * math.log(j) + s[i] * j + h[i + j - 1]
        for i in range(len(rows))
        for j in range(1, len(rows) - i + 1)
    }
