"""The keys of an ``allan`` scenario."""

from typing import Self

from pydantic import Field, model_validator

from gnssins.io.autopilot.flight_log import LogSettings
from gnssins.io.tables.imu_log import ImuLogSettings
from gnssins.study.scenario.kinds import ScenarioSettings


class AllanSettings(ScenarioSettings):
    """An IMU's log at rest. `gnssins allan` makes such a scenario from a replay's."""

    imu: ImuLogSettings | None = Field(None, description="Its log; errors there are for comparison")
    log: LogSettings | None = Field(None, description="Or else a PX4 or ArduPilot log")
    from_s: float = Field(0, ge=0, description="The rest begins, counted from the first sample")
    to_s: float | None = Field(None, gt=0, description="It ends; left out, with the log")

    @model_validator(mode="after")
    def _has_one_log(self) -> Self:
        if (self.imu is None) == (self.log is None):
            raise ValueError("imu: give either this table or a [log]")
        if self.to_s is not None and self.to_s <= self.from_s:
            raise ValueError("to_s: must be after from_s")
        return self
