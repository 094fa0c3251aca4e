"""The protection settings as the numbers that one epoch's levels need."""

import numpy as np

from gnssins.base.arrays import Record, new_record
from gnssins.integrity.settings import ProtectionSettings, false_alert_budgets, risk_budgets

BUDGETS = np.dtype(
    [
        ("risk", np.float64, 2),  # horizontal and vertical, as the next
        ("false_alert", np.float64, 2),
        ("largest_unmonitored", np.float64),  # the probability of faults that uses up all the risk
        ("satellite_prior", np.float64),
        ("constellation_prior", np.float64),
        ("nominal_bias_m", np.float64),
    ]
)

# The exposure in hours, and the independent chances to mislead in it: one in each time to alert,
# which is 10 s in an hour of flight, and 6 s in an approach of 150 s.
_EXPOSURES = {"epoch": (0.0, 1), "hour": (1.0, 360), "approach": (150 / 3600, 25)}
_FAULT_LASTS_H = 1.0  # until users are told of it


def budgets_of(protection: ProtectionSettings) -> Record:
    exposure_h, chances = _EXPOSURES[protection.risk_per]
    budgets = new_record(BUDGETS)
    budgets["risk"] = np.divide(risk_budgets(protection), chances)
    budgets["false_alert"] = false_alert_budgets(protection)
    # Two faults are there at the start of the exposure, or either begins within it.
    budgets["largest_unmonitored"] = protection.integrity_risk / (
        1 + 2 * exposure_h / _FAULT_LASTS_H
    )
    budgets["satellite_prior"] = protection.satellite_fault_probability
    budgets["constellation_prior"] = protection.constellation_fault_probability
    budgets["nominal_bias_m"] = protection.nominal_bias_m
    return budgets
