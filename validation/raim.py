"""The long runs behind docs/raim.md: ``python validation/raim.py [PART]...``.

The parts are whitened, shifts, isolation and flight.
Each false-alarm count takes up to a few minutes, once; after that it comes from the cache.
"""

from typing import Any

import pandas as pd
from parts import main, show

import gnssins
from gnssins.integrity.calibration.thresholds import resolve_raim

SKIES = ("raim-six-satellites", "raim-eight-satellites", "raim-gps-glonass")
PAPER_SHAPE = {"decorrelation": 0.7, "shift_m": 92}
MISISOLATION = "^(sky|detector|look_back|satellite|margin|misisolation|isolat)"


def run(sky: str, detector: str, trials: dict[str, list[int]], **changes: Any) -> gnssins.Result:
    listed = [{"satellite": name, "bias_m": biases_m} for name, biases_m in trials.items()]
    table = {"cusum": changes.pop("cusum", PAPER_SHAPE)} if detector == "cusum" else {}
    return gnssins.run(
        sky, set={"detectors": [detector], "trial": listed, "raim": table, **changes}
    )


def whitened() -> None:
    """The default detector on the paper's six satellites."""
    result = run(SKIES[0], "whitened", {"G01": [80, 95], "G05": [200, 230]})
    show("`whitened`", result.thresholds)
    show("Delays", result.overview)


def shifts() -> None:
    """The CUSUM at the paper's own shift, and with both shift and decorrelation left out."""
    trials = {"G01": [130, 150, 170, 300], "G05": [320, 350, 400, 700]}
    for cusum in ({"decorrelation": 0.7, "shift_m": 70}, {}):
        result = run(SKIES[0], "cusum", trials, cusum=cusum)
        show(str(result.summary["scenario"]["raim"]["cusum"]), result.thresholds)
        show("Delays", result.overview)
        curve = result.false_alarms
        show("On the way to the threshold", curve.iloc[7::10])


def isolation() -> None:
    """Misisolation against the margin and the sky."""
    tables = []
    for sky in SKIES:
        for detector, look_back_s in (("glt", 0), ("cusum", 0), ("cusum", 10)):
            keys = {"cusum": PAPER_SHAPE | {"look_back_s": look_back_s}} if look_back_s else {}
            table = run(sky, detector, {"G03": [400], "G05": [400]}, **keys).isolation
            table.insert(0, "look_back_s", look_back_s)
            table.insert(0, "sky", sky.removeprefix("raim-"))
            tables.append(table)
    show("A step of 400 m", pd.concat(tables).filter(regex=MISISOLATION))
    table = run(SKIES[0], "whitened", {"G05": [230]}).isolation
    show("`whitened`, six satellites, 230 m", table.filter(regex=MISISOLATION))
    # Without a correlated error the threshold hardly matters here, so a short count will do.
    white = {"gnss.correlated_error_m": 0, "raim.false_alarm_time_h": 10}
    result = run(SKIES[0], "cusum", {"G05": [60]}, cusum={}, **white)
    show("White noise alone, six satellites, 60 m", result.isolation.filter(regex=MISISOLATION))


def flight() -> None:
    """What a navigation scenario with the paper's errors calibrates, if it states nothing."""
    gnss = gnssins.GnssSettings(range_noise_m=10, correlated_error_m=30)
    for detector, tables in (("cusum", {"cusum": PAPER_SHAPE}), ("glt", {})):
        raim = resolve_raim(gnssins.RaimSettings(detector=detector, **tables), gnss, jobs=-1)
        print(detector, getattr(raim, detector), flush=True)


if __name__ == "__main__":
    main(whitened, shifts, isolation, flight)
