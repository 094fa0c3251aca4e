"""A simulated run as a recording: RINEX, an IMU log, a reference, and a scenario for them."""

import json
import tempfile
from collections.abc import Collection
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.base.settings import Settings
from gnssins.fusion.settings import FilterSettings
from gnssins.geo.rotations import rotate
from gnssins.geo.time import WEEK_S, gps_seconds
from gnssins.geo.vectors import ZERO, add, subtract
from gnssins.gnss.epoch import GnssEpoch, observations_of
from gnssins.gnss.fix import least_squares_fix, receiver_model
from gnssins.gnss.orbits.nominal import nominal_orbits
from gnssins.gnss.settings import GnssErrors
from gnssins.ins.samples import TIME, samples_over, table_of
from gnssins.ins.settings import ImuErrors
from gnssins.io.rinex.export import write_rinex
from gnssins.io.tables.air_log import write_air_log
from gnssins.io.tables.baro_log import write_baro_log
from gnssins.io.tables.imu_log import write_imu_log
from gnssins.io.tables.magnetometer_log import write_magnetometer_log
from gnssins.io.tables.reference import write_reference
from gnssins.sim.settings import SENSORS
from gnssins.sim.suite import sense_stretch
from gnssins.study.navigation.case import Case, flight_of
from gnssins.study.navigation.kind import NavigationStudy
from gnssins.study.navigation.monte_carlo import run_numbers
from gnssins.study.navigation.schema import new_sensors
from gnssins.study.replay.schema import IDLE_KEYS
from gnssins.study.scenario.document import FORMAT
from gnssins.study.scenario.kinds import Study
from gnssins.study.scenario.options import Options

MOST_SAMPLES, MOST_EPOCHS = 2_000_000, 100_000

_Tables = dict[str, dict[str, Any]]


def export_study(study: Study, options: Options) -> dict[str, bytes]:
    """The files, by name, that let a simulated run be replayed."""
    if not isinstance(study, NavigationStudy):
        raise study.refusal("kind: only a navigation scenario can be exported")
    if study.settings.sweep is not None:
        raise study.refusal("sweep: only one case can be exported: remove the sweep")
    if study.sources:
        raise InputError("export: a recording has no place for the readings of your sources")
    study.check()
    case = study.ready(options)
    try:
        return _export_run(case, run_numbers(case, options.only_run)[0], study.title)
    except InputError as error:
        raise study.refusal(error) from None


def _export_run(case: Case, run: int, title: str) -> dict[str, bytes]:
    """Phases and faults are in the data, and the replay is not told of them."""
    _check_exportable(case)
    settings, flight = case.settings, flight_of(case)
    sensors = new_sensors(settings, case.orbits, settings.seed, run)
    start = sensors.initial_estimate(flight.start_pose)
    arm_m = add(settings.imu.offset_m, settings.gnss.lever_arm_m)
    sensed: dict[str, list[tuple[float, ...]]] = {name: [] for name in SENSORS}
    epochs: list[GnssEpoch] = []
    tables, antennas, truths = [], [], []
    for stretch in flight.stretches():
        measurements, count = sense_stretch(sensors, stretch), len(stretch.gnss_time_s)
        position_m, _, body_to_ecef = stretch.epoch_state
        antennas.append(np.array(add(position_m, rotate(body_to_ecef, arm_m)))[:, :count])
        tables.append(table_of(measurements.imu))
        epochs += measurements.gnss[:count]
        truths.append(np.vstack(stretch.epoch_state)[:, :count])
        for name, samples in sensed.items():
            samples += map(astuple, getattr(measurements, name))
    model = receiver_model(GnssErrors())  # a replay's reader solves for each system's clock
    fixes = (least_squares_fix(observations_of(epoch), model)["has_position"] for epoch in epochs)
    if not (starts_with_fix := next(fixes)) and not any(fixes):
        raise InputError("export: a replay needs an epoch with four satellites, and there is none")

    start_gps_s = gps_seconds(settings.start.time)
    offset_s, imu, antenna_m = start_gps_s % WEEK_S, np.concatenate(tables), np.hstack(antennas)
    imu[:, TIME] += offset_s
    time_s = offset_s + np.array([epoch.time_s for epoch in epochs])
    logs = {name: np.transpose(samples) for name, samples in sensed.items() if samples}
    keys = _assumptions(case, logs)
    if settings.alignment.method == "given" and starts_with_fix and "imu" in keys:
        angles = {
            key: round(getattr(start, key), 6) for key in ("roll_deg", "pitch_deg", "heading_deg")
        }
        keys["start"] = angles
        keys["alignment"] = settings.resolved_alignment.model_dump(
            include={"tilt_deg", "heading_deg"}
        )
    elif settings.alignment.method != "given" and "imu" in keys:
        rest = {"duration_s"} if settings.alignment.method == "rest" else set()
        keys["alignment"] = settings.alignment.model_dump(include={"method", *rest})

    with tempfile.TemporaryDirectory() as scratch:
        folder, orbits = Path(scratch), case.orbits or nominal_orbits(settings.gnss.systems)
        paths = folder / "gnss.obs", folder / "gnss.nav"
        write_rinex(paths, epochs, start_gps_s, orbits, antenna_m.T)
        # The simulated receiver has applied its mask.
        files = {"observations": paths[0].name, "navigation": [paths[1].name], "mask_deg": 0}
        keys["gnss"] = files | keys["gnss"]
        log = write_imu_log(folder / "imu.csv", samples_over(imu))
        keys["imu"] = log | keys.get("imu", {})
        for name, series in logs.items():
            series[0] += offset_s
            keys[name] = _write_sensor(folder / f"{name}.csv", series, case) | keys[name]
        keys["reference"] = write_reference(
            folder / "reference.csv", time_s, *np.split(np.hstack(truths), [3, 6])
        )
        if any(arm_m):  # the truth is the poses' point
            keys["reference"]["lever_arm_m"] = subtract(ZERO, settings.imu.offset_m)
        top = {"format": FORMAT, "kind": "replay", "title": f"Replay of: {title}"[:300]}
        text = _toml(top | {"solutions": settings.solutions}, keys)
        comment = f"# Run {run} of seed {settings.seed}, simulated. Run this file with gnssins.\n"
        (folder / "replay.toml").write_text(comment + text, encoding="utf-8")
        return {path.name: path.read_bytes() for path in sorted(folder.iterdir())}


def _write_sensor(path: Path, series: Floats, case: Case) -> dict[str, Any]:
    if path.stem == "baro":
        return write_baro_log(path, *series)
    if path.stem == "air_data" and case.settings.air_data:
        return write_air_log(path, series, case.settings.air_data.kind)
    return write_magnetometer_log(path, series)


def _check_exportable(case: Case) -> None:
    settings = case.settings
    if settings.method != "monte_carlo":
        raise InputError('method: a covariance analysis has no run to export: use "monte_carlo"')
    if settings.gnss.sky is not None:
        raise InputError("gnss.sky: RINEX has no satellites that stand still: use constellations")
    for key, rate_hz, most in (
        ("imu.rate_hz", settings.imu.rate_hz, MOST_SAMPLES),
        ("gnss.rate_hz", settings.gnss.rate_hz, MOST_EPOCHS),
    ):
        if not 2 <= rate_hz * case.duration_s <= most:
            raise InputError(
                f"{key}: an export holds 2 to {most} of these, not {rate_hz * case.duration_s:.0f}"
                ": change it, or the flight's length"
            )


def _assumptions(case: Case, sensors: Collection[str]) -> _Tables:
    """What the simulated run's navigator assumed, as the tables of a replay."""
    settings = case.settings

    def keys(table: Settings, kind: type[Settings], name: str) -> dict[str, Any]:
        return table.model_dump(
            include=set(kind.model_fields) - set(IDLE_KEYS.get(name, ())), exclude_none=True
        )

    tables = {"gnss": keys(settings.assumed_gnss, GnssErrors, "gnss")}
    if settings.solutions != ["gnss"]:
        imu = keys(settings.assumed_imu, ImuErrors, "imu")
        preset = ImuErrors(preset=imu["preset"]).model_dump()
        tables["imu"] = {k: v for k, v in imu.items() if k == "preset" or v != preset[k]}
        tables["imu"]["lever_arm_m"] = settings.assumed_gnss.lever_arm_m
    for name in sensors:
        tables[name] = keys(settings.assumed[name], type(settings.assumed[name]), name)
    tables["filter"] = keys(settings.filter, FilterSettings, "filter")
    for name in ("raim", "imu_monitor", "protection", "spoofing"):
        if table := getattr(settings, name):
            tables[name] = table.model_dump(exclude_unset=True, exclude_none=True)
    if "baro" not in sensors:
        tables.get("raim", {}).pop("baro", None)
    return tables


def _toml(top: dict[str, Any], tables: _Tables) -> str:
    def pairs(table: dict[str, Any]) -> list[str]:
        return [f"{key} = {value(item)}" for key, item in table.items()]

    def value(item: Any) -> str:
        if isinstance(item, dict):
            return f"{{ {', '.join(pairs(item))} }}"
        return json.dumps(item, ensure_ascii=False).replace("\x7f", "\\u007f")

    lines = pairs(top)
    for name, table in tables.items():
        lines += ["", f"[{name}]", *pairs(table)]
    return "\n".join(lines) + "\n"
