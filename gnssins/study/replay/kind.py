"""The ``replay`` kind of scenario: a recording goes through each solution's navigator."""

import functools
import math
from typing import Any
from weakref import WeakKeyDictionary

from gnssins.base.errors import InputError
from gnssins.geo.time import DEFAULT_START_TIME, WEEK_S, calendar_date, gps_to_utc
from gnssins.gnss.settings import GnssErrors
from gnssins.integrity.calibration.thresholds import require_resolvable, resolve_raim
from gnssins.io.paths import as_given
from gnssins.sim.settings import SENSORS, Phase
from gnssins.study.replay.inputs import Inputs, read_inputs
from gnssins.study.replay.outages import check_outages
from gnssins.study.replay.playing import Prepared, Replay
from gnssins.study.replay.schema import IDLE_KEYS, LOGGED, ReplaySettings
from gnssins.study.replay.start import Starter
from gnssins.study.results.dense import check_rows
from gnssins.study.results.phases import phase_label
from gnssins.study.results.result import Result
from gnssins.study.scenario.document import Document
from gnssins.study.scenario.kinds import Study
from gnssins.study.scenario.options import Options
from gnssins.study.scenario.solutions import already_warned, policy_warnings, unbounded_warnings

# What the latest check has read, for the run that follows. Only one is kept, or a sweep would hold
# the recording once for each of its cases.
_checked: WeakKeyDictionary[Study, dict[str, Prepared]] = WeakKeyDictionary()


class ReplayStudy(Study):
    schema = ReplaySettings
    overview_keys = ("solution",)
    tables_by_key = {"faults": "fault", "outages": "outages", "outage_medians": "outages"}
    tables_by_key |= {"residuals": "gnss", "smoothed": "smoothed"}
    settings: ReplaySettings

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        scored = self.settings.reference is not None or self.settings.gnss is None
        self.overview_figure = "horizontal_rms_m" if scored else "horizontal_sigma_m"

    def check(self) -> str:
        prepared = self._prepared()
        _checked.clear()
        _checked[self] = prepared
        inputs, starter = next(iter(prepared.values()))
        try:
            for solution in self.settings.inertial_solutions:
                check_outages(self.settings.outages, prepared[solution][0])
            if self.settings.raim:
                require_resolvable(self.settings.raim, _screened(prepared))
        except InputError as error:
            raise self.refusal(error) from None
        span, what = inputs.span, "fixes" if inputs.own_fixes else "epochs"
        week = "" if span.week is None else f" of GPS week {span.week}"
        how = f"; {starter.alignment.method} alignment" if self.settings.inertial_solutions else ""
        return (
            f"{len(inputs.epochs)} {what} in {span.last_s - span.first_s:.0f} s{week}: "
            f"{', '.join(self.settings.solutions)}{how}"
        )

    def _prepared(self) -> dict[str, Prepared]:
        """By solution."""
        settings = self.settings
        try:
            inputs, warnings = read_inputs(settings, self.document.folder)
            for own in inputs.values():
                check_rows(settings.smoothed, own.span.last_s - own.span.first_s, len(own.imu))
            starters = {kind: Starter(settings, own) for kind, own in inputs.items()}
        except InputError as error:
            raise self.refusal(error) from None
        self.warnings += warnings + [text for own in starters.values() for text in own.warnings]
        self.warnings += policy_warnings(settings) + unbounded_warnings(settings)
        kinds = {solution: settings.takes_fixes(solution) for solution in settings.solutions}
        return {solution: (inputs[kind], starters[kind]) for solution, kind in kinds.items()}

    def run(self, options: Options) -> Result:
        prepared = _checked.pop(self, None) or self._prepared()
        inputs, starter = next(iter(prepared.values()))
        if raim := self.settings.raim:
            progress = functools.partial(options.progress, "Calibrating RAIM")
            raim = resolve_raim(raim, _screened(prepared), jobs=options.cores, progress=progress)
            self.settings = self.settings.model_copy(update={"raim": already_warned(raim)})
        replay = Replay(self.settings, prepared, options.progress)
        try:
            tables = replay.tables()
        except InputError as error:
            raise self.refusal(". ".join([str(error), *starter.warnings])) from None
        self.warnings += starter.warnings + replay.warnings
        self.warnings = [as_given(text, self.document.folder) for text in self.warnings]
        span, method = inputs.span, "level" if starter.is_level else starter.alignment.method
        facts: dict[str, Any] = {"reference_name": inputs.reference_name}
        facts |= {"residuals_of": replay.residuals_of, "start_time": _start_time(inputs)}
        for own, _ in prepared.values():
            facts |= (
                dict(zip(("fix_delay_s", "fix_velocity_delay_s"), own.delays, strict=True))
                if own.own_fixes
                else {}
            )
        return self.result(
            tables,
            gps_week=span.week,
            duration_s=span.last_s - span.first_s,
            rate_hz=inputs.rate_hz,
            alignment=method if self.settings.inertial_solutions else None,
            scored_from_s=replay.scored_s[0],
            phases=_phases(self.settings, inputs),
            **{name: value for name, value in facts.items() if value is not None},
        )

    def resolved(self) -> dict[str, Any]:
        idle: Any = {table: set(keys) for table, keys in IDLE_KEYS.items()}
        idle["alignment"] = set(type(self.settings.alignment).model_fields).difference(
            self.settings.alignment.model_fields_set
        )
        # What is left out of these has a replay's own default, or one that the data decide.
        for name in SENSORS:
            if table := getattr(self.settings, name):
                idle[name] = set(type(table).model_fields) - table.model_fields_set
        resolved = self.settings.model_dump(mode="json", exclude_none=True, exclude=idle)
        for name in LOGGED:
            if tuned := getattr(self.settings.filter, name):
                resolved["filter"][name] = tuned.model_dump(mode="json", exclude_unset=True)
        return resolved


def _start_time(inputs: Inputs) -> str | None:
    """In UTC; or the day alone, or nothing, if the files tell no more."""
    span = inputs.span
    if span.week is None:
        return None if inputs.date is DEFAULT_START_TIME else f"{inputs.date:%Y-%m-%d}"
    utc_s = gps_to_utc(span.week * WEEK_S + span.first_s)
    return f"{calendar_date(round(float(utc_s))):%Y-%m-%d %H:%M:%S} UTC"


def _screened(prepared: dict[str, Prepared]) -> GnssErrors:
    """The errors for which RAIM is calibrated: those of the ranges, if a solution takes them."""
    return min(prepared.values(), key=lambda own: bool(own[0].own_fixes))[1].gnss


def _phases(settings: ReplaySettings, inputs: Inputs) -> list[dict[str, Any]]:
    phases, first_s, last_s = settings.phase, inputs.span.first_s, inputs.span.last_s
    if not phases or phases[0].from_s > 0:
        phases = [Phase(from_s=0), *phases]
    ends_s = [*(phase.from_s for phase in phases[1:]), math.inf]
    return [
        {
            "from_s": first_s + phase.from_s,
            "to_s": min(first_s + end_s, last_s),
            "label": phase_label(phase, "baro" in inputs.aids),
        }
        for phase, end_s in zip(phases, ends_s, strict=True)
    ]
