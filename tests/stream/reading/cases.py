"""Read small tables that are written in place, with `/` between the rows."""

import pytest

from filters.errors import InputError
from stream.reading.options import ReadOptions
from stream.reading.read import read_table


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
