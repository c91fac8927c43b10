"""What the case view knows of one line."""

from dataclasses import dataclass

from msgspec import Struct

from filters.arrays import Floats
from filters.kernels.common.arguments import Gaussians
from filters.model.track_record import TrackRecord


class Adequacy(Struct, frozen=True):
    """How case reserves have moved against payments; see `filters.case.adequacy`."""

    squares: float = 0.0  # Of past shifts, fading.
    count: float = 0.0
    distrust: float = 0.0  # From 0 to 1: the share of its weight that the case view has lost.


class CaseRecord(Struct, frozen=True, kw_only=True):
    """All that is the same for every particle. Amounts are in the line's money."""

    now: int  # The latest calendar period that was taken.
    unit: float
    latest: dict[int, tuple[int, float]] = {}  # By open origin: the last usable development and case reserve.
    set_aside: tuple[tuple[int, int], ...] = ()  # The origin and development of those of period `now`.
    blank: tuple[int, ...] = ()  # The origins among those whose zeros stand for figures that nobody had.
    is_broken: bool = False  # Whether all were set aside, as on another basis than the periods before.
    largest: float = 0.0  # Incurred amount, against which a new case reserve is checked.
    years: float = 0.0  # Of development that it has learnt from.
    exceptional: bool = False  # Whether the payments of period `now` were far above their forecasts.
    adequacy: Adequacy = Adequacy()
    track: TrackRecord = TrackRecord()


@dataclass(frozen=True)
class CaseFit:
    record: CaseRecord
    sums: Floats  # (kinds, horizon); see `filters.case.averages`.
    weights: Floats  # (grid,), summing to 1
    gaussians: Gaussians

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (self.sums, self.weights, *self.gaussians))
