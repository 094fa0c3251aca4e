import pickle
import tracemalloc

import numpy as np
import pytest

from gnssins.fusion.settings import BaroSettings
from gnssins.ins.settings import ImuSettings
from gnssins.sim import flight as flight_module
from gnssins.sim.flight import Flight
from gnssins.sim.settings import GnssSettings, Phase
from gnssins.sim.suite import SensorSuite, sense_stretch
from tests.sim.flights import IDEAL, as_bytes, in_blocks, parked, weaving

IMU = ImuSettings(preset="consumer", gravity_disturbance_ug=30, offset_m=(1, 2, 3))
SENSORS = IMU, GnssSettings(rate_hz=0.7, correlated_error_m=9), BaroSettings(rate_hz=3)
PHASES = [Phase(from_s=4, satellites=4), Phase(from_s=20, satellites=0, baro=False)]


def run(flight, seed=0):
    suite = SensorSuite(*SENSORS, phases=PHASES, seed=seed)
    return as_bytes(sense_stretch(suite, stretch) for stretch in flight.stretches())


@pytest.mark.parametrize(
    ("duration_s", "imu_hz", "gnss_hz", "expected_s"),
    [
        (3, 100, 1, [0, 1, 2, 3]),
        (2.505, 100, 1, [0, 1, 2, 2.505]),
        (1, 10, 3, [0, 1 / 3, 2 / 3, 1]),
        (0.1 + 0.2, 10, 10, [0, 0.1, 0.2, 0.1 + 0.2]),
        (0.5, 1, 0.1, [0, 0.5]),
        (1, 1, 4, [0, 0.25, 0.5, 0.75, 1]),
    ],
)
def test_epochs_run_from_zero_to_the_very_end(duration_s, imu_hz, gnss_hz, expected_s):
    imu, gnss = ImuSettings(rate_hz=imu_hz), GnssSettings(rate_hz=gnss_hz)
    table, epochs, _ = in_blocks(parked(duration_s), imu, gnss)
    assert [epoch.time_s for epoch in epochs] == expected_s
    assert bool(len(epochs[-1])) == (round(duration_s * gnss_hz, 9) % 1 == 0)
    assert table[-1, 0] == duration_s
    assert np.cumsum(table[:, 1]) == pytest.approx(table[:, 0])
    assert table[:, 1].min() > 1e-3


def test_without_a_receiver_there_is_an_empty_epoch_each_second():
    assert [(e.time_s, len(e)) for e in in_blocks(parked(2))[1]] == [(0, 0), (1, 0), (2, 0)]


def test_the_cut_into_stretches_changes_nothing(monkeypatch):
    whole = run(Flight(weaving(), *SENSORS, PHASES))
    monkeypatch.setattr(flight_module, "_STRETCH_SAMPLES", 77)
    monkeypatch.setattr(flight_module, "_CACHE_BYTES", 0)
    flight = Flight(weaving(), *SENSORS, PHASES)
    assert run(flight) == run(flight) == whole
    time_s = np.concatenate([stretch.epoch_time_s for stretch in flight.stretches()])
    position = np.hstack([stretch.epoch_state[0] for stretch in flight.stretches()])
    assert np.array_equal(position, weaving().states(time_s)[0])


def test_a_run_depends_on_its_seed_alone():
    flight, seed = Flight(weaving(), *SENSORS, PHASES), np.random.SeedSequence(5, spawn_key=(3,))
    first = run(flight, seed)
    assert run(pickle.loads(pickle.dumps(flight)), seed) == run(flight, seed) == first
    other = run(flight, np.random.SeedSequence(5, spawn_key=(4,)))
    assert all(a != b for a, b in zip(other, first, strict=True))


def test_a_day_is_not_kept_in_memory():
    list(Flight(parked(1), IDEAL).stretches())  # compiles
    tracemalloc.start()
    stretches = Flight(parked(86400), IDEAL).stretches()
    assert next(stretches).imu[-1, 0] < next(stretches).imu[0, 0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
