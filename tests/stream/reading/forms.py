"""The Ontario triangles, written in each of the ways that people keep them."""

import csv
import io
import json
import random
from datetime import date, datetime, timedelta
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet

import evoreserve

with (Path(evoreserve.__file__).parent / "data" / "ontario.csv").open() as file:
    # line, accident year, lag from 1, cumulative paid, premium
    ROWS = [
        (line, 2002 + int(i), int(j), int(paid), int(premium))
        for line, i, j, paid, premium in list(csv.reader(file))[1:]
    ]
HEADERS = ["line", "origin", "development", "cumulative", "exposure"]
PAID = {(line, year, lag): paid for line, year, lag, paid, _ in ROWS}
PREMIUM = {(line, year): premium for line, year, _, _, premium in ROWS}
YEARS, LAGS = range(2003, 2013), range(1, 11)


def increment(line, year, lag):
    return PAID[line, year, lag] - PAID.get((line, year, lag - 1), 0)


def text(rows, delimiter=",", encoding="utf-8", **dialect):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, **dialect).writerows(rows)
    return out.getvalue().encode(encoding)


def workbook(sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(out)
    return out.getvalue()


def long(headers=HEADERS, origin=lambda year: year, development=lambda year, lag: lag, money=lambda x: x):
    return [
        headers,
        *((n, origin(y), development(y, j), money(paid), money(premium)) for n, y, j, paid, premium in ROWS),
    ]


def increments(header, money=lambda x: x):
    rows = ((n, y, j, money(increment(n, y, j)), money(premium)) for n, y, j, _, premium in ROWS)
    return [["LOB", "AY", "Lag", header, "Premium"], *rows]


def valued(spell, header="Valuation Date"):
    headers = ["LOB", "Accident Year", header, "Cumulative Paid", "Earned Premium"]
    return long(headers, development=lambda year, lag: spell(date(year + lag - 1, 12, 31)))


def wide(line, label=lambda lag: lag, corner="Accident Year", future=None, amount=None):
    amount = amount or (lambda *key: PAID[key])
    cells = {
        year: [amount(line, year, j) if (line, year, j) in PAID else future for j in LAGS] for year in YEARS
    }
    return [[corner, "Earned Premium", *map(label, LAGS)], *([y, PREMIUM[line, y], *cells[y]] for y in YEARS)]


def both_wide(**style):
    header = ["Line", *wide("AB", **style)[0]]
    return [header, *([line, *row] for line in ("AB", "DI") for row in wide(line, **style)[1:])]


def with_totals(line):
    header, *rows = wide(line, lambda lag: 12 * lag, amount=increment)
    rows = [[*row, sum(filter(None, row[2:]))] for row in rows]
    totals = ["Total", *(sum(filter(None, column)) for column in list(zip(*rows, strict=True))[1:])]
    title = [["Ontario automobile"], ["Incremental paid claims ($000s) at 31 December 2012"], []]
    return [*title, [*header, "Total"], *rows, totals, [], ["Source: annual statement, page 30"]]


def by_calendar_year():
    rows = ([n, y, PREMIUM[n, y], *(PAID.get((n, y, c - y + 1)) for c in YEARS)] for n, y in PREMIUM)
    return [["LOB", "AY", "Premium", *YEARS], *rows]


def payments(spell=date.isoformat, headers=("Claim No", "LOB", "Accident Date", "Payment Date", "Amount")):
    """Each increment as three payments in dollars and cents."""
    draw, rows = random.Random(1), []
    for line, year, lag, _, premium in ROWS:
        cents = [draw.randrange(10_000), draw.randrange(10_000)]
        for part in (*cents, 100 * increment(line, year, lag) - sum(cents)):
            accident = date(year, 1, 1) + timedelta(draw.randrange(365))
            start = max(accident, date(year + lag - 1, 1, 1))
            paid = start + timedelta(draw.randint(0, (date(start.year, 12, 31) - start).days))
            rows.append((f"C{len(rows)}", line, spell(accident), spell(paid), part / 100, premium))
    draw.shuffle(rows)
    return [[*headers, "Earned Premium"], *rows]


def records(rows):
    return [dict(zip(map(str, rows[0]), row, strict=True)) for row in rows[1:]]


def columnar(rows, write):
    out = io.BytesIO()
    write(pa.Table.from_pylist(records(rows)), out)
    return out.getvalue()


def ipc(new):
    def write(table, out):
        with new(out, table.schema) as writer:
            writer.write(table)

    return write


def european(number, decimals=2):
    return f"{number:,.{decimals}f}".translate(str.maketrans(",.", ".,"))


def accounting(number):
    return f" $({-number:,})" if number < 0 else f" ${number:,} " if number else " $ -   "


def shuffled(rows):
    return [rows[0], *random.Random(2).sample(rows[1:], len(rows) - 1)]


def serial(day):
    return (day - date(1899, 12, 30)).days


def named_once(rows):
    return [["" if i > 1 and row[0] == rows[i - 1][0] else row[0], *row[1:]] for i, row in enumerate(rows)]


def factors(line):
    rows = ([y, None, *(PAID[line, y, j + 1] / PAID[line, y, j] for j in range(1, 2013 - y))] for y in YEARS)
    return [["Accident Year", None, *(f"{12 * j}-{12 * j + 12}" for j in range(1, 10))], *rows]


NAMES = ["Line of Business", "Accident Year", "Age", "Cumulative Paid", "Earned Premium"]
FORMS = {
    "clean": lambda: text(long()),
    "tabs": lambda: text(long(), "\t"),
    "bars": lambda: text(long(), "|"),
    "quoted": lambda: text(long(), quoting=csv.QUOTE_ALL),
    "mac line ends": lambda: text(long(), lineterminator="\r"),
    "utf-8 with a mark": lambda: text(long(), encoding="utf-8-sig"),
    "utf-16": lambda: text(long(), "\t", "utf-16"),
    "utf-16 without a mark": lambda: text(long(), encoding="utf-16-be"),
    "windows-1252": lambda: text(
        [["Société générale – données"], *long(money=lambda x: f"{x} €")], ";", "cp1252"
    ),
    "decimal commas": lambda: text(long(money=european), ";"),
    "thousands points": lambda: text(long(money=lambda x: european(x, 0)), ";"),
    "thousands commas": lambda: text(long(money="{:,}".format)),
    "thousands commas and tabs": lambda: text(long(money="{:,}".format), "\t"),
    "thousands spaces": lambda: text(long(money=lambda x: f"{x:,}".replace(",", "\u202f")), ";"),
    "swiss": lambda: text(long(money=lambda x: f"CHF {x:,.2f}".replace(",", "’")), ";"),
    "accounting": lambda: text(increments("Incremental Paid", accounting)),
    "shuffled with empty rows": lambda: text(
        [part for row in shuffled(long()) for part in (row, [], [""] * 5)]
    ),
    "title and total": lambda: text([["Paid claims"], [], *long(), ["Total", "", "", 1, 2]]),
    "headers in capitals": lambda: text(long([f" {name.upper()} " for name in NAMES])),
    "headers in snake case": lambda: text(
        long(["lob", "accident_year", "dev_lag", "cum_paid", "earned_premium"])
    ),
    "paid, inferred cumulative": lambda: text(long(["LOB", "AY", "Lag", "paid", "Premium"])),
    "values, inferred incremental": lambda: text(increments("values")),
    "lag from 0": lambda: text(long(development=lambda year, lag: lag - 1)),
    "age in months": lambda: text(long(NAMES, development=lambda year, lag: 12 * lag)),
    "months as development": lambda: text(long(development=lambda year, lag: 12 * lag)),
    "calendar year": lambda: text(valued(lambda day: day.year, "Calendar Year")),
    "development year": lambda: text(valued(lambda day: day.year, "Development Year")),
    "iso dates": lambda: text(valued(date.isoformat)),
    "day first": lambda: text(valued("{:%d/%m/%Y}".format)),
    "month first": lambda: text(valued("{:%m/%d/%y}".format)),
    "named months": lambda: text(valued("{:%d-%b-%Y}".format)),
    "yyyymm": lambda: text(valued("{:%Y%m}".format)),
    "yyyymmdd": lambda: text(valued("{:%Y%m%d}".format)),
    "excel serials": lambda: text(valued(serial)),
    "origins as first days": lambda: text(long(origin=lambda year: f"01/01/{year}")),
    "origins as last days": lambda: text(long(origin=lambda year: f"{year}-12-31 00:00:00")),
    "origins with a prefix": lambda: text(long(origin="AY{}".format)),
    "fiscal origins": lambda: text(long(origin=lambda year: f"{year - 1}/{year % 100:02d}")),
    "wide": lambda: text(both_wide()),
    "wide from 0": lambda: text(both_wide(label=lambda lag: lag - 1)),
    "wide in months": lambda: text(both_wide(label=lambda lag: f"{12 * lag} months")),
    "wide from R": lambda: text(both_wide(label="X{}".format, corner="", future="NA")),
    "wide padded with zeros": lambda: text(both_wide(future=0)),
    "wide increments padded with zeros": lambda: text(both_wide(future=0, amount=increment)),
    "wide padded with dashes": lambda: text(both_wide(future="-", label="Dev {}".format)),
    "wide with merged lines": lambda: text(named_once(both_wide())),
    "wide by calendar year": lambda: text(by_calendar_year()),
    "wide blocks": lambda: text([["AB"], *wide("AB"), [], ["DI"], *wide("DI")]),
    "xlsx long": lambda: workbook({"Notes": [["Read me"]], "Data": valued(lambda day: day)}),
    "xlsx sheet per line": lambda: workbook({line: wide(line) for line in ("DI", "AB")}),
    "xlsx long sheet per line": lambda: workbook(
        {line: [row[1:] for row in long() if row[0] in (line, "line")] for line in ("AB", "DI")}
    ),
    "xlsx with titles and totals": lambda: workbook({line: with_totals(line) for line in ("AB", "DI")}),
    "xlsx with factors below": lambda: workbook(
        {n: [*wide(n), [], ["Link ratios"], *factors(n)] for n in ("AB", "DI")}
    ),
    "xlsx with incurred and a total": lambda: workbook(
        {"AB paid": wide("AB"), "AB incurred": wide("DI"), "DI paid": wide("DI"), "Total": wide("AB")}
    ),
    "xlsx with a premium sheet": lambda: workbook(
        {line: [[row[0], *row[2:]] for row in wide(line)] for line in ("AB", "DI")}
        | {"Premium": [["LOB", "AY", "Earned Premium"], *([*key, value] for key, value in PREMIUM.items())]}
    ),
    "parquet": lambda: columnar(valued(lambda day: day), pyarrow.parquet.write_table),
    "arrow file": lambda: columnar(long(), ipc(pa.ipc.new_file)),
    "arrow stream": lambda: columnar(both_wide(), ipc(pa.ipc.new_stream)),
    "json lines": lambda: "\n".join(map(json.dumps, records(long()))).encode(),
    "json array": lambda: json.dumps(records(long()), indent=1).encode(),
    "json lines with mac line ends": lambda: FORMS["json lines"]().replace(b"\n", b"\r"),
    "payments": lambda: text(payments()),
    "payments, day first": lambda: text(payments("{:%d/%m/%Y}".format)),
    "payments, month first with times": lambda: text(payments("{:%m/%d/%Y 09:30}".format)),
    "payments, excel serials": lambda: text(
        payments(serial, ("Ref", "Class", "Date of Loss", "Paid Date", "Paid"))
    ),
    "payments, xlsx": lambda: workbook({"Sheet1": payments(lambda day: day)}),
    "payments, parquet": lambda: columnar(
        payments(lambda day: datetime(day.year, day.month, day.day, 23, 59)), pyarrow.parquet.write_table
    ),
}


def paid_to_date(event):
    """{(line, origin, development): (cumulative amount, exposure)}, however the amounts were given."""
    cells, running = {}, {}
    for cell in event.cells:
        row = cell.line, cell.origin
        if cell.amount is not None:
            running[row] = (
                cell.cumulative if cell.incremental is None else running.get(row, 0) + cell.incremental
            )
            cells[(*row, cell.development)] = running[row], cell.exposure
    return cells


EXPECTED = {(line, str(year), lag): (paid, premium) for line, year, lag, paid, premium in ROWS}
