"""The ``solutions`` key, and the tables that have an effect only on some of them."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from gnssins.base.errors import InputError
from gnssins.fusion.settings import FilterSettings, SolutionName
from gnssins.integrity.settings import (
    ImuMonitorSettings,
    ProtectionSettings,
    RaimSettings,
    refuse_idle_tables,
)

FILTER_OPTIONS = ("downweight_outliers", "zero_velocity", "road_vehicle")


def _each_once(names: list[SolutionName]) -> list[SolutionName]:
    if not names or len(set(names)) < len(names):
        raise ValueError("name at least one solution, and each once")
    return names


Solutions = Annotated[
    list[SolutionName],
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given),
    AfterValidator(_each_once),
]


def refuse_idle_monitors(
    solutions: Sequence[str],
    raim: RaimSettings | None,
    imu_monitor: ImuMonitorSettings | None,
    protection: ProtectionSettings | None,
) -> None:
    """Raise ``InputError`` for integrity settings that none of the solutions would heed."""
    needs = {
        "imu_monitor": (imu_monitor, ("hybrid",)),
        "raim": (raim, ("hybrid", "reset", "gnss")),
        "protection": (protection, ("hybrid", "inertial", "gnss")),
    }
    if raim:
        refuse_idle_tables(raim, [raim.detector])
    if raim and raim.detector == "inertial":
        needs["raim.detector"] = raim, ("hybrid",)
        needs["raim.baro"] = raim.baro, ("reset", "gnss")  # type: ignore[assignment]
        dropping = raim.while_isolating != "coast"
        needs["raim.while_isolating"] = dropping, ("reset", "gnss")  # type: ignore[assignment]
    if protection and protection.nominal_bias_m and {"hybrid", "inertial"} & set(solutions):
        raise InputError("protection.nominal_bias_m: only the gnss solution can allow for it")
    if protection and raim and raim.while_isolating != "coast":  # a bank keeps every suspect
        needs["raim.while_isolating"] = raim, ("reset", "gnss")
    for key, (present, users) in needs.items():
        if present and not set(users) & set(solutions):
            raise InputError(
                f"{key}: has no effect without {' or '.join(users)} among the solutions"
            )


def refuse_idle_options(solutions: Sequence[str], options: FilterSettings) -> None:
    """Raise ``InputError`` for constraints on the motion that none of the solutions would heed."""
    for key in FILTER_OPTIONS[1:]:
        if getattr(options, key) and "hybrid" not in solutions:
            raise InputError(f"filter.{key}: has no effect without hybrid among the solutions")
