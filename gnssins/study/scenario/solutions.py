"""The ``solutions`` key, and the tables that have an effect only on some of them."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator

from gnssins.base.errors import InputError
from gnssins.fusion.settings import FILTERED, SMOOTHED, UNBOUNDED, SolutionName
from gnssins.integrity.settings import (
    RaimSettings,
    idle_policy,
    refuse_idle_tables,
)

FILTER_OPTIONS = ("downweight_outliers", "zero_velocity", "road_vehicle")


def _each_once(names: list[str]) -> list[str]:
    if not names or len(set(names)) < len(names):
        raise ValueError("name at least one solution, and each once")
    return names


Solutions = Annotated[
    list[Literal[SolutionName, "smoothed"]],
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given),
    AfterValidator(_each_once),
]


def navigator_of(settings: Any, solution: Any) -> SolutionName:
    """The solution that runs forwards under a name of ``solutions``."""
    if solution == SMOOTHED:
        return "loose" if settings.gnss is None else "hybrid"
    name: SolutionName = solution
    return name


def navigators(settings: Any) -> set[SolutionName]:
    return {navigator_of(settings, solution) for solution in settings.solutions}


def refuse_idle_monitors(settings: Any) -> None:
    """Raise ``InputError`` for integrity settings that none of the solutions would heed."""
    solutions, raim = navigators(settings), settings.raim
    needs: dict[str, tuple[Any, tuple[str, ...]]] = {
        "imu_monitor": (settings.imu_monitor, FILTERED),
        "spoofing": (settings.spoofing, FILTERED),
        "raim": (raim, ("hybrid", "loose", "reset", "gnss")),
        "protection": (settings.protection, ("hybrid", "inertial", "gnss")),
    }
    if raim:
        refuse_idle_tables(raim, [raim.detector])
        needs["raim.baro"] = raim.baro, ("hybrid", "reset", "gnss")
    if raim and raim.detector == "inertial":
        needs["raim.detector"] = raim, ("hybrid",)
        needs["raim.baro"] = raim.baro, ("reset", "gnss")
        dropping = raim.while_isolating != "coast"
        needs["raim.while_isolating"] = dropping, ("loose", "reset", "gnss")
    for key, (present, users) in needs.items():
        if present and not set(users) & set(solutions):
            raise InputError(
                f"{key}: has no effect without {' or '.join(users)} among the solutions"
            )


def refuse_idle_options(settings: Any) -> None:
    """Raise ``InputError`` for options of the filter that none of the solutions would heed."""
    solutions, options = navigators(settings), settings.filter
    if settings.smoothed and SMOOTHED not in settings.solutions:
        raise InputError("smoothed: has no effect without smoothed among the solutions")
    if settings.gnss and settings.gnss.delta_ranges and "hybrid" not in solutions:
        raise InputError(
            "gnss.delta_ranges: has no effect without hybrid or smoothed among the solutions"
        )
    for key in FILTER_OPTIONS[1:]:
        if getattr(options, key) and not set(FILTERED) & set(solutions):
            raise InputError(
                f"filter.{key}: has no effect without hybrid or loose among the solutions"
            )
    if options.baro_damping and "inertial" not in solutions:
        raise InputError("filter.baro_damping: has no effect without inertial among the solutions")
    if options.baro_damping and not (settings.baro or getattr(settings, "log", None)):
        raise InputError("filter.baro_damping: needs a [baro] table")


def policy_warnings(settings: Any) -> list[str]:
    idle = "hybrid" in navigators(settings) and idle_policy(settings.raim, settings.protection)
    return [idle] if idle else []


def unbounded_warnings(settings: Any) -> list[str]:
    names = [name for name in UNBOUNDED if settings.protection and name in settings.solutions]
    return [
        f"the {name} solution has no protection level, so it is always under alert"
        for name in names
    ]


def already_warned(raim: RaimSettings) -> RaimSettings:
    """The same settings, of which a navigator will not warn again in every run."""
    return RaimSettings.model_construct(raim.model_fields_set - {"while_isolating"}, **dict(raim))
