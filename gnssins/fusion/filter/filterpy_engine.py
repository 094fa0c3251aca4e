"""The Kalman steps on filterpy's EKF: a readable reference for those in ``kalman``."""

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from gnssins.base.arrays import Floats, Ints, Record, Records
from gnssins.fusion.filter.dynamics import dense_model
from gnssins.fusion.filter.kalman import curvature_variances, takes_row


def predict(step: Record, errors: Floats, covariance: Floats, scratch: Floats) -> None:
    for x, p in zip(errors, covariance, strict=True):
        ekf = _load(x, p, step["count"])
        ekf.F, ekf.Q = dense_model(step)
        ekf.predict()
        _store(ekf, x, p)


def update(
    rows: Records,
    state: Record,
    errors: Floats,
    covariance: Floats,
    omitted: Ints,
    notes: Records,
    gains: Floats,
    scratch: Floats,
) -> None:
    count = state["count"]
    for member, (x, p) in enumerate(zip(errors, covariance, strict=True)):
        ekf, note = _load(x, p, count), notes[member]
        curvatures = (*curvature_variances(x * bool(member)), 0.0)
        note["square"] = note["rows"] = 0
        for index, row in enumerate(rows):
            if takes_row(row, omitted[member]):
                h = row["jacobian"][np.newaxis, :count]
                variance = row["variance"] + curvatures[row["kind"]]
                ekf.update(row["residual"], lambda _, h=h: h, lambda e, h=h: h @ e, variance)
                if row["satellite"]:
                    note["square"] += ekf.y.item() ** 2 / (ekf.S.item() - row["added"])
                    note["rows"] += 1
                if len(gains):
                    gains[member, index, :count] = ekf.K[:, 0]
                if member == 0:
                    row["innovation"], row["innovation_variance"] = ekf.y.item(), ekf.S.item()
                    row["gain"][:count] = ekf.K[:, 0]
        _store(ekf, x, p)


def _load(x: Floats, p: Floats, count: int) -> ExtendedKalmanFilter:
    ekf = ExtendedKalmanFilter(dim_x=int(count), dim_z=1)
    ekf.x, ekf.P = x[:count, np.newaxis].copy(), p[:count, :count].copy()
    return ekf


def _store(ekf: ExtendedKalmanFilter, x: Floats, p: Floats) -> None:
    x[: ekf.dim_x], p[: ekf.dim_x, : ekf.dim_x] = ekf.x[:, 0], (ekf.P + ekf.P.T) / 2
