"""The evidence for one result. Each part is worked out when it is first asked for."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from msgspec.structs import replace

from evoreserve.evidence.age_to_age import Factors, age_to_age, by_development
from evoreserve.evidence.benchmarks import LineBenchmarks, line_benchmarks
from evoreserve.evidence.drivers import within_the_triangle
from filters.diagnostics.results import LineDiagnosis
from filters.diagnostics.smoothing import diagnose_lines
from filters.errors import InputError
from filters.reserve.forecast import Forecast, forecast
from filters.results import Result
from filters.smc.state import Expectations, State
from filters.triangle.judgement import Judgement

# The smoothed fit needs two or three digits, and the run that makes it is the slowest part of a report.
FIT_PARTICLES = 512


class Difference(NamedTuple):
    """From the paid chain ladder's reserve to ours: it and the `drivers` sum to `ours`."""

    chain_ladder: float
    standard_error: float | None
    ours: float
    drivers: dict[str, float]  # Those that are not zero, largest first.
    by_origin: dict[str, float]
    level_origin: str | None  # The one with the largest part in `level`. None if the fit was not split up.
    judgement: Judgement  # That on the line.


@dataclasses.dataclass
class Evidence:
    """`state` is the one behind `result`."""

    state: State
    result: Result
    threads: int | None

    @cached_property
    def outlook(self) -> Forecast:
        return forecast(self.state, self.threads)

    @cached_property
    def smoothed(self) -> tuple[dict[str, LineDiagnosis], str]:
        """Each line's fit; and if that cannot be had, why not."""
        settings = self.state.settings
        if not settings.capabilities.joint_lines:
            settings = replace(settings, particles=min(settings.particle_count, FIT_PARTICLES))
        try:
            return diagnose_lines(dataclasses.replace(self.state, settings=settings), self.threads), ""
        except InputError as error:
            return {}, str(error)

    @cached_property
    def lines(self) -> dict[str, LineBenchmarks]:
        return {name: line_benchmarks(self.state, name, each) for name, each in self.result.lines.items()}

    @cached_property
    def factors(self) -> dict[str, list[Factors]]:
        state, found = self.state, {}
        for name, line in self.lines.items():
            tails = state.settings.judgement.about(state.portfolio, name).tail
            means = self.expectations.get(name, {})
            found[name] = age_to_age(line, means, tails[-1].factor if tails else None, state.horizon)
        return found

    @cached_property
    def differences(self) -> dict[str, Difference]:
        """For the lines that have a paid chain ladder."""
        return {
            name: self._difference(name, line)
            for name, line in self.lines.items()
            if None in line.methods.get("chain_ladder", {})
        }

    @cached_property
    def expectations(self) -> Expectations:
        return self.outlook.expectations

    @cached_property
    def _unjudged(self) -> Expectations:
        """Without the judgements that change only the forecast up to the horizon."""
        judgement = self.state.settings.judgement
        if not (judgement.inflation or judgement.bornhuetter_ferguson):
            return self.expectations
        return self._under(judgement=judgement.in_fit)

    @cached_property
    def _paid_view(self) -> Expectations:
        if not any(line.views for line in self.outlook.lines.values()):
            return self._unjudged
        return self._under(judgement=self.state.settings.judgement.in_fit, paid_only=True)

    def _under(self, **changes: object) -> Expectations:
        settings = replace(self.state.settings, **changes)
        return forecast(dataclasses.replace(self.state, settings=settings), self.threads).expectations

    def _difference(self, name: str, line: LineBenchmarks) -> Difference:
        """The model's parts are taken away one at a time. What is left of the gap is the driver `rest`."""
        assert line.paid_ladder is not None
        state, summary, today = self.state, self.result.lines[name], self.outlook.lines[name]
        theirs, paid_view = line.methods["chain_ladder"], self._paid_view.get(name, {})
        judged, unjudged = (_total(each.get(name, {})) for each in (self.expectations, self._unjudged))
        beyond = math.fsum(
            mean
            for means in paid_view.values()
            for j, mean in by_development(means, state.horizon).items()
            if j > line.paid_ladder.developments[-1]
        )
        judgement = state.settings.judgement.about(state.portfolio, name)
        is_judged = judgement.inflation or judgement.bornhuetter_ferguson
        drivers = {
            "earlier_version": summary.mean - today.mean,
            "tail": beyond + math.fsum(self.outlook.tails.get(name, {}).values()),
            "judgement": judged - unjudged if is_judged else 0.0,
            "case_reserves": unjudged - _total(paid_view) if today.views else 0.0,
        }
        fit, level_origin = self.smoothed[0].get(name), None
        # The gaussian family's factors add, so they cannot be divided out.
        if (
            fit
            and line.paid_ladder.is_sound
            and theirs[None].reserve > 0
            and state.model.family != "gaussian"
        ):
            parts = within_the_triangle(state, name, line, fit, paid_view, today.calendar_shock is not None)
            drivers |= {
                driver: drivers.get(driver, 0.0) + float(each.sum()) for driver, each in parts.items()
            }
            level_origin = line.labels[(parts["level"] * drivers["level"]).argmax()]
        drivers["rest"] = summary.mean - theirs[None].reserve - math.fsum(drivers.values())
        rounding = 1e-6 * max(abs(summary.mean), abs(theirs[None].reserve))
        return Difference(
            theirs[None].reserve,
            theirs[None].se,
            summary.mean,
            {key: x for key, x in sorted(drivers.items(), key=lambda x: -abs(x[1])) if abs(x) > rounding},
            {label: each.mean - theirs[label].reserve for label, each in summary.origins.items()},
            level_origin,
            judgement,
        )


def _total(expectations: Mapping[int, Sequence[float]]) -> float:
    return math.fsum(mean for means in expectations.values() for mean in means)
