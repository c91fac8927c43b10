"""How figures are written for people."""

import math
from collections.abc import Sequence


def decimals_for(size: float) -> int:
    """Enough decimals to show four digits of an amount of this size."""
    return min(6, max(0, 3 - math.floor(math.log10(abs(size))))) if size else 0


def percent(level: str | float) -> str:
    return f"{float(level) * 100:g}%"


def some_of(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= 4 else f"{', '.join(names[:3])} and {len(names) - 3} more"
