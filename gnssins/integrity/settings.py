"""The settings of satellite screening, of the IMU monitor and of protection levels."""

import math
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from gnssins.base.errors import InputError
from gnssins.base.settings import Settings

GnssDetector = Literal["whitened", "cusum", "glt", "snapshot"]
Detector = Literal["whitened", "cusum", "glt", "snapshot", "inertial"]
FlightPhase = Literal["oceanic", "en_route", "terminal", "non_precision_approach", "lpv_200"]

_FalseAlarmTime = Annotated[float, Field(ge=0.01, le=1e9)]
_Length = Annotated[float, Field(gt=0, le=1e7)]
_Risk = Annotated[float, Field(ge=1e-12, le=0.1)]
_Prior = Annotated[float, Field(ge=0, le=0.01)]

# Horizontal and vertical alert limits.
_LIMITS_M = {
    "oceanic": (7400.0, math.inf),
    "en_route": (3700.0, math.inf),
    "terminal": (1850.0, math.inf),
    "non_precision_approach": (556.0, math.inf),
    "lpv_200": (40.0, 35.0),
}

# Of each budget, as in the ARAIM algorithm description for LPV-200: the direction that is harder
# to meet gets nearly all. Without a vertical limit the shares change places.
_SMALL_RISK_SHARE = 0.02
_SMALL_FALSE_ALERT_SHARE = 9e-8 / 3.99e-6

_MOST_STAGGERS = 60


class CusumSettings(Settings):
    """The cumulative sum detector. What is left out is calibrated."""

    decorrelation: float | None = Field(
        None, ge=0, le=1, description="The part of the last residual taken from the next"
    )
    shift_m: _Length | None = Field(
        None, description="The shift looked for; each step subtracts half of it"
    )
    threshold_m: _Length | None = Field(None, description="A sum above it is an alarm")
    isolation: Literal["sums", "first"] | None = Field(
        None,
        description="Blame by the isolation sums, or the first satellite to alarm. Left out: "
        "`sums` if one of their keys is given or there is no correlated error, else `first`",
    )
    look_back_s: float = Field(
        0, ge=0, le=120, description="How long before the alarm the isolation sums begin"
    )
    margin_m: _Length | None = Field(
        None, description="The lead over the second sum that isolates; 3 sigma of one input"
    )

    @model_validator(mode="after")
    def _keys_have_effect(self) -> Self:
        if self.threshold_m is not None and (self.shift_m is None or self.decorrelation is None):
            raise ValueError("threshold_m holds for one shift_m and decorrelation: give both")
        if self.isolation == "first" and (self.look_back_s or self.margin_m):
            raise ValueError('look_back_s and margin_m need isolation = "sums"')
        return self


class GltSettings(Settings):
    """The chi-square test on averaged residuals. A threshold that is left out is calibrated."""

    average_s: float = Field(10, gt=0, le=600, description="The length of each averaged block")
    threshold_m: _Length | None = Field(
        None, description="For the root of the sum of the squared mean residuals"
    )
    redundancy: int | None = Field(
        None,
        ge=1,
        le=60,
        description="The ranges beyond the unknowns for which threshold_m holds: "
        "by default those of a `raim` scenario's sky, and 2 in flight",
    )

    @model_validator(mode="after")
    def _keys_have_effect(self) -> Self:
        if self.redundancy is not None and self.threshold_m is None:
            raise ValueError("redundancy describes threshold_m: give both or neither")
        return self


class WhitenedSettings(Settings):
    """The likelihood ratio test on whitened residuals, and on the filter's innovations."""

    window_epochs: int = Field(24, ge=1, le=500, description="How far back an onset is sought")
    threshold_sigma: float | None = Field(
        None, gt=0, le=1000, description="Replaces the closed-form threshold"
    )
    margin_sigma: float = Field(
        3,
        ge=0,
        le=1000,
        description="Isolates when the two largest squared statistics differ by its square",
    )


class RaimSettings(Settings):
    """How satellites are screened before the navigator uses them."""

    detector: Detector = Field("whitened", description="The test on the ranges")
    false_alarm_time_h: _FalseAlarmTime = Field(
        1000, description="Mean time between false alarms, for all satellites together"
    )
    while_isolating: Literal["coast", "drop_suspects"] = Field(
        "coast", description="Until the fault is isolated: use no satellite, or all but 2 to 4"
    )
    restore_s: float = Field(
        60, gt=0, le=1e6, description="How long an excluded satellite must look healthy"
    )
    baro: bool = Field(False, description="Test the baro height with the ranges, as one more")
    doppler: bool = Field(True, description="Screen the range rates too")
    cusum: CusumSettings = Field(default_factory=CusumSettings, description="For `cusum`")
    glt: GltSettings = Field(default_factory=GltSettings, description="For `glt`")
    whitened: WhitenedSettings = Field(
        default_factory=WhitenedSettings, description="For `whitened` and `inertial`"
    )


def refuse_idle_tables(raim: RaimSettings, detectors: Collection[Detector]) -> None:
    """Raise ``InputError`` if a detector has settings but is not among those that run."""
    running = {"whitened" if detector == "inertial" else detector for detector in detectors}
    for name in ("cusum", "glt", "whitened"):
        table = getattr(raim, name)
        if name not in running and table.model_dump() != type(table)().model_dump():
            raise InputError(
                f"[raim.{name}] has no effect, as the `{name}` detector does not run: "
                "choose it or remove the table"
            )


class ImuMonitorSettings(Settings):
    """The monitor that finds soft IMU faults."""

    false_alarm_time_h: _FalseAlarmTime = Field(10000, description="Mean time between false alarms")
    step_s: float = Field(10, ge=0.1, le=600, description="The time between two tests")
    shift_sigma: float = Field(1, ge=0.05, le=6, description="The shift that `cusum` looks for")
    detector: Literal["matched", "cusum"] = Field(
        "matched",
        description="`matched` looks for the trace of each sensor's fault in the innovations. "
        "`cusum` sums the velocity residuals, and is the default where `shift_sigma` is given",
    )

    @model_validator(mode="before")
    @classmethod
    def _a_shift_means_cusum(cls, given: Any) -> Any:
        if isinstance(given, dict) and "shift_sigma" in given:
            return {"detector": "cusum"} | given
        return given

    @model_validator(mode="after")
    def _keys_have_effect(self) -> Self:
        if self.detector == "matched" and self.shift_sigma != 1:
            raise ValueError('shift_sigma needs detector = "cusum"')
        return self


class SpoofingSettings(Settings):
    """Sub-filters that coast from past times, to find false signals and to go back before them."""

    window_s: float = Field(600, ge=1, le=86400, description="How far back an onset is allowed for")
    stagger_s: float | None = Field(
        None, gt=0, description="The time between two sub-filters; left out, a sixth of the window"
    )
    restore_s: float = Field(
        60, gt=0, le=1e6, description="How long refused signals must agree to be taken back"
    )
    false_alarm_time_h: _FalseAlarmTime = Field(10000, description="Mean time between false alarms")

    @model_validator(mode="after")
    def _few_sub_filters(self) -> Self:
        if not self.window_s / _MOST_STAGGERS <= stagger_s(self) <= self.window_s:
            raise ValueError(f"stagger_s must lie from window_s / {_MOST_STAGGERS} to window_s")
        return self


def stagger_s(spoofing: SpoofingSettings) -> float:
    return spoofing.stagger_s or spoofing.window_s / 6


class ProtectionSettings(Settings):
    """What protection levels assume, and the limits above which they raise an alert."""

    alert_limit_m: _Length | None = Field(None, description="The horizontal alert limit")
    vertical_alert_limit_m: _Length | None = Field(None, description="The vertical one, if any")
    flight_phase: FlightPhase | None = Field(None, description="Sets both limits by name")
    integrity_risk: _Risk = Field(
        1e-7, description="Allowed probability of an error above the level without an alert"
    )
    false_alert_probability: _Risk = Field(3.99e-6, description="Allowed for each epoch")
    satellite_fault_probability: _Prior = Field(1e-5, description="That one satellite is faulty")
    constellation_fault_probability: _Prior = Field(
        0, description="That a whole constellation is; above the risk it takes two constellations"
    )
    nominal_bias_m: float = Field(0, ge=0, le=1e4, description="Bound on a healthy range's bias")
    risk_per: Literal["epoch", "hour", "approach"] = Field(
        "epoch", description="The time for which `integrity_risk` holds; an approach lasts 150 s"
    )

    @model_validator(mode="after")
    def _one_source_of_limits(self) -> Self:
        if (self.alert_limit_m is None) == (self.flight_phase is None):
            raise ValueError("give either alert_limit_m or flight_phase")
        if self.flight_phase is not None and self.vertical_alert_limit_m is not None:
            raise ValueError("flight_phase sets both limits: remove vertical_alert_limit_m")
        return self


def alert_limits_m(protection: ProtectionSettings) -> tuple[float, float]:
    """The horizontal and the vertical limit; the latter is infinite if there is none."""
    if protection.flight_phase is not None:
        return _LIMITS_M[protection.flight_phase]
    return protection.alert_limit_m or math.inf, protection.vertical_alert_limit_m or math.inf


def risk_budgets(protection: ProtectionSettings) -> tuple[float, float]:
    """The horizontal and the vertical part of the integrity risk."""
    return _split(protection, protection.integrity_risk, _SMALL_RISK_SHARE)


def false_alert_budgets(protection: ProtectionSettings) -> tuple[float, float]:
    """The horizontal and the vertical part of the false alert probability."""
    return _split(protection, protection.false_alert_probability, _SMALL_FALSE_ALERT_SHARE)


def _split(protection: ProtectionSettings, total: float, share: float) -> tuple[float, float]:
    small, large = share * total, (1 - share) * total
    return (small, large) if math.isfinite(alert_limits_m(protection)[1]) else (large, small)


def idle_policy(raim: RaimSettings | None, protection: ProtectionSettings | None) -> str | None:
    """The warning for a hybrid solution that was given a policy which its bank overrides."""
    if not (raim and protection and "while_isolating" in raim.model_fields_set):
        return None
    return (
        "raim.while_isolating has no effect on the hybrid solution under [protection]: it keeps "
        "every suspect in use, as the level covers them and isolating needs their data"
    )
