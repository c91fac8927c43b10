"""Cut a table into the triangles that stand beside each other under its header."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from stream.reading.options import ReadOptions
from stream.reading.parse.dated_columns import FEWEST_DIAGONALS, dated_columns, is_valuation
from stream.reading.parse.headers import CASE_ROLES, candidates
from stream.reading.parse.layout import TIMES, Table, across_of
from stream.reading.parse.rows import (
    SheetRow,
    is_data,
    role_named,
    texts_of,
    titles_in,
)
from stream.reading.parse.vocabulary import meaning_of


def by_measure(table: Table, above: list[list[str]], body: Sequence[SheetRow], origin: int) -> list[Table]:
    """Triangles whose columns are named `paid_12` and `incurred_12`, in one header or in two rows of it."""
    headers, first = table.headers, across_of(table.headers)[0]
    if dated_columns(headers) and "claim" in map(role_named, headers):
        return []
    split = (re.fullmatch(r"(\D*[^\W\d_])[ _.-]*(\d{1,4})", header) for header in headers)
    forms = [[(m[1], m[2]) if m and meaning_of(m[1]).measure else ("", "") for m in split]]
    lags = list(headers)
    for index in range(1, len(lags)):  # A merged cell gives its lag once.
        lags[index] = lags[index] or lags[index - 1]
    for names in (*map(texts_of, body[:1]), *above[:1]):
        forms.append(
            [pair if i >= first else ("", "") for i, pair in enumerate(zip(names, lags, strict=False))]
        )
    for form in forms:
        groups: dict[str, dict[int, str]] = defaultdict(dict)
        for index, (name, lag) in enumerate(form):
            if re.search(r"[^\W\d]{2}", name) and across_of([lag]):
                groups[name][index] = lag
        whole = [len({*own.values()}) == len(own) > 1 for own in groups.values()]
        if len(groups) > 1 and all(whole) and any(meaning_of(name).measure for name in groups):
            start = min(min(own) for own in groups.values())
            left = [
                "origin" if i == origin and role_named(h) != "origin" else h
                for i, h in enumerate(headers[:start])
            ]
            shared = table.titles[form is forms[-1] and bool(above) :]
            return [
                replace(
                    table,
                    headers=[*left, *(own.get(i, "") for i in range(start, len(form)))],
                    titles=(name,),
                    headings=shared,
                )
                for name, own in groups.items()
            ]
    return []


def by_valuation(table: Table, options: ReadOptions) -> list[Table]:
    """Valuations across the columns: a loss run for each date if rows are claims, or else a triangle for each name."""
    headers, dated = table.headers, dated_columns(table.headers)
    across = across_of(headers)
    if not dated and len(across) > 1 and all(is_valuation(headers[index]) for index in across):
        dated = {index: ("", headers[index]) for index in across}
    shared = ["" if index in dated else header for index, header in enumerate(headers)]
    found = candidates(shared, {role: name for role, name in options.columns.items() if name in shared})
    paid = any(meaning_of(shared[index]).measure == "paid" for _, index in found.get("amount", ()))
    if not dated or "origin" not in found or found.keys() & {"development", "valuation"}:
        return [table]
    if (paid and "claim" in found) or options.columns.get("amount") in headers:
        return [table]
    unused = {index for role in (*TIMES, "amount", *CASE_ROLES) for _, index in found.get(role, ())}
    shared = ["" if index in unused else header for index, header in enumerate(shared)]
    if "claim" not in found and ({*across} - dated.keys() or not dated_columns(headers, FEWEST_DIAGONALS)):
        return [table]
    groups: dict[str, list[str]] = defaultdict(shared.copy)
    for index, (name, date) in dated.items():
        if "claim" in found:
            groups[date][index] = name or "Amount"
        else:
            groups[name][index] = date
    if "claim" in found:
        return [replace(table, headers=own, valuation=date) for date, own in groups.items()]
    return [
        replace(table, headers=own, titles=(name,), headings=table.all_titles) for name, own in groups.items()
    ]


def column_groups(headers: Sequence[str]) -> list[list[int]]:
    """The columns of each triangle under one header row. A new one starts where a header comes again."""
    groups: list[list[int]] = [[]]
    seen: set[str] = set()
    for index in across_of(headers):
        if headers[index] in seen:
            groups.append([])
            seen.clear()
        groups[-1].append(index)
        seen.add(headers[index])
    return groups


def side_by_side(table: Table, above: list[list[str]], body: Sequence[SheetRow], origin: int) -> list[Table]:
    """Each triangle has a column of origins of its own, or else a title, and then shares the first one's."""
    headers, groups = table.headers, column_groups(table.headers)
    if len(groups) == 1 or min(map(len, groups)) == 1:
        return [table]
    first = next((texts_of(row) for row in body if is_data(row, origin)), [])
    cuts, origins = [0], [origin]
    for before, group in pairwise(groups):
        gap = range(before[-1] + 1, group[0])
        own = [
            i
            for i in gap
            if role_named(headers[i]) == "origin" or first[i : i + 1] == first[origin : origin + 1]
        ]
        origins.append(own[0] if own else origin)
        cuts.append(
            next((i for i in gap if not headers[i] or i in own or role_named(headers[i]) == "line"), group[0])
        )
    spans = [slice(*pair) for pair in pairwise([*cuts, len(headers)])]
    shared = [texts for texts in above if not any(texts[cuts[1] :])]
    parts = []
    for span, own_origin in zip(spans, origins, strict=True):
        titles = titles_in([texts for texts in above if texts not in shared], span)
        if own_origin < span.start and not titles:
            return [table]
        kept = {*range(len(headers))[span], *(range(groups[0][0]) if own_origin < span.start else ())}
        own_headers = [header if index in kept else "" for index, header in enumerate(headers)]
        own_headers[own_origin] = own_headers[own_origin] or "origin"
        parts.append(replace(table, headers=own_headers, titles=titles, headings=titles_in(shared)))
    if len(shared) == len(above):  # Then only the first triangle has a title.
        parts[0] = replace(parts[0], titles=parts[0].headings, headings=())
    return parts
