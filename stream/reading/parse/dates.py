"""Read the many spellings of dates and periods."""

import calendar
import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from functools import lru_cache
from typing import Literal, NamedTuple

from filters.errors import InputError

DateOrder = Literal["day-first", "month-first"]

_NAMES = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_IN_OTHER_LANGUAGES = (
    "ene(ro)?|gen(naio)?|jän(ner)?",
    "f[eé]v(r|rier|ereiro)?",
    "mär(z)?|mrz|mrt|maart",
    "avr(il)?|abr(il)?",
    "mai(o)?|mei|mag(gio)?|maj",
    "juin|giu(gno)?",
    "juil(l|let)?|lug(lio)?",
    "ao[uû]t?|ago(sto)?",
    "set(tembre|embro)?",
    "okt(ober)?|ott(obre)?|out(ubro)?",
    "nov",
    "déc(embre)?|dez(emb(er|ro))?|dic(i?embre)?",
)
_MONTH = f"({'|'.join(_NAMES)})[a-z]*\\.?"
_YEAR = r"'?(\d{4}|\d\d)"
_SLASHED = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)")
_SPLIT_YEAR = re.compile(r"(\d{4}|\d\d)\s*([-/–_])\s*(\d{4}|\d\d)")
_PREFIX = re.compile(
    r"^(fy|fiscal( year)?|ay|uwy?|uy|py|cy|ye|year|accident year|as (at|of))[ _:-]*(?=[\d'a-z])"
)
_EXCEL_DAYS = range(10_000, 80_000)  # 1927 to 2119
_FOOTNOTE = re.compile(
    r"(?i)(?<=\w)(\s*(\((\d|[a-z])(, ?\w)*\)|\[\w\]|(?<= )\d\)|[*†‡¹²³⁴⁵⁶⁷⁸⁹⁽⁾]+|\.{2,}"
    r"|\(?(unaudited|audited|restated|revised|provisional|note \d+)\)?))+$|^\d\d?\. +(?=\d{4}\b)"
)
_COUNT = re.compile(
    r"(?:(?:development|dev|lag|age|year|yr|quarter|qtr|month|period|paid|cum"
    r"|a[nñ]+(?:o|[eé]e)|jahr|jaar|awj|ej|(?:ab|ent)wicklungsjahr|d[yqm]?|[xyqmtlpv]|n ?\+)[ _.-]*){0,4}"
    r"(-?\d{1,4})(?:\.0+)?[ _.-]*(?:months?|mths?|mos?|m|years?|yrs?|y|quarters?|qtrs?|q|st|nd|rd|th"
    r"|mois|monate?|mes(?:es|i)|maanden)?\.?"
)
_NUMBER_WORDS = {
    word: number
    for language in (
        "one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen",
        "un deux trois quatre cinq six sept huit neuf dix",
        "ein zwei drei vier fünf sechs sieben acht neun zehn",
        "un due tre quattro cinque sei sette otto nove dieci",
        "een twee drie vier vijf zes zeven acht negen tien",
        "un dos tres cuatro cinco seis siete ocho nueve diez",
    )
    for number, word in enumerate(language.split(), 1)
} | {"a": 1, "einem": 1}
_ORDINALS = ["first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth"]
_SPAN = r"(?:years?|quarters?|months?|ans?|années?|jahre?n?|años?|ann[oi]|anos?|jaar|jaren)"
_LATER = re.compile(
    rf"\W*(?:(\w+) {_SPAN} (?:later|after\w*|on|plus tard|après|später|danach|después|más tarde|dopo|depois)"
    rf"|(?:after|après|nach) (\w+) {_SPAN})\W*"
)
_FIRST_CLOSE = re.compile(
    r"\W*((as )?at |in |à |a |am |al |alla |en |no )?(the |la )?(end|close|fine?|ende|final|cierre) "
    r"(of |de |des |del |do |dell\W)\D+|\W*(aan het )?einde? \D*jaar"
    r"|\W*(in )?(the )?(same|initial) (year|estimate)\W*"
)
TIME_OF_DAY = r"[T ]\d\d?:\d\d.*$"


class Moment(NamedTuple):
    """A period of `months` months that starts with `month`, counted from year 0, or one `day` of it."""

    month: int
    months: int
    day: int = 0
    fiscal: bool = False

    @property
    def on_calendar(self) -> bool:
        """Days and months are the calendar's, while years, halves and quarters follow the fiscal year."""
        return self.months == 1

    @property
    def closes_month(self) -> bool:
        year, month = divmod(self.month, 12)
        return self.day >= 28 and self.day >= (28 if month == 1 else calendar.monthrange(year, month + 1)[1])


def whole_number(text: str) -> int | None:
    """`12`, `12.0` or `1.2e1`."""
    if not re.fullmatch(r"[-+]?\d{1,15}([.,]0{1,2}|\.0{4,}|(\.\d+)?[eE]\+?\d\d?)?", text):
        return None
    number = float(text.replace(",", "."))
    return int(number) if number.is_integer() and abs(number) < 1e15 else None


def unmarked(label: str) -> str:
    """`2014 (1)`, `2014*` or `2014 Unaudited` as `2014`."""
    return _FOOTNOTE.sub("", label[:80].strip())


@lru_cache(maxsize=65_536)
def count_in(label: str) -> int | None:
    """The lag or age in `3`, `Dev 3`, `36 months`, `Three years later` or `At end of accident year`."""
    text = unmarked(label).casefold()
    if (number := whole_number(text)) is not None:
        return number
    if found := _COUNT.fullmatch(text[:40]):
        return int(found[1])
    if found := _LATER.fullmatch(text):
        word = found[1] or found[2]
        return _NUMBER_WORDS.get(word, whole_number(word))
    if found := re.fullmatch(rf"(?:(?:at )?(?:the )?end of )?(?:the )?({'|'.join(_ORDINALS)}) {_SPAN}", text):
        return _ORDINALS.index(found[1]) + 1
    return 0 if _FIRST_CLOSE.fullmatch(text) else None


def counts_on(label: str) -> bool:
    """Whether a label such as `One year later` or `N+1` implies a period before it, whatever that is called."""
    text = unmarked(label).casefold()
    return count_in(label) == 1 and bool(_LATER.fullmatch(text) or "+" in text)


def open_ended(label: str) -> int | None:
    """The first lag of a last column such as `10 & +` or `120+`."""
    found = re.fullmatch(
        r"(?i)(?:>=|≥) ?(.+)|(.+?) ?(?:(?:&|and|et|und) ?)?(?:\+|later|over|more|plus)", label
    )
    count = count_in(found[1] or found[2]) if found and count_in(label) is None else None
    return count if count is not None and count < 1500 else None


def years_back(label: str) -> int | None:
    """9 for `N-9`, and 0 for `N`, as Solvency II's forms name origins."""
    found = re.fullmatch(r"(?i)(?:year )?(?:n|y|t|cy)(?: ?[-–−] ?(\d\d?))?", unmarked(label))
    return int(found[1] or 0) if found else None


def date_in(title: str) -> str | None:
    """The date in a title such as `Paid claims as at 30 June 2024`."""
    found = re.search(r"(?i)\b(?:at|of|to|valued|date|au|zum|per):? +(?!.*\b(?:at|of) )([^()]*\d)", title)
    return found[1] if found and is_period(found[1]) else None


def _year(digits: str) -> int:
    return int(digits) + (0 if len(digits) > 2 else 2000 if int(digits) < 70 else 1900)


def _day(year: int, month: int, day: int) -> Moment | None:
    try:
        date(year, month, day)
    except ValueError:
        return None
    return Moment(12 * year + month - 1, 1, day)


def _part(year: int, part: int, months: int) -> Moment | None:
    return Moment(12 * year + (part - 1) * months, months) if 1 <= part <= 12 // months else None


def _numeric(number: int) -> Moment | None:
    if 0 <= number <= 9999:
        return Moment(12 * number, 12)
    if (
        number in _EXCEL_DAYS or 10**11 <= number < 10**13
    ):  # The second is milliseconds, as pandas writes JSON.
        days = number if number in _EXCEL_DAYS else number // 86_400_000 + 25_569
        day = date(1899, 12, 30) + timedelta(days)
        return _day(day.year, day.month, day.day)
    if 180_000 <= number < 230_000:
        return _part(*divmod(number, 100), 1)
    if 18_000_000 <= number < 23_000_000:
        return _day(number // 10_000, number // 100 % 100, number % 100)
    return None


def _formatted(text: str, order: DateOrder) -> Moment | None:
    if found := re.fullmatch(r"(\d{4})[-/.年](\d\d?)[-/.月](\d\d?)日?", text):
        return _day(*map(int, found.groups()))
    if (number := whole_number(text)) is not None:
        return _numeric(number)
    if re.fullmatch(r"\d{5}[.,]\d+", text):
        return _numeric(int(text[:5]))
    if found := _SLASHED.fullmatch(text):
        day, month = (found[1], found[3]) if order == "day-first" else (found[3], found[1])
        return _day(_year(found[4]), int(month), int(day))
    if found := re.fullmatch(r"(\d{4})(?:[-/]|[ -]?m|\.(?=\d\d))(\d\d?)", text):
        return _part(int(found[1]), int(found[2]), 1)
    if found := re.fullmatch(r"(\d\d?)[-/.](\d{4})", text):
        return _part(int(found[2]), int(found[1]), 1)
    for letters, months in (("qtr|q", 3), ("h|s", 6)):
        if found := re.fullmatch(rf"(\d{{1,4}})[-/._ ]*(?:{letters}) ?(\d)", text):
            return _part(_year(found[1]) if len(found[1]) == 2 else int(found[1]), int(found[2]), months)
        if found := re.fullmatch(rf"(?:(?:{letters})(\d)|(\d)(?:{letters}))[-/._ ]*(?:fy ?)?{_YEAR}", text):
            return _part(_year(found[3]), int(found[1] or found[2]), months)
    return _named_month(text)


def _in_english(word: re.Match[str]) -> str:
    names = zip(_NAMES, _IN_OTHER_LANGUAGES, strict=True)
    return next((name for name, others in names if re.fullmatch(others, word[0])), word[0])


def _named_month(text: str) -> Moment | None:
    text = re.sub(r"[^\W\d]{3,}", _in_english, text)
    if found := re.fullmatch(rf"(\d\d?)(?:st|nd|rd|th)?[-/. ]*{_MONTH}[-/, ]*{_YEAR}", text):
        return _day(_year(found[3]), _NAMES.index(found[2]) + 1, int(found[1]))
    if found := re.fullmatch(rf"{_MONTH}[-/ ]*(\d\d?)(?:st|nd|rd|th)?[-/, ]+{_YEAR}", text):
        return _day(_year(found[3]), _NAMES.index(found[1]) + 1, int(found[2]))
    if found := re.fullmatch(rf"{_MONTH}[-/ ]*{_YEAR}", text):
        return _part(_year(found[2]), _NAMES.index(found[1]) + 1, 1)
    if found := re.fullmatch(rf"(\d{{4}})[-/ ]*{_MONTH}", text):
        return _part(int(found[1]), _NAMES.index(found[2]) + 1, 1)
    return None


@lru_cache(maxsize=65_536)
def _bare(label: str) -> str:
    text = re.sub(TIME_OF_DAY, "", unicodedata.normalize("NFKC", unmarked(label)))
    return text.strip().casefold()


def _closing_year(text: str) -> int | None:
    """2020 for `2019/20`."""
    found = _SPLIT_YEAR.fullmatch(_PREFIX.sub("", text))
    if found and (_year(found[1]) + 1) % 10 ** len(found[3]) == int(found[3]):
        return _year(found[1]) + 1
    return None


@lru_cache(maxsize=65_536)
def read_moment(label: str, order: DateOrder = "day-first") -> Moment | None:
    """One label on its own. `read_moments` also uses what the rest of the column shows."""
    text = _bare(label)
    plain = _PREFIX.sub("", text)
    if plain != text and re.fullmatch(r"'?\d\d", plain) and not text.startswith(("year", "accident")):
        plain = str(_year(plain[-2:]))
    moment = _formatted(plain, order)
    if moment is None and (year := _closing_year(text)):
        return Moment(12 * year, 12, fiscal=True)
    return moment._replace(fiscal=True) if moment and re.search("fy|fiscal", text) else moment


def read_either_order(label: str) -> Moment | None:
    """Day first, or else month first."""
    return read_moment(label) or read_moment(label, "month-first")


def is_period(label: str) -> bool:
    return bool(read_either_order(label))


def read_moments(labels: Sequence[str], unit: int | None, order: DateOrder) -> list[Moment | None]:
    """The distinct labels of a column whose header names periods of `unit` months."""
    texts = [_bare(label) for label in labels]
    closing = [_closing_year(text) for text in texts]
    if all(closing) and unit != 1 and (len(texts) > 1 or unit == 12 or texts[0].startswith("f")):
        return [Moment(12 * (year or 0), 12, fiscal=True) for year in closing]
    numbers = [number for text in texts if (number := whole_number(text)) is not None]
    if numbers and len(numbers) == len(texts):
        if unit != 1 and (parts := _year_and_part(numbers, unit)):
            return parts
        if max(numbers) == 99 and min(numbers) == 0 and len(numbers) < 70:
            return [Moment(12 * _year(str(number)), 12) for number in numbers]
        if (
            unit and unit < 12 and min(numbers) >= 0 and max(numbers) < 1000
        ):  # Quarter 1 is the first of year 1.
            return [Moment(12 + (number - 1) * unit, unit) for number in numbers]
    return [read_moment(label, order) for label in labels]


def _year_and_part(numbers: list[int], unit: int | None) -> list[Moment | None] | None:
    """Quarters or halves written `20234` or `202304`."""
    for base in (10, 100):
        pairs = [divmod(number, base) for number in numbers]
        years, parts = {year for year, _ in pairs}, {part for _, part in pairs}
        if not (min(years) >= 1900 and max(years) < 2200 and parts <= {1, 2, 3, 4}):
            continue
        if unit in (3, 6) or base == 10 or (len(years) > 1 and parts >= {1, 2, 3, 4}):
            months = unit if unit in (3, 6) else 6 if len(years) > 1 and parts == {1, 2} else 3
            return [_part(year, part, months) for year, part in pairs]
    return None


def date_order(labels: Iterable[str], place: str, periods: bool) -> DateOrder:
    """Whether the day or the month comes first. Dates that stand for `periods` may all be firsts."""
    dates = [found for label in labels if (found := _SLASHED.fullmatch(_PREFIX.sub("", _bare(label))))]
    day_first, month_first = (sum(int(found[group]) > 12 for found in dates) for group in (1, 3))
    if day_first or month_first:
        return "day-first" if day_first >= month_first else "month-first"
    doubtful = [found for found in dates if int(found[1]) != int(found[3]) and found[2] != "."]
    if not doubtful or (periods and all(int(found[1]) == 1 for found in dates)):
        return "day-first"
    if periods and all(int(found[3]) == 1 for found in dates):
        return "month-first"
    raise InputError(
        f"{place}: {doubtful[0][0]} may have the day or the month first, and no other date shows which. "
        "Give --date-order day-first or --date-order month-first."
    )


def valuation_month(valuation: str | int, lead: int, order: DateOrder | None) -> int:
    """Months from the start of fiscal year 0 to the end of the period or month that `--valuation` names."""
    label = str(valuation)
    moment = read_moment(label, order or date_order([label], "--valuation", False))
    if moment is None:
        raise InputError(f"--valuation {label!r} is not a period. Write it like 2023, 2023Q2 or 2023-06-30.")
    return moment.month + moment.months + (lead if moment.on_calendar else 0)
