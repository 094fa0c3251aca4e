"""Random streams that can be saved, and the Gauss-Markov processes that they drive."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gnssins.base.arrays import Floats
from gnssins.base.errors import InputError
from gnssins.base.jit import kernel
from gnssins.base.markov import markov_step
from gnssins.base.stateful import Stateful
from gnssins.fusion.aiding.source import ErrorState


class Stream(IntEnum):
    """What a stream is for. The numbers are part of what a seed means, and never change."""

    ALIGNMENT = 0
    IMU_TURN_ON = 1
    IMU_NOISE = 2
    IMU_WANDER = 3
    BARO = 4
    CLOCK = 5
    SATELLITES = 6
    SOURCES = 7  # users' own, each under its name
    AIR_DATA = 8
    MAGNETOMETER = 9
    BARO_TURN_ON = 10
    CARRIERS = 11


def seed_sequence(seed: int | np.random.SeedSequence) -> np.random.SeedSequence:
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number from 0 on, or a SeedSequence: {seed!r}")
    return np.random.SeedSequence(int(seed))


def generator(seed: np.random.SeedSequence, stream: Stream, *key: int) -> np.random.Generator:
    """One of a run's streams. The run's seed is left unchanged."""
    own = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, int(stream), *key))
    return np.random.Generator(np.random.SFC64(own))


class Normals(Stateful):
    """Rows of standard normal numbers, the same however many are drawn at a time.

    Args:
        seed: The seed of a whole run. It is left unchanged.
        stream: Which of the run's streams this is.
        widths: The columns in each group. A group has a generator of its own, so its numbers
            do not depend on the other groups.
    """

    _state = {"words": "_words"}

    def __init__(self, seed: np.random.SeedSequence, stream: Stream, *widths: int) -> None:
        self._groups = [
            (generator(seed, stream, group), width) for group, width in enumerate(widths) if width
        ]

    def draw(self, rows: int) -> Floats:
        # Not in a kernel: numba crashes if Ctrl-C arrives while it takes in a generator.
        blocks = [random.standard_normal((rows, width)) for random, width in self._groups]
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)

    @property
    def _words(self) -> NDArray[np.uint64]:
        return np.array([group[0].bit_generator.state["state"]["state"] for group in self._groups])

    @_words.setter
    def _words(self, words: NDArray[np.uint64]) -> None:
        for (random, _), row in zip(self._groups, words, strict=True):
            bits = random.bit_generator
            bits.state = {**bits.state, "state": {"state": row}}


def markov_terms(sigma: float, time_constant_s: float, step_s: float) -> tuple[float, float, float]:
    """The start sigma, decay and step sigma of a Gauss-Markov process that is steady at once."""
    decay, variance = markov_step(sigma, time_constant_s, step_s)
    return sigma, decay, variance**0.5


def walk_terms(density: float, step_s: float) -> tuple[float, float, float]:
    """The same for a random walk from zero."""
    return 0.0, 1.0, density * step_s**0.5


def terms_of(states: Sequence[ErrorState], step_s: float) -> Floats:
    """The same for each of a source's states; shape (n, 3)."""
    terms = [
        markov_terms(error.sigma, error.time_constant_s, step_s)
        if error.time_constant_s
        else (error.sigma, *walk_terms(error.walk_per_rt_s, step_s)[1:])
        for error in states
    ]
    return np.reshape(terms, (-1, 3))


class Processes(Stateful):
    """Independent first-order processes on an even time grid.

    Args:
        terms: For each process, or once for all: start sigma, decay and step sigma.
        normals: A standard normal number for each process, which sets its start.
    """

    _state = {"values": "values"}

    def __init__(self, terms: ArrayLike, normals: Floats) -> None:
        table = np.empty((3, len(normals)))
        table.T[:] = np.asarray(terms)
        start_sigmas, self._decays, self._step_sigmas = table
        self.values: Floats = start_sigmas * normals

    def run(self, normals: Floats) -> Floats:
        """Take a step for each row of normals. Row k of the result is the value before step k."""
        history = np.empty(normals.shape)
        _run(self.values, self._decays, self._step_sigmas, np.ascontiguousarray(normals), history)
        return history


@kernel
def _run(values: Floats, decays: Floats, sigmas: Floats, normals: Floats, history: Floats) -> None:
    for k in range(len(normals)):
        for i in range(len(values)):
            history[k, i] = values[i]
            values[i] = decays[i] * values[i] + sigmas[i] * normals[k, i]
