"""An epoch linearized about a position: what least squares and the monitors work on."""

import numpy as np

SIGHT = np.dtype(
    [
        ("satellite", np.int64),
        ("direction_ned", np.float64, 3),  # unit vector from the antenna to the satellite
        # Measured minus geometric, with the receiver's clock still in them.
        ("range_residual_m", np.float64),
        ("rate_residual_m_s", np.float64),  # NaN without Doppler
        # The sigmas that the navigator assumes.
        ("noise_m", np.float64),
        ("correlated_m", np.float64),
        ("rate_noise_m_s", np.float64),
        # The sigma of the slow error that the fix's own error leaves in the rate's residual.
        ("rate_bias_m_s", np.float64),
        ("used", np.int64),  # 1, until a monitor keeps the satellite from the filter
    ]
)

# The barometric height enters as one more sight, without a clock term or a rate.
BARO = 0
