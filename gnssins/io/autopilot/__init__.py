"""The logs of autopilots: PX4's ULog and ArduPilot's DataFlash."""

from gnssins.io.autopilot.flight_log import FlightLog, LogSettings, is_flight_log, read_flight_log

__all__ = ["FlightLog", "LogSettings", "is_flight_log", "read_flight_log"]
