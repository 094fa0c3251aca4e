"""The keys of a ``raim`` scenario."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from gnssins.base.settings import Settings
from gnssins.fusion.settings import BaroSettings
from gnssins.integrity.settings import GnssDetector, RaimSettings, refuse_idle_tables
from gnssins.sim.settings import GnssSettings
from gnssins.study.scenario.kinds import Runs, ScenarioSettings, Seed

MOST_FAULT_RUNS = 5e6  # runs x faults x epochs a second

# The keys of shared tables that matter only in flight.
IDLE_KEYS = {
    "gnss": ("range_rate_noise_m_s", "clock", "lever_arm_m", "orbit_files"),
    "raim": ("detector", "while_isolating", "restore_s", "doppler"),
    "baro": ("rate_hz",),
}

_Biases = Annotated[
    list[Annotated[float, Field(ge=-1e7, le=1e7)]],
    BeforeValidator(lambda given: [given] if isinstance(given, int | float) else given),
]


class Trial(Settings):
    """Steps on one satellite's range, each tried in every run."""

    satellite: str = Field(description="One of `gnss.sky`")
    bias_m: _Biases = Field(min_length=1, description="The size of the step, or a list of sizes")


class RaimStudySettings(ScenarioSettings):
    """Detectors under a sky that stands still: their false alarms, delays and misisolations."""

    runs: Runs = Field(1000, description="For each detector and fault")
    seed: Seed = Field(0, description="Decides every random error")
    detectors: list[GnssDetector] = Field(["whitened"], description="The detectors to compare")
    gnss: GnssSettings = Field(description="The range errors and the `sky`")
    baro: BaroSettings | None = Field(None, description="An altimeter, for `raim.baro`")
    raim: RaimSettings = Field(default_factory=RaimSettings, description="The detectors' keys")
    trial: list[Trial] = Field([], description="The faults; without any, it only calibrates")

    @property
    def faults(self) -> list[tuple[str, float]]:
        return [(trial.satellite, bias_m) for trial in self.trial for bias_m in trial.bias_m]

    @model_validator(mode="after")
    def _keys_have_effect(self) -> Self:
        if not self.detectors or len(set(self.detectors)) < len(self.detectors):
            raise ValueError("detectors: name at least one, and each once")
        if "detector" in self.raim.model_fields_set:
            raise ValueError("raim.detector: list it under `detectors`, above the first table")
        if self.gnss.sky is None:
            raise ValueError(
                "gnss.sky: a raim scenario needs a list of satellites that stand still"
            )
        for name, keys in IDLE_KEYS.items():
            table = getattr(self, name)
            if table and (idle := [key for key in keys if key in table.model_fields_set]):
                raise ValueError(f"{name}.{idle[0]}: has no effect in a raim scenario: remove it")
        if "system_offset_m" in self.gnss.model_fields_set and len(self.gnss.systems) == 1:
            raise ValueError("gnss.system_offset_m: has no effect with one system: remove it")
        if self.raim.baro != (self.baro is not None):
            raise ValueError("raim.baro: `baro = true` and a [baro] table go together")
        refuse_idle_tables(self.raim, self.detectors)
        return self

    @model_validator(mode="after")
    def _faults_can_be_tried(self) -> Self:
        names = [satellite.name for satellite in self.gnss.sky or ()]
        for number, trial in enumerate(self.trial, 1):
            if trial.satellite not in names:
                raise ValueError(f"trial[{number}].satellite: choose among {', '.join(names)}")
        if len(set(self.faults)) < len(self.faults):
            raise ValueError("trial: a satellite has the same bias_m twice: remove one")
        if self.runs * len(self.faults) * max(self.gnss.rate_hz, 1) > MOST_FAULT_RUNS:
            raise ValueError(
                f"runs: times the faults and gnss.rate_hz, the limit is {MOST_FAULT_RUNS:g}: "
                "lower one of them"
            )
        if not self.trial and "runs" in self.model_fields_set:
            raise ValueError("runs: has no effect without a [[trial]]: add one, or remove it")
        if not self.trial and self.sweep:
            raise ValueError("sweep: it compares delays, so add a [[trial]]")
        return self
