"""A position and a velocity to start from, which no single wild measurement decides.

A fix is tested by its own residuals. One that fails, or has none to spare, is set against the fixes
that follow. Its time stays, because a given attitude holds then.
"""

import math
from typing import NamedTuple

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.gnss.epoch import GnssEpoch, observations_of
from gnssins.gnss.residuals import Fit, fit, fix_and_sights, geometry
from gnssins.study.replay.inputs import Inputs

_FALSE_ALARM = 1e-3
_WITNESSES, _APART_S = 4, 0.99
_AGREEING_SIGMAS = 5.0
_USELESS_M_S = 1e3  # with such a sigma, rest is the better guess
_ACCELERATION_M_S2 = 2.0  # the sigma of what goes unseen between two fixes


class Belief(NamedTuple):
    """An ECEF vector, its sigma on each axis, and whether a test has borne it out."""

    value: Floats
    sigma: float
    passed: bool


_UNKNOWN = Belief(np.zeros(3), math.inf, False)


def first_with_fix(inputs: Inputs, numbers: range) -> int | None:
    for number in numbers:
        if inputs.receiver.fix_of(inputs.epochs[number])["has_position"]:
            return number
    return None


def start_state(inputs: Inputs, first: int) -> tuple[Belief, Belief]:
    """The position and the velocity at an epoch that has a fix."""
    position, velocity = _state(inputs, first, _WITNESSES)
    return position, velocity if velocity.sigma < _USELESS_M_S else _UNKNOWN


def _state(inputs: Inputs, number: int, witnesses: int) -> tuple[Belief, Belief]:
    position, velocity = _beliefs(inputs, number)
    if position.passed and velocity.passed:
        return position, velocity
    time_s = inputs.time_s
    after = int(np.searchsorted(time_s, time_s[number] + _APART_S))
    later = first_with_fix(inputs, range(after, len(time_s))) if witnesses else None
    if later is None:
        if witnesses == _WITNESSES and not position.passed:
            return position._replace(sigma=math.inf), velocity._replace(sigma=math.inf)
        return position, velocity

    apart_s = float(time_s[later] - time_s[number])
    unseen_m_s = _ACCELERATION_M_S2 * apart_s
    there, onward = _state(inputs, later, witnesses - 1)
    sigma_m = math.hypot(there.sigma, apart_s * onward.sigma, apart_s * unseen_m_s / 2)
    back = Belief(there.value - apart_s * onward.value, sigma_m, there.passed and onward.passed)
    if math.isinf(velocity.sigma):
        position = _settled(position, back)
        sigma_m_s = math.hypot(position.sigma / apart_s, there.sigma / apart_s, unseen_m_s / 2)
        passed = position.passed and there.passed
        return position, Belief((there.value - position.value) / apart_s, sigma_m_s, passed)
    onward = onward._replace(sigma=math.hypot(onward.sigma, unseen_m_s))
    return _settled(position, back), _settled(velocity, onward)


def _settled(own: Belief, witness: Belief) -> Belief:
    """What no test bore out is doubted by its distance from the witness, or gives way to it."""
    if own.passed or math.isinf(witness.sigma):
        return own
    apart = float(np.linalg.norm(own.value - witness.value))
    agreed = apart < _AGREEING_SIGMAS * math.hypot(own.sigma, witness.sigma)
    own = Belief(own.value, max(own.sigma, apart), agreed)
    return witness if witness.passed and witness.sigma < own.sigma else own


def _beliefs(inputs: Inputs, number: int) -> tuple[Belief, Belief]:
    epoch, receiver = inputs.epochs[number], inputs.receiver
    if isinstance(epoch, GnssEpoch):
        return _screened(observations_of(epoch), receiver.model)
    fix = receiver.fix_of(epoch)
    position, velocity = (
        Belief(fix[name].copy(), math.sqrt(fix[part]["covariance_ned"][:2].max()), True)
        for name, part in (("position_ecef_m", "ranges"), ("velocity_ecef_m_s", "rates"))
    )
    return position, velocity if fix["has_velocity"] else _UNKNOWN


def _screened(observations: Records, model: Record) -> tuple[Belief, Belief]:
    position, observations = _without_wild(observations, model, rates=False)
    velocity, _ = _without_wild(observations, model, rates=True)
    # Dopplers are read along the lines of sight from that position.
    return position, velocity._replace(passed=velocity.passed and position.passed)


def _without_wild(observations: Records, model: Record, *, rates: bool) -> tuple[Belief, Records]:
    """The position or the velocity, less the worst measurements until the rest pass their test.

    As many must be left to spare as are left out, or any rest would pass in the end.
    """
    best, kept = _UNKNOWN, observations
    for left_out in range(len(observations)):
        fix, sights = fix_and_sights(observations, model)
        if not fix["has_velocity" if rates else "has_position"]:
            break
        rows = np.flatnonzero(
            ~np.isnan(sights["rate_residual_m_s" if rates else "range_residual_m"])
        )
        own = sights[rows]
        if rates:
            sigmas = np.hypot(own["rate_noise_m_s"], own["rate_bias_m_s"])
            fitted = fit(geometry(own, one_clock=True), own["rate_residual_m_s"], sigmas)
        else:
            design = geometry(own, one_clock=not model["system_offset_m"])
            sigmas = np.hypot(own["noise_m"], own["correlated_m"])
            fitted = fit(design, own["range_residual_m"], sigmas)
        belief = _judged(fix["velocity_ecef_m_s" if rates else "position_ecef_m"].copy(), fitted)
        if belief.passed or belief.sigma < best.sigma:
            best, kept = belief, observations
        if belief.passed or fitted.spare < left_out + 2:
            break
        worst = rows[np.argmax(fitted.drops)]
        if rates:  # its range still helps the position
            observations = observations.copy()
            observations["rate_m_s"][worst] = np.nan
        else:
            observations = np.delete(observations, worst)
    return best, kept


def _judged(value: Floats, fitted: Fit) -> Belief:
    from scipy.special import chdtri

    sigma = math.sqrt(np.mean(fitted.sigmas[:3] ** 2))
    if fitted.spare < 1 or fitted.square_sum < chdtri(fitted.spare, _FALSE_ALARM):
        return Belief(value, sigma, fitted.spare > 0)
    # Either all are noisier than assumed, or one of them has pulled the fix.
    pull = float(np.linalg.norm(fitted.pulls[:, :3], axis=1).max())
    return Belief(value, max(sigma * math.sqrt(fitted.square_sum / fitted.spare), pull), False)
