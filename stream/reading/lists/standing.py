"""Find the rows of a list that should not add to the payments: cancelled ones, credits with no sign, and totals."""

import re

from filters.errors import InputError
from stream.reading.options import Chosen
from stream.reading.parse.headers import listed
from stream.reading.parse.labels import Labels
from stream.reading.parse.vocabulary import words
from stream.reading.triangles.records import Records

_CANCELLED = "void(ed)?|cancell?ed|stopped|stop pay(ment)?|reversed|bounced|storniert|annule|an+ul+a[dt]o"
_REVERSING = "reversal|storno"
_DEBIT_OF = {"credit": "debit", "cr": "dr", "c": "d", "haben": "soll"}


def names_undoing(code: str) -> bool:
    return bool(re.search(rf"\b({_CANCELLED}|{_REVERSING})\b", words(code)))


def _undone(header: str, codes: list[str]) -> dict[str, Chosen]:
    """The codes that cancel a row or turn its sign, each with what it most likely asks for."""
    spelt, flag = {words(code): code for code in codes}, names_undoing(header) and len(codes) == 2
    marked: dict[str, Chosen] = {}
    for word, code in spelt.items():
        if re.fullmatch(_CANCELLED, word) or (flag and word in ("y", "yes", "true", "1", "x")):
            marked[code] = "ignore"
        elif re.fullmatch(_REVERSING, word) or spelt.keys() == {word, _DEBIT_OF.get(word)}:
            marked[code] = "recovery"
    return marked


def check_standing(records: Records, header: str, codes: Labels, claims: Labels, warnings: list[str]) -> None:
    """`codes` and `claims` are those of the first rows. Amounts of both signs are taken to undo themselves."""
    amounts = records.amounts.values[: len(codes.codes)]
    signed = amounts.min() < 0 < amounts.max() or "valuation" in records.labels
    marked = {} if signed else _undone(header, codes.texts)
    # A code that never differs within a claim may be the claim's status, and not the payment's.
    differs = "claim" in records.layout.roles and len(claims.joined(codes, "{}\0{}".format).texts) > len(
        claims.texts
    )
    for code in codes.texts if differs else ():
        if re.fullmatch("(sub ?|claim )?totals?", words(code)):
            marked[code] = "ignore"
    if not amounts[codes.where(marked.__contains__)].any():
        return
    cures = " ".join(f"--measure {code + '=' + marked.get(code, 'paid')!r}" for code in codes.texts)
    doubt = (
        f"{records.table.place}: the rows whose {header!r} is {listed([*marked])} add to the payments, and it seems "
        f"that they should not. Say what each is, as in --column {'measure=' + header!r} {cures}; paid adds a row, "
        "recovery takes it off and ignore leaves it out."
    )
    if differs or re.search("payment|check|cheque", words(header)):
        raise InputError(doubt)
    warnings.append(doubt)
