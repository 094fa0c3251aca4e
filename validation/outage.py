"""The outage studies behind docs/validation.md: ``python validation/outage.py [PART]...``."""

import pandas as pd
from parts import main, paper_sky, show

import gnssins

PAPER_CASES = ("outage-ahrs", "outage-navigation")
FIXED_SKY = paper_sky([3, 5, 7, 8]) | {"phase[2].satellites": ["G03", "G05", "G07"]}
OUTAGE_TIMES_S = [360, 420, 480, 540, 720]


def _by_time(result: gnssins.Result) -> pd.DataFrame:
    rms_m = result.errors.pivot(index="solution", columns="time_s", values="horizontal_rms_m")
    return rms_m[OUTAGE_TIMES_S].rename(columns=lambda time_s: f"at_{time_s - 360:.0f}_s")


def paper() -> None:
    """The bundled cases, and the same under the sky of the independent covariance analysis."""
    for name in PAPER_CASES:
        result = gnssins.run(name)
        show(f"{name}: the end of the outage", result.overview)
        show(f"{name}: consistency", result.consistency)
        for method in ("monte_carlo", "covariance"):
            result = gnssins.run(name, set=FIXED_SKY | {"method": method})
            show(f"{name}, fixed sky, {method}", _by_time(result).reset_index())
    show("outage-today", gnssins.run("outage-today").overview)


def coupling() -> None:
    """Tight and loose coupling and the reset side by side; and the reset's start."""
    rows = []
    for name in PAPER_CASES:
        errors = gnssins.run(name, set={"solutions": ["hybrid", "loose", "reset"]}).errors
        rms_m = errors.pivot(index="solution", columns="time_s", values="horizontal_rms_m")
        for solution, own in rms_m[[119, 359, 720]].iterrows():
            rows.append({"scenario": name, "solution": solution})
            rows[-1] |= dict(zip(("four_m", "three_m", "outage_m"), own, strict=True))
    show("At the end of each phase", rows)
    rows = []
    for tilt_deg in (0.06, 0.017):
        changes = FIXED_SKY | {"method": "covariance", "alignment.tilt_deg": tilt_deg}
        overview = gnssins.run("outage-ahrs", set=changes).overview.set_index("solution")
        rows.append(
            {"tilt_deg": tilt_deg} | overview["horizontal_rms_m"].add_suffix("_m").to_dict()
        )
    show("The start's tilt, under the fixed sky", rows)


def covariance() -> None:
    """Covariance analysis against 500 runs, at every epoch."""
    mistuned = {"filter.imu.preset": "navigation", "filter.gnss.correlated_error_time_s": 30}
    rows = []
    for name, changes in (*((name, {}) for name in PAPER_CASES), ("outage-ahrs", mistuned)):
        predicted = gnssins.run(name, set=changes | {"method": "covariance"}).errors
        sampled = gnssins.run(name, set=changes, runs=500).errors
        for solution, own in predicted.groupby("solution"):
            ratio = sampled["horizontal_rms_m"][own.index] / own["horizontal_rms_m"]
            rows.append(
                {"scenario": name, "mistuned": bool(changes), "solution": solution}
                | {"lowest_ratio": ratio.min(), "highest_ratio": ratio.max()}
                | own.iloc[-1][["horizontal_rms_m", "horizontal_sigma_m"]].to_dict()
            )
    show("Monte Carlo over covariance analysis", rows)


if __name__ == "__main__":
    main(paper, coupling, covariance)
