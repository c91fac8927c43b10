"""Every prior of the model by name, with the scale on which it is normal."""

from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from filters.arrays import Floats
from filters.errors import InputError

Scale = Literal["linear", "log", "share", "power"]
POWERS = (1.1, 1.9)
# A parameter stays within this many spreads of its median, so that no variance can run away.
REACH = 3.0


class Prior(Struct, frozen=True, forbid_unknown_fields=True):
    """A normal distribution on the quantity's scale. A spread of 0 fixes it at the median."""

    median: float
    spread: float = 0.0


class Quantity(NamedTuple):
    scale: Scale
    default: Prior
    as_in_paper: Prior  # Under the presets that are the paper's model, with none of our additions.


OFF = Prior(0.0)

# Θ. Steps are standard deviations for one year, on the log of a payment.
PARAMETERS = {
    "power": Quantity("power", Prior(1.36, 0.8), Prior(1.45, 1.2)),
    "variation": Quantity("log", Prior(0.24, 1.0), Prior(0.1, 1.2)),
    "level_step": Quantity("log", Prior(0.08, 1.2), Prior(0.1, 0.8)),
    "rise_step": Quantity("log", Prior(0.04, 0.85), Prior(0.1, 0.8)),
    "decay_step": Quantity("log", Prior(0.008, 0.5), Prior(0.02, 0.8)),
    "first_step": Quantity("log", Prior(0.055, 0.7), Prior(0.1, 0.8)),
    "second_step": Quantity("log", Prior(0.02), Prior(0.05, 0.8)),
    "calendar_step": Quantity("log", Prior(0.05, 1.0), Prior(0.05, 1.0)),
    "loading": Quantity("share", Prior(0.5, 1.0), Prior(0.5, 1.2)),
    "inflation_step": Quantity("log", Prior(0.006, 1.3), OFF),
    "systemic_risk": Quantity("log", Prior(0.15), OFF),
    "origin_noise": Quantity("log", Prior(0.025), OFF),
    "pattern_noise": Quantity("log", Prior(0.19, 0.3), OFF),
    "pattern_persistence": Quantity("share", Prior(0.6), OFF),
    "cell_noise": Quantity("log", Prior(0.03, 0.4), OFF),
    "outlier_share": Quantity("share", Prior(0.03), OFF),
    "outlier_size": Quantity("log", Prior(10.0), Prior(10.0)),
    "unusual_curve": Quantity("share", Prior(0.1), OFF),
    "jump_share": Quantity("share", Prior(0.02), OFF),
    "jump_size": Quantity("log", Prior(0.6), Prior(0.7)),
    "shock_share": Quantity("share", Prior(0.04), OFF),
    "shock_size": Quantity("log", Prior(0.8), Prior(0.8)),
    "shock_lasting": Quantity("share", Prior(0.05), Prior(0.05)),
    "exposure_doubt": Quantity("log", Prior(0.3), OFF),
}

# The factors of the first origin. These are in each particle's Gaussian, and so are never sampled.
FACTORS = {
    "level": Quantity("linear", Prior(0.0, 1.5), Prior(0.0, 2.0)),
    "rise": Quantity("linear", Prior(0.85, 0.9), Prior(0.5, 1.5)),
    "decay": Quantity("linear", Prior(-0.82, 0.32), Prior(-0.6, 0.5)),
    "first": Quantity("linear", Prior(-0.05, 0.4), Prior(0.0, 0.5)),
    "second": Quantity("linear", Prior(0.0, 0.15), Prior(0.0, 0.3)),
    "speed": Quantity("linear", Prior(0.0, 0.018), OFF),
    "growth": Quantity("linear", Prior(0.0, 0.025), OFF),
}

# The case view's; see `filters.case.model`. The first two make the mean and SD of a year's adequacy.
CASE = {
    "case_adequacy": Quantity("linear", Prior(-0.02, 0.1), Prior(-0.02, 0.1)),
    "case_emergence": Quantity("linear", Prior(0.36, 0.09), Prior(0.36, 0.09)),
    "case_variation": Quantity("log", Prior(0.12, 1.1), Prior(0.12, 1.1)),
    "case_step": Quantity("log", Prior(0.08, 0.9), Prior(0.08, 0.9)),
    "case_weight": Quantity("share", Prior(0.82), Prior(0.82)),
}

QUANTITIES = PARAMETERS | FACTORS | CASE
_CURVE = ("level", "rise", "decay", "first", "second")
IN_THE_PAPER = ("power", "variation", *(f"{name}_step" for name in (*_CURVE, "calendar")), "loading", *_CURVE)
_RANGES = {"linear": (-50.0, 50.0), "log": (0.0, 100.0), "share": (0.0, 1.0), "power": POWERS}
WIDEST = {"linear": 10.0, "log": 2.0, "share": 5.0, "power": 5.0}


def unconstrain(scale: Scale, value: Floats) -> Floats:
    """The value on the scale where its prior is normal."""
    if scale in ("linear", "log"):
        return value if scale == "linear" else np.log(value)
    low, high = _RANGES[scale]
    return np.log((value - low) / (high - value))


def constrain(scale: Scale, value: Floats) -> Floats:
    if scale in ("linear", "log"):
        return value if scale == "linear" else np.exp(value)
    low, high = _RANGES[scale]
    share: Floats = 1 / (1 + np.exp(-value))
    return low + (high - low) * share


def from_standard(name: str, prior: Prior, standard: Floats) -> Floats:
    """The parameter that lies `standard` spreads from its median."""
    scale = PARAMETERS[name].scale
    centre = unconstrain(scale, np.asarray(prior.median))
    return constrain(scale, centre + prior.spread * np.clip(standard, -REACH, REACH))


def to_standard(name: str, prior: Prior, value: Floats) -> Floats:
    scale = PARAMETERS[name].scale
    return (unconstrain(scale, value) - unconstrain(scale, np.asarray(prior.median))) / prior.spread


def check(name: str, prior: Prior) -> None:
    if name not in QUANTITIES:
        raise InputError(f"there is no prior named {name!r}. Choose from {', '.join(QUANTITIES)}.")
    scale = QUANTITIES[name].scale
    low, high = _RANGES[scale]
    if not 0 <= prior.spread <= WIDEST[scale]:
        raise InputError(f"the prior {name} has spread {prior.spread}. Give 0 to {WIDEST[scale]:g}.")
    may_touch = prior.spread == 0 and name not in ("variation", "outlier_size", "case_variation")
    if not (low < prior.median < high or (may_touch and prior.median in (low, high))):
        raise InputError(
            f"the prior {name} has median {prior.median}. Give one between {low:g} and {high:g}."
        )
