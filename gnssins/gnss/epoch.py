"""What a receiver measures at one instant."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from gnssins.base.arrays import Floats, Records
from gnssins.base.errors import MeasurementError
from gnssins.gnss.satellites import MAX_SATELLITES, satellite_name, satellite_number

OBSERVATION = np.dtype(
    [
        ("satellite", np.int64),
        ("position_ecef_m", np.float64, 3),  # at transmission, in the ECEF axes of that instant
        ("velocity_ecef_m_s", np.float64, 3),
        ("range_m", np.float64),  # satellite clock and atmosphere already taken out
        ("rate_m_s", np.float64),  # NaN without Doppler
        # This observation's sigmas as multiples of those in the settings.
        ("noise_scale", np.float64),
        ("correlated_scale", np.float64),
        ("rate_scale", np.float64),  # of the carrier's change too
        ("carrier_m", np.float64),  # corrected like the range, plus any constant; zero without
        ("lock_lost", np.int64),  # that constant has changed since the epoch before
    ]
)
NO_SATELLITES: Records = np.zeros(0, OBSERVATION)


class GnssEpoch:
    """The pseudoranges and range rates of one instant. Without satellites it marks an outage.

    Args:
        time_s: The time of reception, on the IMU's time scale.
        satellites: n names as in RINEX, such as ``G07``.
        position_ecef_m: Each satellite at transmission, in the ECEF axes of that instant; (n, 3).
        range_m: Pseudoranges corrected for satellite clock and atmosphere; (n,).
        velocity_ecef_m_s: The satellites' velocities, needed with ``rate_m_s``; (n, 3).
        rate_m_s: Pseudorange rates, positive when the range grows, NaN where missing; (n,).
        error_scale: Each satellite's errors as a multiple of the sigmas in the settings; (n,).
        carrier_m: For delta ranges: the carrier phases in metres, growing with the range and
            corrected like it, plus any constant; NaN where missing; (n,).
        lock_lost: Which of those constants may have changed since the epoch before; (n,).
    """

    __slots__ = ("_observations", "time_s")

    def __init__(
        self,
        time_s: float,
        satellites: Sequence[str] = (),
        position_ecef_m: ArrayLike = (),
        range_m: ArrayLike = (),
        *,
        velocity_ecef_m_s: ArrayLike | None = None,
        rate_m_s: ArrayLike | None = None,
        error_scale: ArrayLike = 1.0,
        carrier_m: ArrayLike | None = None,
        lock_lost: ArrayLike | None = None,
    ) -> None:
        count = len(satellites)
        if count > MAX_SATELLITES or len(set(satellites)) < count:
            raise MeasurementError(f"an epoch holds up to {MAX_SATELLITES} satellites, each once")
        if rate_m_s is not None and velocity_ecef_m_s is None:
            raise MeasurementError("rate_m_s needs the satellites' velocity_ecef_m_s")
        observations = np.zeros(count, OBSERVATION)
        observations["satellite"] = [satellite_number(name) for name in satellites]
        observations["rate_m_s"] = np.nan
        scales = np.full(count, error_scale) if np.ndim(error_scale) == 0 else error_scale
        for field, values in (
            ("position_ecef_m", position_ecef_m),
            ("velocity_ecef_m_s", velocity_ecef_m_s),
            ("range_m", range_m),
            ("rate_m_s", rate_m_s),
            ("carrier_m", carrier_m),
            ("lock_lost", None if lock_lost is None else np.asarray(lock_lost, np.bool_)),
            *((field, scales) for field in ("noise_scale", "correlated_scale", "rate_scale")),
        ):
            if values is not None and (count or np.size(values)):
                shape = observations[field].shape
                if np.shape(values) != shape:
                    raise MeasurementError(f"{field} must have shape {shape}: {np.shape(values)}")
                observations[field] = values
        if carrier_m is not None:  # a zero stands for none, and a nanometre changes nothing
            own_m = observations["carrier_m"]
            own_m[:] = np.where(np.isnan(own_m), 0.0, own_m + 1e-9 * (own_m == 0))
        self.time_s = float(time_s)
        self._observations: Records = observations

    @property
    def satellites(self) -> tuple[str, ...]:
        return tuple(satellite_name(number) for number in self._observations["satellite"])

    @property
    def position_ecef_m(self) -> Floats:
        return self._observations["position_ecef_m"]

    @property
    def velocity_ecef_m_s(self) -> Floats:
        return self._observations["velocity_ecef_m_s"]

    @property
    def range_m(self) -> Floats:
        return self._observations["range_m"]

    @property
    def rate_m_s(self) -> Floats:
        return self._observations["rate_m_s"]

    @property
    def carrier_m(self) -> Floats:
        own_m = self._observations["carrier_m"]
        return np.where(own_m == 0, np.nan, own_m)

    def __len__(self) -> int:
        return len(self._observations)

    def __repr__(self) -> str:
        return f"<GnssEpoch at {self.time_s:g} s: {' '.join(self.satellites) or 'no satellites'}>"


def epoch_over(time_s: float, observations: Records) -> GnssEpoch:
    """An epoch over a contiguous ``OBSERVATION`` array, without a copy."""
    epoch = object.__new__(GnssEpoch)
    epoch.time_s, epoch._observations = time_s, observations
    return epoch


def observations_of(epoch: GnssEpoch) -> Records:
    return epoch._observations
