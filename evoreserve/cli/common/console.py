"""Notes and progress for people. They go to standard error, so that results can be piped."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from operator import length_hint
from typing import TypeVar

import click

from stream.reading.read import Reading

Item = TypeVar("Item")


def printable(text: str) -> str:
    """Users' text with its control characters spelt out, so that a name cannot drive the terminal."""
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)


def note(text: str) -> None:
    click.echo("\n".join(map(printable, text.split("\n"))), err=True)


def describe(reading: Reading) -> None:
    """Say how a table was understood."""
    note("\n".join([reading.description, *(f"Warning: {warning}" for warning in reading.warnings)]))


@contextmanager
def progress_bar(description: str, total: int | None = None) -> Iterator[Callable[[int, int | None], None]]:
    """A bar on a terminal, gone when the work is done. Tell it how much is done, and of how much."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    # Standard output is routed above the bar only where it shares the terminal.
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task(description, total=total)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def progress(items: Iterable[Item], description: str, total: int | None = None) -> Iterator[Item]:
    """Yield the items, with a bar."""
    total = total or length_hint(items) or None
    with progress_bar(description, total) as show:
        for done, item in enumerate(items, 1):
            yield item
            show(done, total)
