"""`--runner`, and the pipeline options that pass through to Beam with it."""

import difflib
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

from evoreserve.cli.common.model_options import Command
from stream import logs
from stream.beam import require_beam

if TYPE_CHECKING:
    from stream.beam.runners import Runner


class PassingCommand(click.Command):
    """Keeps unknown options for Beam, but only where a runner is named."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        named = any(each.partition("=")[0] == "--runner" for each in args)
        ctx.ignore_unknown_options = ctx.allow_extra_args = named
        return super().parse_args(ctx, args)


def runner_option(command: Command) -> Command:
    """Add `--runner` to a `PassingCommand`, and pass it on checked, or None for the embedded loop."""

    @wraps(command)
    def checked(*args: Any, runner: str | None, **kwargs: Any) -> Any:
        return command(*args, runner=_runner(runner, kwargs.get("file", "")), **kwargs)

    option: Callable[[Command], Command] = click.option(
        "--runner",
        metavar="NAME",
        help="Run on Apache Beam, such as on DaskRunner or FlinkRunner. Further options go to the pipeline.",
    )
    return option(checked)


def _runner(name: str | None, file: str) -> "Runner | None":
    context = click.get_current_context()
    if name is None:
        if context.args:  # `--runner` was another option's value.
            raise click.UsageError(f"Got unexpected arguments: {' '.join(context.args)}")
        return None
    if file.startswith("--"):
        raise click.UsageError(f"Give FILE before the pipeline's options, such as {file.partition('=')[0]}.")
    ours = [flag for each in context.command.params for flag in each.opts]
    for flag in (each.partition("=")[0] for each in context.args if each.startswith("--")):
        if near := difflib.get_close_matches(flag, ours, 1, 0.87):
            raise click.NoSuchOption(flag, possibilities=near)
    logs.configure("text", "warning")  # Or Beam adds a handler of its own, and each line shows twice.
    require_beam()
    from stream.beam.runners import choose_runner

    return choose_runner(name, context.args)
