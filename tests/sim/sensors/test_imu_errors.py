"""Each IMU error term comes back out of the samples. ``pytest -s`` prints the ratios."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gnssins.ins.samples import table_of
from gnssins.ins.settings import ImuSettings
from gnssins.sim.flight import Flight
from gnssins.sim.sensors.faults import imu_faults
from gnssins.sim.sensors.imu import SimulatedImu
from gnssins.sim.settings import Fault
from gnssins.sim.suite import SensorSuite, sense_stretch, true_biases
from tests.sim.flights import in_blocks, parked, weaving

DEG_H, MICRO_G = np.radians(1) / 3600, 9.80665e-6
GYROS, ACCELS = slice(0, 3), slice(3, 6)


def measure(keys, true, rate_hz=10, seed=0, attitude=(1.0, 0, 0, 0)):
    """Measured minus true increments."""
    count = len(true)
    ideal = np.column_stack([np.arange(1, count + 1) / rate_hz, np.full(count, 1 / rate_hz), true])
    imu = SimulatedImu(ImuSettings(**keys), np.random.SeedSequence(seed), imu_faults(()))
    return imu.measure(ideal, np.tile(attitude, (count, 1)), 0.0)[:, 2:] - true


def allan_deviation(increments, rate_hz, tau_s):
    total, span = np.cumsum(increments, axis=0), round(tau_s * rate_hz)
    second = total[2 * span :] - 2 * total[span:-span] + total[: -2 * span]
    return np.sqrt(np.mean(second**2) / (2 * tau_s**2))


def white(density):
    return lambda tau: density / np.sqrt(tau)


def markov(sigma, time_s):
    def deviation(tau):
        x = tau / time_s
        return sigma * np.sqrt(2 / x * (1 - (3 - 4 * np.exp(-x) + np.exp(-2 * x)) / (2 * x)))

    return deviation


def walk(density):
    return lambda tau: density * np.sqrt(tau / 3)


def quantization(quantum):
    return lambda tau: quantum / (2 * tau)


# The curves are those of IEEE Std 952.
TERMS = [
    ({"gyro_noise_deg_rt_h": 0.2}, GYROS, white(0.2 * 60 * DEG_H)),
    ({"accel_noise_m_s_rt_h": 0.3}, ACCELS, white(0.3 / 60)),
    ({"gyro_instability_deg_h": 3, "gyro_instability_time_s": 2}, GYROS, markov(3 * DEG_H, 2)),
    ({"accel_instability_ug": 40, "accel_instability_time_s": 5}, ACCELS, markov(40 * MICRO_G, 5)),
    ({"gyro_walk_deg_h_rt_h": 2}, GYROS, walk(2 * DEG_H / 60)),
    ({"accel_walk_ug_rt_h": 70}, ACCELS, walk(70 * MICRO_G / 60)),
    ({"gyro_quantum_arcsec": 2}, GYROS, quantization(2 * DEG_H)),
    ({"accel_quantum_m_s": 1e-3}, ACCELS, quantization(1e-3)),
    (
        {"gravity_disturbance_ug": 25, "gravity_disturbance_time_s": 1},
        ACCELS,
        markov(25 * MICRO_G, 1),
    ),
]


@pytest.fixture(scope="module", params=[10, 200])
def shaken(request):
    """An hour of true increments that are far larger than any quantum."""
    return request.param, np.random.default_rng(0).uniform(-1, 1, (3600 * request.param, 6)) / 50


@pytest.mark.parametrize(
    ("keys", "triad", "expected"), TERMS, ids=[next(iter(t[0])) for t in TERMS]
)
def test_allan_analysis_recovers_the_term(keys, triad, expected, shaken):
    rate_hz, true = shaken
    errors = measure(keys, true, rate_hz)
    for tau_s in (1, 10):
        ratio = allan_deviation(errors[:, triad], rate_hz, tau_s) / expected(tau_s)
        print(f"\nAllan, {next(iter(keys))}, {rate_hz} Hz, {tau_s} s: {ratio:.3f}")
        clusters = 3 * 3600 / tau_s
        assert ratio == pytest.approx(1, abs=4 / np.sqrt(2 * clusters))
    errors[:, triad] = 0
    assert not errors.any()


RUNS = 300


def spread(keys, true):
    return np.array([measure(keys, true, seed=seed) for seed in range(RUNS)])


def rms_near(values, sigma):
    return np.sqrt(np.mean(values**2)) == pytest.approx(sigma, rel=4 / np.sqrt(2 * values.size))


def test_turn_on_biases_are_constant_and_spread_as_set():
    rates = 10 * spread({"gyro_bias_deg_h": 2, "accel_bias_ug": 500}, np.zeros((3, 6)))
    assert np.array_equal(rates[:, 0], rates[:, 2])
    assert rms_near(rates[:, 0, GYROS], 2 * DEG_H)
    assert rms_near(rates[:, 0, ACCELS], 500 * MICRO_G)


def test_instability_starts_steady_and_a_walk_from_zero():
    rates = 10 * spread({"gyro_instability_deg_h": 2, "accel_walk_ug_rt_h": 500}, np.zeros((1, 6)))
    assert rms_near(rates[:, 0, GYROS], 2 * DEG_H)
    assert not rates[:, 0, ACCELS].any()


def test_scale_factors_and_misalignments():
    keys = {"gyro_scale_ppm": 100, "gyro_misalignment_mrad": 2}
    keys |= {"accel_scale_ppm": 700, "accel_misalignment_mrad": 0.1}
    matrices, own = spread(keys, np.eye(6)), np.eye(3, dtype=bool)
    for triad, scale, misalignment in ((GYROS, 100e-6, 2e-3), (ACCELS, 700e-6, 1e-4)):
        assert rms_near(matrices[:, triad, triad][:, own], scale)
        assert rms_near(matrices[:, triad, triad][:, ~own], misalignment)
    assert not matrices[:, GYROS, ACCELS].any()
    assert not matrices[:, ACCELS, GYROS].any()


def test_quantized_increments_are_whole_and_lose_nothing():
    true = np.full((1000, 6), 0.37e-3)
    errors = measure({"accel_quantum_m_s": 1e-3}, true)[:, ACCELS]
    assert set(np.round((errors + 0.37e-3) / 1e-3, 9).flat) == {0, 1}
    assert np.abs(np.cumsum(errors, axis=0)).max() < 0.5001e-3


def test_the_gravity_disturbance_is_fixed_to_the_earth():
    turn, keys = Rotation.from_rotvec([0.3, -1, 2]), {"gravity_disturbance_ug": 50}
    aligned = measure(keys, np.zeros((20, 6)))[:, ACCELS]
    turned = measure(keys, np.zeros((20, 6)), attitude=turn.as_quat(scalar_first=True))[:, ACCELS]
    assert turn.apply(turned) == pytest.approx(aligned, abs=1e-15)


def test_faults_step_drift_and_end_between_samples():
    faults = [
        Fault(gyro="y", from_s=1.005, to_s=3, bias_deg_h=10),
        Fault(accel="z", from_s=2, bias_ug=100, drift_ug_h=3600),
    ]
    added = in_blocks(parked(10), faults=faults)[0] - in_blocks(parked(10))[0]
    expected = [0, 0, 0, 10 * DEG_H * 1.995, 0, 0, 0, (100 * 8 + 8**2 / 2) * MICRO_G]
    assert added.sum(axis=0) == pytest.approx(expected, rel=1e-9, abs=1e-18)
    assert not added[:100].any()


def test_the_true_biases_are_what_the_samples_carry():
    imu = ImuSettings(
        gyro_bias_deg_h=5, gyro_instability_deg_h=5, accel_bias_ug=90, accel_walk_ug_rt_h=900
    )
    suite = SensorSuite(imu, faults=[Fault(gyro="x", from_s=9.5, bias_deg_h=30)])
    (stretch,) = Flight(weaving(), imu).stretches()
    errors = (table_of(sense_stretch(suite, stretch).imu) - stretch.imu)[:, 2:] / 0.01
    biases = true_biases(suite, stretch.epoch_time_s)
    assert biases[:-1] == pytest.approx(errors[::100], rel=1e-6, abs=1e-12)


def test_one_term_leaves_the_draws_of_the_others_alone():
    true = np.ones((50, 6))
    terms = {"gyro_noise_deg_rt_h": 1, "accel_bias_ug": 9, "gyro_instability_deg_h": 9}
    terms |= {"accel_walk_ug_rt_h": 9, "accel_noise_m_s_rt_h": 1, "gyro_scale_ppm": 9}
    alone = sum(measure({key: 2 * value}, true) for key, value in terms.items())
    assert measure(terms, true) == pytest.approx(alone / 2, abs=1e-14)
