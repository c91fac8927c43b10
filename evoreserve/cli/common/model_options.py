"""The flags that every modelling command takes."""

from collections.abc import Callable
from functools import wraps
from typing import Any, get_args

import click

from evoreserve.cli.common.reading_options import reading_options
from evoreserve.config import load_config
from filters.model.capabilities import Family, FilterName
from filters.model.settings import Preset

Command = Callable[..., Any]

# Each is also a key of the config file, and but for `threads` a field of `Settings`.
FLAGS = {
    "filter": click.option("--filter", type=click.Choice(get_args(FilterName)), help="Default: marginal."),
    "preset": click.option(
        "--preset",
        type=click.Choice(get_args(Preset)),
        help="hoerl and hoerl-peak are the paper's plain model, with three terms and with five.",
    ),
    "family": click.option(
        "--family", type=click.Choice(get_args(Family)), help="A payment's distribution. Default: tweedie."
    ),
    "power": click.option("--power", type=float, metavar="P", help="Fix the Tweedie power. Default: learnt."),
    "persistence": click.option(
        "--persistence",
        type=float,
        metavar="RHO",
        help="Make factors AR(1), keeping this share a year. Default: walks.",
    ),
    "shrinkage": click.option(
        "--shrinkage",
        type=float,
        metavar="XI",
        help="Liu and West's ξ. Nearer 1, particles are jittered less.",
    ),
    "artificial_noise": click.option(
        "--artificial-noise",
        type=float,
        metavar="SD",
        help="dual-kalman's calendar noise for each row. Default: 0.01.",
    ),
    "particles": click.option("--particles", type=int, metavar="N", help="More give a steadier result."),
    "scenarios": click.option("--scenarios", type=int, metavar="N", help="Default: 10,000."),
    "seed": click.option("--seed", type=int, metavar="N", help="Default: 0."),
    "horizon": click.option(
        "--horizon", type=int, metavar="N", help="The last development period that is forecast."
    ),
    "quantiles": click.option("--quantiles", metavar="LEVELS", help="Default: 0.5,0.75,0.95,0.995."),
    "discount": click.option(
        "--discount", metavar="RATES", help="A yearly rate, like 0.03, or spot rates for 1, 2, … years."
    ),
    "risk_adjustment": click.option(
        "--risk-adjustment", type=float, metavar="LEVEL", help="IFRS 17's, at a confidence level like 0.75."
    ),
    "one_year": click.option(
        "--one-year", is_flag=True, default=None, help="Add next year's claims development result. Slower."
    ),
    "one_year_paths": click.option("--one-year-paths", type=int, metavar="N", help="Default: 2,000."),
    "paid_only": click.option(
        "--paid-only", is_flag=True, default=None, help="Leave case reserves out of the forecast."
    ),
    "threads": click.option("--threads", type=int, metavar="N", help="Default: every core."),
}

json_option = click.option(
    "--json", "as_json", is_flag=True, help="One result a line on standard output, and nothing else."
)
as_of_option = click.option("--as-of", metavar="PERIOD", help="Hide the cells valued after this period.")


def modelling_options(command: Command) -> Command:
    """Add the modelling and reading flags and `--config`, and pass them on as one argument, `config`."""

    @wraps(command)
    def gathered(*args: Any, config: str | None, reading: dict[str, object], **kwargs: Any) -> Any:
        flags = {name: kwargs.pop(name) for name in FLAGS}
        return command(*args, config=load_config(config, flags, reading), **kwargs)

    decorated = reading_options(gathered)
    config = click.option("--config", metavar="FILE", help="A TOML file of settings. Flags go over it.")
    for flag in reversed([*FLAGS.values(), config]):
        decorated = flag(decorated)
    return decorated
