"""The scenario that ``gnssins allan`` stands for."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from gnssins.base.errors import InputError
from gnssins.io.autopilot.flight_log import LogSettings
from gnssins.io.autopilot.signature import is_flight_log
from gnssins.study.scenario.document import FORMAT, Document, read_document


def allan_document(log: str, scenario: str | None) -> Document:
    """``log`` is a table that the scenario's ``[imu]`` describes, a flight log, or a scenario."""
    path = Path(log)
    if (
        not scenario
        and path.is_file()
        and path.suffix.lower() != ".toml"
        and not is_flight_log(path)
    ):
        raise InputError(
            f"{log}: its columns and units must be described: add --scenario with a file that "
            "has an [imu] table"
        )
    document = read_document(scenario or log)
    given = document.tables
    if given.get("kind") == "allan":
        tables = dict(given)
    else:
        tables = {"format": FORMAT, "kind": "allan", "title": f"The noise of {path.name}"[:300]}
        tables |= {
            name: given[name] for name in ("imu", "log") if isinstance(given.get(name), dict)
        }
    if "log" in tables:
        tables["log"] = {k: v for k, v in tables["log"].items() if k in LogSettings.model_fields}
    described: Any = tables.get("log") or tables.get("imu")
    if not isinstance(described, dict) or not described.keys() & {"file", "accel", "gyro"}:
        raise InputError(f"{document.label}: has no [imu] table that describes a log's columns")
    if scenario:
        described["file"] = str(path.absolute())
    return replace(document, tables=tables)
