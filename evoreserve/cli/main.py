"""The `evoreserve` command. A subcommand's module is imported only when it runs, so `--help` is quick."""

import gc
from importlib import import_module
from typing import Any

import click

from evoreserve.cli.common.streams import use_utf8
from filters.errors import InputError
from state_store.errors import DamagedStore

# Each command's module, which holds it as `command`, and its line in `--help`.
COMMANDS = {
    "demo": ("service.demo", "Stream the Ontario triangles through the daemon and watch the reserve move."),
    "estimate": ("analysis.estimate", "Reserves for each portfolio in a file. Stores nothing."),
    "inspect": ("analysis.inspect", "What each block of a file is taken for, and why. Fits nothing."),
    "replay": ("service.replay", "Feed a file into a store, a diagonal or a row at a time."),
    "serve": ("service.serve", "The daemon: take events from an inbox, HTTP or Kafka."),
    "show": ("service.show", "The latest results in a store, or all of them."),
    "withdraw": ("signoff.withdraw", "A new result, as if some events had never come."),
    "judge": ("signoff.judge", "Add judgement to a store, or change its horizon or discount rates."),
    "sign": ("signoff.sign", "Mark the latest result as signed."),
    "log": ("signoff.log", "The audit trail: each event, with who sent it, when and why."),
    "report": ("analysis.report", "Write an HTML report of a store or a file."),
    "export": ("analysis.export", "Write results or scenarios to xlsx, CSV or Parquet."),
    "what-if": ("service.what_if", "The result that an event would give. Stores nothing."),
    "revalue": (
        "service.revalue",
        "A store's latest results with other discounting, levels or the one-year view.",
    ),
    "verify": ("service.verify", "Check every checksum and link of a store."),
    "rebuild": ("service.rebuild", "Take a store's events again into a new one, with other settings."),
    "backtest": ("analysis.backtest", "Forecast from the past, and score against what came after."),
    "diagnose": ("analysis.diagnose", "Residuals, factors through time, and how the lines move together."),
    "simulate": (
        "analysis.simulate",
        "Triangles or a feed drawn from the model, with the truth behind them.",
    ),
    "paper": ("analysis.paper", "Our figures beside the paper's tables, for all three filters."),
    "learn-priors": ("analysis.learn_priors", "Learn priors from a book of similar triangles."),
}


class BadInput(click.ClickException):
    exit_code = 2


class Commands(click.Group):
    def main(self, *arguments: Any, **keywords: Any) -> Any:
        use_utf8()
        return super().main(*arguments, **keywords)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        # Modules are never garbage, and searching them for it takes a fifth of a short command's time.
        gc.disable()
        try:
            command: click.Command = import_module(f"evoreserve.cli.{COMMANDS[cmd_name][0]}").command
        finally:
            gc.freeze()
            gc.enable()
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, text) for name, (_, text) in COMMANDS.items()])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise BadInput(str(error)) from None
        except BrokenPipeError:
            raise  # click ends quietly on this one.
        except (DamagedStore, OSError) as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="evoreserve")
def main() -> None:
    """Claims reserves that update as each diagonal or row lands."""
