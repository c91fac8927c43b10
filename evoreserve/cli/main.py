"""The `evoreserve` command. A subcommand's module is imported only when it runs, so `--help` is quick."""

import gc
from importlib import import_module
from typing import Any

import click

from filters.errors import InputError
from state_store.errors import DamagedStore

# Each lives in the module of its name, as `command`.
COMMANDS = {
    "demo": "Stream the Ontario triangles through the daemon and watch the reserve move.",
    "estimate": "Reserves for each portfolio in a file. Stores nothing.",
    "replay": "Feed a file into a store, a diagonal or a row at a time.",
    "serve": "The daemon: take events from an inbox, HTTP or Kafka.",
    "show": "The latest results in a store, or all of them.",
    "report": "Write an HTML report of a store or a file.",
    "export": "Write results or scenarios to xlsx, CSV or Parquet.",
    "what-if": "The result that an event would give. Stores nothing.",
    "revalue": "A store's latest results with other discounting, levels or the one-year view.",
    "verify": "Check every checksum and link of a store.",
    "rebuild": "Take a store's events again into a new one, with other settings.",
    "backtest": "Forecast from the past, and score against what came after.",
    "diagnose": "Residuals, factors through time, and how the lines move together.",
    "simulate": "Triangles or a feed drawn from the model, with the truth behind them.",
    "paper": "Our figures beside the paper's tables, for all three filters.",
    "learn-priors": "Learn priors from a book of similar triangles.",
}


class BadInput(click.ClickException):
    exit_code = 2


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        # Modules are never garbage, and searching them for it takes a fifth of a short command's time.
        gc.disable()
        try:
            command: click.Command = import_module(f"evoreserve.cli.{cmd_name.replace('-', '_')}").command
        finally:
            gc.freeze()
            gc.enable()
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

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
