"""The long runs behind docs/trust.md: ``python validation/trust.py [PART]...``."""

import functools
import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
from flights import Flown, each, pick, random_flight
from parts import main, show
from upsets import AT_THE_START, UPSETS

from gnssins.fusion.output import DESCRIPTION_FIELDS, describe
from gnssins.geo.pose import ecef_to_pose
from gnssins.integrity.detectors.records import DETECTED

KINDS = list(UPSETS)
_SETTLED_S = 120, 180  # after the upset
_DETECTORS = (None, {}, {"detector": "inertial"}, {"detector": "snapshot"})
# RAIM, the IMU monitor, the bank, and down-weighting.
_OPTIONS = list(
    itertools.product(_DETECTORS, (None, {}), (None, {"alert_limit_m": 1e7}), (False, True))
)


def upset_flight(
    seed: int, adapt: bool = True, solution: str = "hybrid"
) -> tuple[Flown, float, str]:
    """A random flight, and the time and the kind of its upset."""
    random, kind = np.random.default_rng([11, seed]), KINDS[seed % len(KINDS)]
    time_s = 0.0 if kind in AT_THE_START else float(random.integers(30, 120))
    keys = random_flight(random, time_s + _SETTLED_S[1])
    raim, imu_monitor, protection, downweight = pick(random, *_OPTIONS)
    keys |= {"raim": raim, "imu_monitor": imu_monitor, "protection": protection}
    keys["filter"] = {"downweight_outliers": downweight, "adapt": adapt}
    keys["gnss"]["constellations"] = pick(random, ["gps"], ["gps"], ["gps", "galileo"])
    keys["gnss"]["lever_arm_m"] = pick(random, [0.0, 0.0, 0.0], [1.0, 0.5, -1.5])
    if random.random() < 0.15:
        keys["phase"] = [{"from_s": 0, "doppler": False}]
    if solution == "loose":
        keys |= {"solutions": [solution], "protection": None, "raim": None if raim is None else {}}
    spoil = UPSETS[kind](random, time_s, keys)
    flown = Flown(keys)
    spoil(flown)
    return flown, time_s, kind


def upset_run(seed: int, adapt: bool = True, solution: str = "hybrid") -> dict[str, Any]:
    flown, upset_s, kind = upset_flight(seed, adapt, solution)
    hybrid, receiver = flown.track(), flown.track("gnss")

    def rms_m(track: Any, solved: Any = True) -> float:
        late = solved & (track.outputs["time_s"] >= upset_s + _SETTLED_S[0])
        return math.sqrt(np.mean(track.horizontal_m[late] ** 2)) if late.any() else math.inf

    status = hybrid.outputs["status"]
    flagged = (status["doubts"] != 0) | (status["raim"] == DETECTED)
    beyond = (np.abs(hybrid.errors_m) > 5 * hybrid.sigmas_m).any(axis=0)
    hybrid_m = math.inf if hybrid.diverged else rms_m(hybrid)
    # A receiver that RAIM leaves without a fix sets no standard, and then the bar is 5 m.
    receiver_m = rms_m(receiver, receiver.outputs["status"]["satellites_used"] > 0)
    return {
        "seed": seed,
        "upset": kind,
        "hybrid_m": hybrid_m,
        "receiver_m": receiver_m,
        "recovered": hybrid_m <= 2 * (receiver_m if receiver_m < math.inf else 0) + 5,
        "diverged": hybrid.diverged,
        "epochs": len(status),
        "flagged": int(flagged.sum()),
        "wrong": int(beyond.sum()),
        "silently_wrong": int((beyond & ~flagged).sum()),
        "events": len(hybrid.events),
    }


def summary(runs: pd.DataFrame) -> dict[str, Any]:
    epochs = runs["epochs"].sum()
    return {
        "runs": len(runs),
        "not_recovered": int((~runs["recovered"]).sum()),
        "diverged": int(runs["diverged"].sum()),
        "wrong_percent": 100 * runs["wrong"].sum() / epochs,
        "silently_wrong_percent": 100 * runs["silently_wrong"].sum() / epochs,
        "flagged_percent": 100 * runs["flagged"].sum() / epochs,
    }


def upsets() -> None:
    """Random flights with one upset each, and as many as one kind has with none."""
    for solution, adapt, each_kind in (
        ("hybrid", True, 40),
        ("hybrid", False, 10),
        ("loose", True, 10),
    ):
        run = functools.partial(upset_run, adapt=adapt, solution=solution)
        runs = pd.DataFrame(each(run, range(each_kind * len(KINDS))))
        kinds = [{"upset": kind} | summary(own) for kind, own in runs.groupby("upset", sort=False)]
        total = {"upset": "all upsets"} | summary(runs[runs["upset"] != "none"])
        show(f"Upsets of {solution}, with filter.adapt = {adapt}", [*kinds, total])


def heading_run(preset: str, parked: bool, seed: int, wait_s: float = 1800) -> np.ndarray:
    """The heading's error and sigma at each epoch of a long wait and some turns; (2, n)."""
    start = {"speed_m_s": 0 if parked else 60, "heading_deg": seed * 37 % 360}
    legs = [{"duration_s": wait_s}, *[{"duration_s": 20, "speed_change_m_s": 30}] * parked]
    legs += [{"duration_s": 30, "turn_deg": turn_deg} for turn_deg in (90, -90)]
    keys = {"seed": seed, "imu": {"preset": preset, "rate_hz": 10}, "leg": legs, "phase": []}
    flown = Flown(
        keys
        | {"gnss": {}, "baro": None, "alignment": {}, "solutions": ["hybrid"]}
        | {f"start.{key}": value for key, value in start.items()}
    )
    found = dict(zip(DESCRIPTION_FIELDS, describe(flown.track().outputs).T, strict=True))
    true_deg = ecef_to_pose(flown.time_s, flown.stretch.epoch_state)[-1]
    return np.array(
        [(found["heading_deg"] - true_deg + 180) % 360 - 180, found["heading_sigma_deg"]]
    )


def heading_figures(runs: np.ndarray) -> dict[str, float]:
    """From some results of ``heading_run``."""
    errors_deg, sigmas_deg = np.abs(runs[:, 0]), runs[:, 1]
    rms_deg, sigma_deg = (np.sqrt(np.mean(part**2, axis=0)) for part in (errors_deg, sigmas_deg))
    return {
        "largest_rms_deg": rms_deg.max(),
        "largest_sigma_deg": sigma_deg.max(),
        "least_within_3_sigma_share": (errors_deg <= 3 * sigmas_deg).mean(axis=0).min(),
        "largest_sigma_over_rms": (sigma_deg / rms_deg).max(),
        "worst_after_the_turns_deg": errors_deg[:, -1].max(),
    }


def heading() -> None:
    """Half an hour parked or flying straight, then turns."""
    rows = []
    for preset, parked in itertools.product(("consumer", "industrial"), (True, False)):
        runs = np.array(each(functools.partial(heading_run, preset, parked), range(200)))
        rows.append({"imu": preset, "parked": parked} | heading_figures(runs))
    show("The heading, 200 runs each", rows)


if __name__ == "__main__":
    main(upsets, heading)
