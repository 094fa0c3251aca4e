"""The ``allan`` kind of scenario: a resting log's Allan deviation, and the keys that fit it."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.base.units import DEG, HOUR, MICRO_G, ROOT_HOUR
from gnssins.study.allan.fitting import NoiseFit, fit_noise
from gnssins.study.allan.rest import means_over, read_rest
from gnssins.study.allan.schema import AllanSettings
from gnssins.study.results.result import Result
from gnssins.study.scenario.kinds import Study
from gnssins.study.scenario.options import Options

# Of each triad: the suffix and the size of its unit, and the same of its white noise.
_UNITS = {
    "gyro": ("deg_h", DEG / HOUR, "deg_rt_h", DEG / ROOT_HOUR),
    "accel": ("ug", MICRO_G, "m_s_rt_h", 1 / ROOT_HOUR),
}
_FITTED_STEP_S = 0.2
_POINTS_PER_DECADE = 6
_UNLIKE, _MANY_MEANS = 2.5, 20
_LEAST_NOISE = 1e-13  # in SI: rounding


class AllanStudy(Study):
    schema = AllanSettings
    overview_keys = ("key",)
    overview_figure = "value"
    settings: AllanSettings

    @functools.cached_property
    def _rest(self) -> tuple[Floats, float]:
        try:
            rates, step_s, warnings = read_rest(self.settings, self.document.folder)
            for name, own in zip(_UNITS, np.hsplit(rates, 2), strict=True):
                if own.std(axis=0).max() < _LEAST_NOISE:
                    raise InputError(
                        f"imu.{name}: its readings never change, so they show no noise"
                    )
        except InputError as error:
            raise self.refusal(error) from None
        self.warnings += warnings
        return rates, step_s

    def check(self) -> str:
        rates, step_s = self._rest
        return f"{len(rates) * step_s:.0f} s at rest, at {1 / step_s:.4g} Hz"

    def further_tables(self) -> list[str]:
        return ["allan"]

    def run(self, options: Options) -> Result:
        import pandas as pd

        (rates, step_s), rows = self._rest, list[dict[str, Any]]()
        decades = math.log10(len(rates) / 4)
        counts = np.unique(np.logspace(0, decades, round(_POINTS_PER_DECADE * decades)).astype(int))
        curves, count = {"tau_s": counts * step_s}, max(round(_FITTED_STEP_S / step_s), 1)
        for name, own in zip(_UNITS, np.hsplit(rates, 2), strict=True):
            fit, (suffix, unit, *_) = (
                fit_noise(means_over(own, count), count * step_s),
                _UNITS[name],
            )
            for axis, column in zip("xyz", own.T, strict=True):
                curves[f"{name}_{axis}_{suffix}"] = _allan_deviation(column, counts) / unit
            curves[f"{name}_fit_{suffix}"] = fit.allan_deviation(curves["tau_s"]) / unit
            rows += self._keys(name, fit)
            axes = np.array([curves[f"{name}_{axis}_{suffix}"] for axis in "xyz"])
            axes = axes[:, (counts >= count) & (counts < len(rates) / _MANY_MEANS)]
            if (axes.max(axis=0) > _UNLIKE * axes.min(axis=0)).any():
                self.warnings.append(
                    f"the three {name} axes differ by more than {_UNLIKE:g} times, and the keys "
                    "describe their mean square: see the plot for the worst"
                )
        tables = {"overview": pd.DataFrame(rows), "allan": pd.DataFrame(curves)}
        keys = "\n".join(_lines(rows))
        return self.result(tables, duration_s=len(rates) * step_s, rate_hz=1 / step_s, keys=keys)

    def _keys(self, name: str, fit: NoiseFit) -> Iterator[dict[str, Any]]:
        suffix, unit, noise_suffix, noise_unit = _UNITS[name]
        if not fit.instability.low and not fit.walk:
            self.warnings.append(
                f"the {name} instability does not stand out of the white noise, so only its upper "
                "limit is known: a longer log may show it"
            )
        elif math.isinf(fit.time_s.high):
            self.warnings.append(
                f"the log is too short to show the time constant of the {name} instability, which "
                "may be larger than fitted: that takes some tens of time constants"
            )
        for key, term, size in (
            (f"noise_{noise_suffix}", fit.noise, noise_unit),
            (f"instability_{suffix}", fit.instability, unit),
            ("instability_time_s", fit.time_s, 1.0),
            (f"walk_{suffix}_rt_h", fit.walk, unit / ROOT_HOUR),
        ):
            if term:
                figures = zip(("value", "value_low", "value_high"), term, strict=True)
                yield {"key": f"{name}_{key}"} | {part: value / size for part, value in figures}


def _lines(rows: list[dict[str, Any]]) -> Iterator[str]:
    """A term that the log does not tell from zero is no key to paste, nor is its time constant."""
    is_shown = True
    for row in rows:
        if not row["key"].endswith("_time_s"):
            is_shown = row["value_low"] > 0
            if not is_shown:
                yield f"# {row['key']} does not show; it is under {row['value_high']:.3g}"
        if is_shown:
            yield f"{row['key']} = {float(format(row['value'], '.3g'))!r}"


def _allan_deviation(rates: Floats, counts: Floats) -> Floats:
    """Overlapping, over so many samples each."""
    import allantools

    deviations: Floats = allantools.oadev(rates - rates.mean(), data_type="freq", taus=counts)[1]
    return deviations
