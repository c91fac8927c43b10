"""A factor's label: its kind and its index, packed into one integer so that arrays of labels sort and match."""

from enum import IntEnum

import numpy as np

from filters.arrays import Integers

_SHIFT = 32


class Kind(IntEnum):
    """The comment says what the index counts. A factor's parents are of its own kind or an earlier one."""

    ANCHOR = 0  # the kind that reverts to it
    SPEED = 1  # nothing: the yearly drift in RISE
    GROWTH = 2  # nothing: the yearly drift in the level
    PATTERN = 3  # knots along development
    TREND = 4  # origins: the lasting part of the level
    LEVEL = 5  # origins
    RISE = 6  # years of origins, from the line's first
    DECAY = 7  # the same
    FIRST = 8  # the same
    SECOND = 9  # the same
    SHOCK = 10  # calendar periods: the standard normal shock that all lines share
    INFLATION = 11  # calendar periods: the yearly rate at which the calendar effect drifts
    CALENDAR = 12  # calendar periods
    TEMPORARY = 13  # calendar periods: a shock to that period alone, which no step keeps


_KINDS = tuple(Kind)
SHAPES = (Kind.RISE, Kind.DECAY, Kind.FIRST, Kind.SECOND)


def label(kind: int, index: int) -> int:
    return (kind << _SHIFT) + index


def labels(kind: int | Integers, indexes: Integers) -> Integers:
    return (kind << _SHIFT) + indexes


def kinds_of(codes: Integers) -> Integers:
    return codes >> _SHIFT


def indexes_of(codes: Integers) -> Integers:
    return codes & ((1 << _SHIFT) - 1)


def ascending(*codes: Integers) -> Integers:
    """The distinct labels in some arrays. For so few, this and `among` are far quicker than NumPy's own."""
    ordered = np.concatenate(codes)
    ordered.sort()
    is_first = np.ones(len(ordered), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=is_first[1:])
    return ordered[is_first]


def among(codes: Integers, others: Integers) -> np.ndarray:
    """Whether each of `codes` is one of the `others`."""
    known = set(others.tolist())
    return np.array([code in known for code in codes.tolist()], dtype=bool)


def split(code: int) -> tuple[Kind, int]:
    return _KINDS[code >> _SHIFT], code & ((1 << _SHIFT) - 1)


def name_of(code: int) -> str:
    """Such as `level:2023`, as a checkpoint names it."""
    kind, index = split(code)
    return f"{kind.name.lower()}:{index}"


def parse(text: str) -> int:
    name, index = text.split(":")
    return label(Kind[name.upper()], int(index))
