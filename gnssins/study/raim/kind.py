"""The ``raim`` kind of scenario: calibrate each detector, then try it on each fault."""

import functools
from typing import Any

import numpy as np

from gnssins.base.errors import InputError
from gnssins.gnss.satellites import SYSTEMS, satellite_number, system_index
from gnssins.integrity.calibration.bench import Bench
from gnssins.integrity.calibration.counting import require_countable, run_tasks
from gnssins.integrity.calibration.geometry import analyze_geometry
from gnssins.integrity.calibration.sky import still_sights
from gnssins.integrity.calibration.thresholds import calibrate
from gnssins.integrity.calibration.trials import try_fault
from gnssins.study.raim.schema import IDLE_KEYS, RaimStudySettings
from gnssins.study.raim.tables import (
    delay_row,
    false_alarm_rows,
    geometry_tables,
    isolation_rows,
    threshold_row,
)
from gnssins.study.results.result import Result
from gnssins.study.scenario.kinds import Study
from gnssins.study.scenario.options import Options

_WORKER_START_EPOCHS = 1e7  # fewer are simulated before workers have started
_EPOCHS_IN_A_TRIAL = 1000  # its cost, in epochs of a false-alarm count
_OVERVIEW = r"^(detector|satellite|bias_m|mean_delay|misisolation|isolated_share)"


class RaimStudy(Study):
    schema = RaimStudySettings
    overview_keys = ("detector", "satellite", "bias_m")
    overview_figure = "mean_delay_s"
    overview_extras = ("missed_share",)
    tables_by_key = {"isolation": "trial"}
    settings: RaimStudySettings

    def check(self) -> str:
        settings = self.settings
        try:
            require_countable(self._bench, settings.raim.false_alarm_time_h)
        except InputError as error:
            raise self.refusal(f"raim.false_alarm_time_h: {error}") from None
        try:
            self._bench.require_testable()
        except InputError as error:
            raise self.refusal(f"gnss.sky: {error}") from None
        trials = f", and {settings.runs} runs of {len(settings.faults)} faults" * bool(
            settings.trial
        )
        return f"false alarms counted{trials}: {', '.join(settings.detectors)}"

    def effort(self) -> tuple[int, float]:
        """Of the trials alone, as the counts of false alarms are cached."""
        settings = self.settings
        return 0, len(settings.detectors) * settings.runs * len(
            settings.faults
        ) * _EPOCHS_IN_A_TRIAL

    def further_tables(self) -> list[str]:
        return ["false_alarms", "geometry", "correlations", *super().further_tables()]

    def run(self, options: Options) -> Result:
        import pandas as pd

        settings, faults = self.settings, self.settings.faults
        names = [satellite.name for satellite in settings.gnss.sky or ()]
        epochs = require_countable(self._bench, settings.raim.false_alarm_time_h)
        epochs += settings.runs * len(faults) * _EPOCHS_IN_A_TRIAL
        jobs = options.cores if options.jobs or epochs > _WORKER_START_EPOCHS else 1
        rows: dict[str, list[dict[str, Any]]] = {
            name: [] for name in ("thresholds", "delays", "isolation", "false_alarms")
        }
        calibrated: dict[str, Any] = {}
        for detector in settings.detectors:
            progress = functools.partial(options.progress, f"Counting false alarms of {detector}")
            bench = self._bench.with_raim(detector=detector)
            try:
                bench, curve = calibrate(bench, seed=settings.seed, jobs=jobs, progress=progress)
            except InputError as error:
                raise self.refusal(error) from None
            if detector != "snapshot":
                calibrated[detector] = getattr(bench.raim, detector)
            rows["thresholds"].append(threshold_row(detector, curve))
            rows["false_alarms"] += false_alarm_rows(detector, curve)
            self._warn_if_too_many(rows["thresholds"][-1])

            if faults:
                try_fault(bench, 0, 1e7, 1, 0)  # compiles once, for all workers
            tasks = [(bench, names.index(s), m, settings.runs, settings.seed) for s, m in faults]
            for index, trials in enumerate(run_tasks(try_fault, tasks, jobs)):
                satellite, bias_m = faults[index]
                labels = {"detector": detector, "satellite": satellite, "bias_m": bias_m}
                rows["delays"].append(labels | delay_row(trials))
                rows["isolation"] += [labels | row for row in isolation_rows(trials)]
                options.progress(f"Trying {detector}", index + 1, len(faults))

        geometry = analyze_geometry(self._bench.with_raim(detector="snapshot"))
        tables = {name: pd.DataFrame(table) for name, table in rows.items() if table}
        tables |= geometry_tables(settings, geometry)
        overview = tables["delays"].filter(regex=_OVERVIEW) if faults else tables["thresholds"]
        if faults and tables["delays"]["missed_share"].any():
            overview = overview.assign(missed_share=tables["delays"]["missed_share"])
            self.warnings.append("some faults were missed for an hour, and count as found then")
        self.settings = settings.model_copy(
            update={"raim": settings.raim.model_copy(update=calibrated)}
        )
        dilutions = {name: getattr(geometry, name) for name in ("pdop", "hdop", "vdop")}
        runs = settings.runs * bool(faults)
        return self.result({"overview": overview, **tables}, runs=runs, **dilutions)

    def _warn_if_too_many(self, row: dict[str, Any]) -> None:
        wanted_h = self.settings.raim.false_alarm_time_h
        if row["false_alarm_time_high_h"] < wanted_h:
            self.warnings.append(
                f"`{row['detector']}` raises a false alarm every {row['false_alarm_time_h']:.3g} h "
                f"at its stated threshold, not every {wanted_h:g} h: leave it out to have it set"
            )

    def resolved(self) -> dict[str, Any]:
        settings, resolved = self.settings, super().resolved()
        unused = [name for name in ("cusum", "glt", "whitened") if name not in settings.detectors]
        for name, keys in (*IDLE_KEYS.items(), ("raim", unused)):
            for key in keys if name in resolved else ():
                del resolved[name][key]
        if len(settings.gnss.systems) == 1:
            del resolved["gnss"]["system_offset_m"]
        if not settings.trial:
            del resolved["runs"]
        return resolved

    @functools.cached_property
    def _bench(self) -> Bench:
        gnss, baro, sky = self.settings.gnss, self.settings.baro, self.settings.gnss.sky or ()
        numbers = [satellite_number(satellite.name) for satellite in sky]
        scales = [getattr(gnss.error_scale, SYSTEMS[system_index(number)]) for number in numbers]
        azimuth_rad, elevation_rad = np.radians([(s.azimuth_deg, s.elevation_deg) for s in sky]).T
        model = None
        if baro is not None:
            model = baro.noise_m, baro.correlated_error_m, baro.correlated_error_time_s
        sights = still_sights(numbers, azimuth_rad, elevation_rad, gnss, model, scales)
        return Bench(self.settings.raim, gnss, sights, model)
