import itertools

import numpy as np
import pytest

from gnssins.base.errors import InputError
from gnssins.fusion.settings import BaroSettings
from gnssins.gnss.epoch import OBSERVATION, observations_of
from gnssins.ins.settings import ImuSettings
from gnssins.sim.flight import Flight
from gnssins.sim.sensors.faults import add_range_faults, range_faults
from gnssins.sim.sensors.phases import Tracker
from gnssins.sim.sensors.selection import best_geometry
from gnssins.sim.settings import Fault, GnssSettings, Phase
from tests.sim.flights import IDEAL, in_blocks, parked, perfect_gnss

SLOW_IMU = ImuSettings(rate_hz=1)


def dilutions(directions, clocks, sets):
    """PDOP from the textbook's geometry matrix, with a clock column for each system present."""
    sets = np.array(sets)
    columns = clocks[sets][..., None] == np.arange(3)
    solvable = columns.any(axis=1).sum(axis=1) + 3 <= sets.shape[1]
    sets, columns = sets[solvable], columns[solvable]
    geometry = np.concatenate([directions[sets], columns], axis=2)
    normal = geometry.transpose(0, 2, 1) @ geometry + 1e-10 * np.eye(6)
    return np.sqrt(np.einsum("kii->k", np.linalg.inv(normal)[:, :3, :3]))


def choose(directions, count, systems=0, kept=(), scales=1):
    rows, tracked = np.arange(len(directions)), np.zeros(500, bool)
    in_view = np.zeros(len(rows), OBSERVATION)
    in_view["satellite"], in_view["noise_scale"] = 100 * systems + rows + 1, scales
    tracked[in_view["satellite"][np.flatnonzero(kept)]] = True
    return best_geometry(in_view, directions, rows, tracked, count, one_clock=False)


def excess(seed, in_view, count, systems, kept=0):
    """The chosen set's PDOP over the best of all sets."""
    random = np.random.default_rng(seed)
    azimuth, up = random.uniform(0, 2 * np.pi, in_view), random.uniform(0.1, 1, in_view)
    level = np.sqrt(1 - up**2)
    directions = np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), -up])
    clocks, must = np.arange(in_view) % systems, np.arange(in_view) >= in_view - kept
    chosen = choose(directions, count, clocks, must)
    assert len(set(chosen)) == count
    assert must[chosen].sum() == kept
    forced = tuple(range(in_view - kept, in_view))
    free = itertools.combinations(range(in_view - kept), count - kept)
    best = dilutions(directions, clocks, [some + forced for some in free]).min()
    return dilutions(directions, clocks, [chosen])[0] / best


@pytest.mark.parametrize("case", [(9, 4, 1), (12, 6, 1), (12, 5, 2), (30, 6, 3, 4)])
def test_the_choice_is_the_best_where_all_sets_can_be_tried(case):
    assert max(excess(seed, *case) for seed in range(20)) < 1.001


@pytest.mark.parametrize("case", [(20, 4, 1), (30, 4, 3), (15, 6, 2)])
def test_the_choice_is_near_the_best_in_a_crowded_sky(case):
    ratios = [excess(seed, *case) for seed in range(12)]
    print(f"\nPDOP over the best, {case}: mean {np.mean(ratios):.3f}, worst {max(ratios):.3f}")
    assert max(ratios) < 1.25


def test_too_few_for_a_fix_serve_the_horizontal_and_a_single_one_is_the_highest():
    level = np.cos(np.radians(20)) * np.exp(2j * np.pi * np.arange(3) / 3)
    ring = np.column_stack([level.real, level.imag, np.full(3, -np.sin(np.radians(20)))])
    sky = np.vstack([ring[0], [0, 0, -1], [0.6, 0, -0.8], ring[1:]])
    assert list(choose(sky, 3)) == [0, 3, 4]
    assert list(choose(sky, 1)) == [1]
    assert 0 not in choose(sky, 3, scales=[30, 1, 1, 1, 1])


def test_a_count_keeps_its_satellites_until_one_sets():
    gnss = perfect_gnss(rate_hz=0.02)
    in_view = in_blocks(parked(20000), SLOW_IMU, gnss)[1]
    four = in_blocks(parked(20000), SLOW_IMU, gnss, phases=[Phase(from_s=0, satellites=4)])[1]
    assert {len(epoch) for epoch in four} == {4}
    assert len({epoch.satellites for epoch in four}) > 3
    for before, now, visible in zip(four, four[1:], in_view[1:], strict=False):
        assert set(before.satellites) & set(visible.satellites) <= set(now.satellites)


def test_phases_limit_satellites_doppler_and_baro():
    names = in_blocks(parked(1), IDEAL, perfect_gnss())[1][0].satellites
    phases = [
        Phase(from_s=1, satellites=4, baro=False),
        Phase(from_s=2, satellites=3, doppler=False),
        Phase(from_s=3, satellites=0),
        Phase(from_s=4, satellites=names[1:3]),
        Phase(from_s=5, satellites=40),
    ]
    _, epochs, baro = in_blocks(parked(5.5), IDEAL, perfect_gnss(), BaroSettings(), phases=phases)
    assert [len(epoch) for epoch in epochs] == [len(names), 4, 3, 0, 2, len(names), 0]
    assert set(epochs[2].satellites) < set(epochs[1].satellites)
    assert epochs[4].satellites == names[1:3]
    assert [np.isnan(e.rate_m_s).any() for e in epochs[:3]] == [False, False, True]
    assert [sample.time_s for sample in baro] == [0, 2, 3, 4, 5]


def test_phases_and_faults_can_be_laid_over_any_epoch():
    trajectory, phase = parked(1), Phase(from_s=0, satellites=4, doppler=False)
    whole = in_blocks(trajectory, IDEAL, perfect_gnss())[1][0]
    limited = in_blocks(trajectory, IDEAL, perfect_gnss(), phases=[phase])[1][0]
    receiver = trajectory.states(np.zeros(1))[0][:, 0]
    left = Tracker().apply(observations_of(whole), receiver, phase)
    assert left.tobytes() == observations_of(limited).tobytes()
    assert np.isfinite(whole.rate_m_s).all()
    assert not len(Tracker().apply(observations_of(whole)[:0], receiver, phase))

    add_range_faults(left, 7.0, range_faults([Fault(satellite=limited.satellites[1], ramp_m_s=2)]))
    assert left["range_m"] - limited.range_m == pytest.approx([0, 14, 0, 0])


@pytest.mark.parametrize(
    ("phases", "faults", "message"),
    [
        ([{"from_s": 5}, {"from_s": 5}], [], r"phase\[2\].from_s: .* time order"),
        ([{"from_s": 60}], [], r"phase\[1\].from_s: .* the end"),
        ([{"from_s": 0, "baro": True}], [], r"phase\[1\].baro has no effect"),
        ([{"from_s": 0, "satellites": ["E01"]}], [], r"phase\[1\].satellites: E01 is not simul"),
        ([{"from_s": 0, "satellites": ["HIDDEN"]}], [], r"phase\[1\].satellites: .* never in view"),
        ([], [{"satellite": "G31", "bias_m": 1}], r"fault\[1\].satellite: G31 is not simulated"),
        ([], [{"satellite": "HIDDEN", "bias_m": 1}], r"fault\[1\].satellite: .* choose among SEEN"),
        ([], [{"gyro": "x", "bias_deg_h": 1, "from_s": 61}], r"fault\[1\].from_s"),
        (
            [{"from_s": 9, "satellites": 0}],
            [{"satellite": "SEEN", "bias_m": 1, "from_s": 9}],
            r"fault\[1\].satellite: SEEN is never tracked from 9 to 60 s",
        ),
    ],
)
def test_a_phase_or_fault_without_effect_is_named(phases, faults, message):
    seen = in_blocks(parked(1), IDEAL, GnssSettings(mask_deg=0))[1][0].satellites
    hidden = next(name for n in range(1, 25) if (name := f"G{n:02d}") not in seen)
    first = in_blocks(parked(1), IDEAL, GnssSettings())[1][0].satellites[0]

    def named(value):
        if isinstance(value, list):
            return [named(each) for each in value]
        return (
            value.replace("HIDDEN", hidden).replace("SEEN", first) if type(value) is str else value
        )

    phases = [Phase(**{key: named(value) for key, value in keys.items()}) for keys in phases]
    faults = [Fault(**{key: named(value) for key, value in keys.items()}) for keys in faults]
    with pytest.raises(InputError, match=named(message)):
        Flight(parked(60), IDEAL, GnssSettings(), None, phases, faults=faults)
