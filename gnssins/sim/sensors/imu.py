"""The errors of a simulated IMU."""

import math

import numpy as np

from gnssins.base.arrays import Floats, Record, Records
from gnssins.base.jit import formula, kernel
from gnssins.base.stateful import Stateful
from gnssins.base.units import MICRO_G
from gnssins.geo.rotations import inverse, rotate
from gnssins.geo.vectors import store, vector
from gnssins.ins.samples import DELTA_ANGLE, INTERVAL, TIME
from gnssins.ins.settings import ImuErrors, accel_errors, gyro_errors
from gnssins.sim.sensors.faults import fault_size
from gnssins.sim.sensors.random import Normals, Processes, Stream, markov_terms, walk_terms

# Three gyros, then three accelerometers, as in a sample table from DELTA_ANGLE on.
_CHANNELS = 6

# The slowly changing errors, and where each kind starts among them.
_INSTABILITY, _WALK, _GRAVITY, _SLOW_TERMS = 0, 6, 12, 15

# They hold still for a tick, whatever the sample rate, which makes them cheap.
_LONGEST_TICK_S = 0.1
_TICKS_PER_TIME_CONSTANT = 20

_BLOCK_SAMPLES = 8192  # whose noise stays in the processor's cache

_UNIT = np.dtype(
    [
        ("bias", np.float64, _CHANNELS),
        ("coupling", np.float64, (_CHANNELS, 3)),  # scale errors and misalignments
        ("noise_density", np.float64, _CHANNELS),
        ("quantum", np.float64, _CHANNELS),
        ("range", np.float64, _CHANNELS),
        ("remainder", np.float64, _CHANNELS),
        # Over the latest sample: the slow errors, and the gravity disturbance in each channel.
        ("slow", np.float64, _SLOW_TERMS),
        ("pull", np.float64, _CHANNELS),
        ("tick_s", np.float64),
        ("tick", np.int64),  # the one in which the latest sample ended
        ("coupled", np.bool_),
        ("quantized", np.bool_),
        ("saturates", np.bool_),
        ("disturbed", np.bool_),
    ],
    align=True,
)

_NO_NOISE = np.empty((0, _CHANNELS))
_NO_WANDER = np.empty((0, _SLOW_TERMS))


class SimulatedImu(Stateful):
    """One IMU from its turn-on. Times count from then, in seconds.

    Attributes:
        faults: ``FAULT`` records from ``imu_faults``.
    """

    _state = {
        "unit": "_unit",
        "noise": "_noise",
        "wander_noise": "_wander_noise",
        "wander": "_wander",
        "held": "_held",
        "last_tick": "_last_tick",
        "faults": "faults",
    }

    def __init__(self, errors: ImuErrors, seed: np.random.SeedSequence, faults: Records) -> None:
        self.faults = faults
        triads = gyro_errors(errors), accel_errors(errors)
        self._unit = np.zeros(1, _UNIT)
        unit = self._unit[0]
        draws = Normals(seed, Stream.IMU_TURN_ON, 4).draw(_CHANNELS)
        for channel in range(_CHANNELS):
            triad, own_axis = triads[channel // 3], channel % 3
            unit["bias"][channel] = triad.bias * draws[channel, 3]
            unit["coupling"][channel] = triad.misalignment_rad * draws[channel, :3]
            unit["coupling"][channel, own_axis] = triad.scale * draws[channel, own_axis]
            unit["noise_density"][channel] = triad.noise_density
            unit["quantum"][channel] = triad.quantum
            unit["range"][channel] = triad.range
        unit["coupled"], unit["quantized"] = unit["coupling"].any(), unit["quantum"].any()
        unit["saturates"] = np.isfinite(unit["range"]).any()
        unit["disturbed"] = errors.gravity_disturbance_ug > 0
        noisy = unit["noise_density"].any()
        self._noise = Normals(seed, Stream.IMU_NOISE, _CHANNELS) if noisy else None

        markov = [(triad.instability, triad.instability_time_s) for triad in triads]
        markov.append((errors.gravity_disturbance_ug * MICRO_G, errors.gravity_disturbance_time_s))
        ticks_s = [time_s / _TICKS_PER_TIME_CONSTANT for sigma, time_s in markov if sigma]
        self._tick_s = unit["tick_s"] = min([_LONGEST_TICK_S, *ticks_s])
        terms = [markov_terms(*process, self._tick_s) for process in markov]
        terms[2:2] = [walk_terms(triad.walk_density, self._tick_s) for triad in triads]

        # The slow errors in each tick that the latest samples touched, up to the last tick.
        self._held, self._last_tick = _NO_WANDER, 0
        wanders = any(step_sigma for _, _, step_sigma in terms)
        self._wander_noise = Normals(seed, Stream.IMU_WANDER, _SLOW_TERMS * wanders)
        self._wander = None
        if wanders:
            self._wander = Processes(np.repeat(terms, 3, axis=0), self._wander_noise.draw(1)[0])
            self._held = self._wander.run(self._wander_noise.draw(1))

    def measure(self, ideal: Floats, body_to_ecef: Floats, origin_s: float) -> Floats:
        """The sample table that the IMU puts out for an ideal one.

        Args:
            ideal: Shape (n, COLUMNS).
            body_to_ecef: At the end of each sample; shape (n, 4).
            origin_s: The table's time at turn-on.
        """
        count, measured = len(ideal), np.empty(ideal.shape)
        if self._wander is not None and count:
            self._run_wander(self._wander, self._tick_at(ideal.item(-1, TIME) - origin_s))
        errors, first = (self._unit, self._held, self.faults), 0
        while first < count:
            end = first + _BLOCK_SAMPLES if first + _BLOCK_SAMPLES < count else count
            noise = self._noise.draw(end - first) if self._noise else _NO_NOISE
            _measure(*errors, noise, ideal, body_to_ecef, origin_s, first, end, measured)
            first = end
        return measured

    def skip_to(self, elapsed_s: float) -> None:
        """Carry on at another time with the errors as they are."""
        self._unit["tick"] = self._last_tick = self._tick_at(elapsed_s)

    def biases(self, elapsed_s: Floats) -> Floats:
        """The whole bias, faults included, at times within the latest table; shape (n, 6)."""
        biases = np.tile(self._unit["bias"], (len(elapsed_s), 1))
        if self._wander is not None:
            back = self._last_tick - np.floor(elapsed_s / self._tick_s).astype(int)
            held = self._held[len(self._held) - 1 - back]
            biases += held[:, _INSTABILITY:_WALK] + held[:, _WALK:_GRAVITY]
        for fault in self.faults:
            biases[:, fault["channel"]] += fault_size(fault, elapsed_s)
        return biases

    def _tick_at(self, elapsed_s: float) -> int:
        return math.floor(elapsed_s / self._tick_s)

    def _run_wander(self, wander: Processes, last_tick: int) -> None:
        if last_tick > self._last_tick:
            fresh = wander.run(self._wander_noise.draw(last_tick - self._last_tick))
            self._held, self._last_tick = np.concatenate([self._held[-1:], fresh]), last_tick


@kernel
def _measure(
    units: Records,
    held: Floats,
    faults: Records,
    noise: Floats,
    ideal: Floats,
    body_to_ecef: Floats,
    origin_s: float,
    first: int,
    end: int,
    measured: Floats,
) -> None:
    """Some rows: (I + coupling) true + biases + noise + faults, clipped, quantized."""
    unit = units[0]
    last_tick = math.floor((ideal[len(ideal) - 1, TIME] - origin_s) / unit.tick_s)
    for k in range(first, end):
        interval_s, to_s = ideal[k, INTERVAL], ideal[k, TIME] - origin_s
        measured[k, TIME], measured[k, INTERVAL] = ideal[k, TIME], interval_s
        if len(held):
            _integrate_slow_errors(unit, held, last_tick, to_s - interval_s, to_s)
        if unit.disturbed:
            q = body_to_ecef[k, 0], body_to_ecef[k, 1], body_to_ecef[k, 2], body_to_ecef[k, 3]
            store(unit.pull, rotate(inverse(q), vector(unit.slow, _GRAVITY)), 3)

        root_s = math.sqrt(interval_s)
        for i in range(_CHANNELS):
            value = ideal[k, DELTA_ANGLE + i] + unit.pull[i]
            value += unit.bias[i] * interval_s + unit.slow[_INSTABILITY + i] + unit.slow[_WALK + i]
            if len(noise):
                value += unit.noise_density[i] * root_s * noise[k - first, i]
            measured[k, DELTA_ANGLE + i] = value
        if unit.coupled:
            for i in range(_CHANNELS):
                triad, coupled = 3 * (i // 3), 0.0
                for j in range(3):
                    true = ideal[k, DELTA_ANGLE + triad + j] + unit.pull[triad + j]
                    coupled += unit.coupling[i, j] * true
                measured[k, DELTA_ANGLE + i] += coupled
        for i in range(len(faults)):
            column = DELTA_ANGLE + faults[i].channel
            measured[k, column] += _fault_integral(faults[i], to_s - interval_s, to_s)
        if unit.saturates:
            for i in range(_CHANNELS):
                most = unit.range[i] * interval_s
                measured[k, DELTA_ANGLE + i] = min(max(measured[k, DELTA_ANGLE + i], -most), most)
        if unit.quantized:
            for i in range(_CHANNELS):
                measured[k, DELTA_ANGLE + i] = _quantize(unit, i, measured[k, DELTA_ANGLE + i])


@formula
def _integrate_slow_errors(
    unit: Record, held: Floats, last_tick: int, from_s: float, to_s: float
) -> None:
    """Each tick's values count for the part of the sample that lies in the tick."""
    end_tick, carried = math.floor(to_s / unit.tick_s), 0.0
    for tick in range(unit.tick, end_tick + 1):
        until_s = to_s if tick == end_tick else (tick + 1) * unit.tick_s
        row = len(held) - 1 - (last_tick - tick)
        for i in range(_SLOW_TERMS):
            unit.slow[i] = carried * unit.slow[i] + held[row, i] * (until_s - from_s)
        from_s, carried = until_s, 1.0
    unit.tick = end_tick


@formula
def _fault_integral(fault: Record, from_s: float, to_s: float) -> float:
    if to_s <= fault.from_s or from_s >= fault.to_s:
        return 0.0
    from_s = fault.from_s if fault.from_s > from_s else from_s
    to_s = fault.to_s if fault.to_s < to_s else to_s
    return (to_s - from_s) * fault_size(fault, 0.5 * (from_s + to_s))


@formula
def _quantize(unit: Record, channel: int, increment: float) -> float:
    """A whole number of quanta. What is left over counts toward the next sample."""
    quantum = unit.quantum[channel]
    if quantum == 0.0:
        return increment
    owed = increment + unit.remainder[channel]
    counted = quantum * np.rint(owed / quantum)
    unit.remainder[channel] = owed - counted
    return counted
