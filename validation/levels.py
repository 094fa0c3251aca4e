"""The campaigns on protection levels and spoofing: ``python validation/levels.py [PART]...``."""

import functools
import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
from faults import faulty_flight, spoofed_keys
from flights import Flown, Track, each
from parts import main, show

import gnssins

_EXCLUSIONS = ("satellite_excluded", "constellation_excluded")
_AT_THEIR_PRIORS = {
    "integrity_risk": 1e-2,
    "satellite_fault_probability": 4e-3,
    "constellation_fault_probability": 1e-2,
}


def over_level(track: Track) -> np.ndarray:
    """The error over its level at each epoch, in the worse of the two directions."""
    status = track.outputs["status"]
    return np.maximum(
        track.horizontal_m / status["horizontal_protection_m"],
        np.abs(track.errors_m[2]) / status["vertical_protection_m"],
    )


def fault_run(seed: int, priors: bool = False) -> dict[str, Any]:
    flown, subject, onset, size_m = faulty_flight(seed, _AT_THEIR_PRIORS if priors else {}, priors)
    track = flown.track()
    status, ratios = track.outputs["status"], over_level(track)
    levels_m = status["horizontal_protection_m"]
    excluded = [event.subject for event in track.events if event.event in _EXCLUSIONS]
    restored = [event.subject for event in track.events if event.event.endswith("restored")]
    wrong = [one for one in excluded if one != subject and not _belongs(one, subject)]
    return {
        "seed": seed,
        "fault": "none" if not subject else "constellation" if subject.islower() else "satellite",
        "onset": onset,
        "size_m": size_m,
        "diverged": track.diverged,
        "epochs": len(ratios),
        "misleading": int((ratios > 1).sum()),
        "worst": ratios.max(),
        "bounded": np.isfinite(levels_m).mean(),
        "available": (levels_m < 556).mean(),
        "level_m": np.median(levels_m),
        "right": subject in excluded,
        "wrong": bool(wrong),
        "wrong_at_the_end": any(excluded.count(one) > restored.count(one) for one in wrong),
    }


def _belongs(satellite: str, system: str) -> bool:
    return {"G": "gps", "R": "glonass", "E": "galileo"}.get(satellite[0]) == system


def fault_summary(runs: pd.DataFrame) -> dict[str, Any]:
    return {
        "runs": len(runs),
        "diverged": int(runs["diverged"].sum()),
        "epochs": int(runs["epochs"].sum()),
        "misleading_epochs": int(runs["misleading"].sum()),
        "largest_error_over_level": runs["worst"].max(),
        "median_level_m": runs["level_m"].median(),
        "bounded_percent": 100 * runs["bounded"].mean(),
        "under_556_m_percent": 100 * runs["available"].mean(),
        "right_exclusions": int(runs["right"].sum()),
        "wrong_exclusions": int(runs["wrong"].sum()),
        "not_undone": int(runs["wrong_at_the_end"].sum()),
    }


def faults() -> None:
    """Every run has one fault, of a satellite or of a constellation."""
    runs = pd.DataFrame(each(fault_run, range(5000)))
    show(
        "One fault each",
        [{"fault": kind} | fault_summary(own) for kind, own in runs.groupby("fault")],
    )
    if (runs["worst"] > 1).any():
        show("Runs that misled", runs[runs["worst"] > 1].to_dict("records"))


def priors() -> None:
    """Faults drawn at their priors, and a risk that is large enough to be counted."""
    runs = pd.DataFrame(each(functools.partial(fault_run, priors=True), range(5000, 5500)))
    faulty = {"with_a_fault": int((runs["fault"] != "none").sum())}
    show(f"At {_AT_THEIR_PRIORS}", [faulty | fault_summary(runs)])


def spoofing_run(seed: int) -> dict[str, Any]:
    keys = spoofed_keys(seed)
    flown, (fault,), window_s = Flown(keys), keys["fault"], keys["spoofing"]["window_s"]
    track, onset_s = flown.track(), fault["from_s"]
    time_s, ratios = track.outputs["time_s"], over_level(track)
    detected_s, ended_s = (
        min((event.time_s for event in track.events if event.event == name), default=math.inf)
        for name in ("spoofing_detected", "spoofing_ended")
    )
    row = {
        "seed": seed,
        "kind": next(key for key in fault if key.startswith("spoof")),
        "diverged": track.diverged,
        "worst": ratios[time_s <= onset_s + window_s].max(),
        "bounded": np.isfinite(track.outputs["status"]["horizontal_protection_m"]).mean(),
        "early": detected_s < onset_s,
        "detected": detected_s <= onset_s + window_s,
        "taken_back": ended_s < math.inf,
        "imu_alarm": any(event.event == "imu_fault_detected" for event in track.events),
    }
    if not row["detected"]:
        return row
    # The same errors, with no satellites from a window and a stagger before the detection.
    lost_s = max(detected_s - 7 / 6 * window_s, 0.0)
    phases = [phase for phase in keys["phase"] if phase["from_s"] < lost_s]
    plain = {"fault": [], "raim": None, "imu_monitor": None, "protection": None, "spoofing": None}
    outage = Flown(keys | plain | {"phase": [*phases, {"from_s": lost_s, "satellites": 0}]}).track()
    during = (time_s >= detected_s) & (time_s < ended_s)
    variance_m2 = (outage.sigmas_m[:2] ** 2).sum(axis=0)[during]
    # Each run counts alike, whatever its IMU.
    return row | {
        "square": np.mean(track.horizontal_m[during] ** 2 / variance_m2),
        "outage_square": np.mean(outage.horizontal_m[during] ** 2 / variance_m2),
    }


def spoofing_summary(runs: pd.DataFrame) -> dict[str, Any]:
    counted = runs[["diverged", "early", "detected", "taken_back", "imu_alarm"]].sum().to_dict()
    return {"runs": len(runs), **counted} | {
        "misleading_runs": int((runs["worst"] > 1).sum()),
        "largest_error_over_level": runs["worst"].max(),
        "bounded_percent": 100 * runs["bounded"].mean(),
        "rms_over_outage": math.sqrt(runs["square"].sum() / runs["outage_square"].sum()),
    }


def spoofing() -> None:
    """Random spoofers who never stop."""
    runs = pd.DataFrame(each(spoofing_run, range(1000)))
    kinds = [{"kind": kind} | spoofing_summary(own) for kind, own in runs.groupby("kind")]
    show("Spoofing", [*kinds, {"kind": "all"} | spoofing_summary(runs)])


def _pulled(preset: str, key: str, size: float, runs: int, **changes: Any) -> gnssins.Result:
    changes |= {"imu": {"preset": preset, "rate_hz": 5}, "leg[3].duration_s": 1140, "phase": []}
    changes |= {"fault": [{"from_s": 900, key: [size, 0, 0]}], "protection": None, "raim": None}
    return gnssins.run("spoofing", runs=runs, set={"solutions": ["hybrid"]} | changes)


def pulls() -> None:
    """The slowest pull, in steps of two, that nine runs of ten catch within the window."""
    rows = []
    presets = ("navigation", "ahrs", "tactical")
    for preset, (key, size) in itertools.product(
        presets, (("spoof_m_s", 0.05), ("spoof_m_s2", 2.5e-4))
    ):
        while True:
            events = _pulled(preset, key, size, 20).events
            caught = events[events["event"] == "spoofing_detected"].groupby("run")["time_s"].min()
            if len(caught) >= 18:
                break
            size *= 2
        at_s = float(caught.quantile(0.5, "lower"))
        guarded = _pulled(preset, key, size, 20).errors.set_index("time_s")["horizontal_rms_m"]
        plain = _pulled(preset, key, size, 20, spoofing=None, solutions=["hybrid", "reset"]).errors
        plain_m = plain.set_index(["solution", "time_s"])["horizontal_rms_m"]
        rows.append(
            {"imu": preset, "key": key, "size": size, "median_delay_s": at_s - 900}
            | {"when_caught_m": plain_m["hybrid", at_s], "after_600_s_m": guarded[1500]}
            | {"unprotected_m": plain_m["hybrid", 1500], "reset_m": plain_m["reset", 1500]}
        )
    show("The slowest pulls that are caught", rows)


if __name__ == "__main__":
    main(faults, priors, spoofing, pulls)
