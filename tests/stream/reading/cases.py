"""Read small tables that are written in place, with `/` between the rows."""

import json
import re
import shlex

import pytest

from filters.errors import InputError
from stream.reading.options import ReadOptions
from stream.reading.read import read_table
from tests.support.daemons import run


def read(table, **options):
    return read_table(table.replace(" / ", "\n").encode(), ReadOptions(**options))


def amounts(table, **options):
    """{(origin, development): amount} of a table's only portfolio."""
    (event,) = read(table, **options).events
    return {(cell.origin, cell.development): cell.amount for cell in event.cells if cell.amount is not None}


def refusal(table, **options):
    with pytest.raises(InputError) as caught:
        read(table, **options)
    return str(caught.value)


def said(content, *flags, status=0):
    """What `evoreserve inspect` says of a file: its warnings, or its refusal."""
    return run("inspect", "-", *flags, input=content, status=status).output


def cures(refusal):
    """The options that a refusal names, each as the arguments of a command."""
    return [shlex.split(cure) for cure in re.findall(r"""--\w+ (?:'[^']+'|"[^"]+")""", refusal)]


def paid_with(content, *flags):
    return sum(json.loads(said(content, "--json", *flags))["paid"].values())
